"""The config of a SLOC modem."""

import re
from typing import Annotated

from pydantic import BeforeValidator, Field, WithJsonSchema

from headend.chips.device import DeviceConfig
from headend.chips.modem_registers import INTERFACE, IO, RMII_CLOCK
from headend.support import values
from headend.support.errors import Refused
from headend.support.fields import Integer, Seconds, Table, one_of, within

ADDRESSES = range(0x1C, 0x20)


def modem_address(typed: object) -> int:
    """The 7-bit address that Linux wants, from that or from the datasheet's 8-bit form."""
    hexadecimal = re.fullmatch(r"([13][a-f])h?|([0-9a-f]{2})h", str(typed).strip().casefold())
    address = int(hexadecimal[1] or hexadecimal[2], 16) if hexadecimal else values.integer(typed)
    if address in ADDRESSES or address >> 1 in ADDRESSES:
        return address if address in ADDRESSES else address >> 1
    hint = f" Did you mean 0x{address}?" if address in (38, 39) else ""
    raise Refused(f"must be 0x1C to 0x1F, or the datasheet's 0x38 to 0x3E, not {values.quoted(typed)}.{hint}")


class Board(Table):
    io: Annotated[str, one_of(IO.options)] = "phy"
    """What the modem's Ethernet side is wired to: `phy`, `mac`, or `passthrough` for both."""
    interface: Annotated[str, one_of(INTERFACE.options)] = "mii"
    """`mii` or `rmii`."""
    rmii_clock: Annotated[str, one_of(RMII_CLOCK.options)] = "external"
    """Where the 50 MHz RMII clock comes from: `external` or `internal`."""
    phy_address: Annotated[Integer, within(0, 31)] | None = None
    """The PHY's MDIO address. Its last two bits are the modem's A1 and A0 pins."""


class ModemConfig(DeviceConfig):
    address: Annotated[int, BeforeValidator(modem_address), WithJsonSchema({"type": ["integer", "string"]})] = Field(
        examples=["0x1C"]
    )
    """0x1C to 0x1F, or the datasheet's 0x38 to 0x3E."""
    board: Board | None = None
    """How the board is wired. Setting `tx_rate_mbps` needs it, because that overrides the strap pins.
    With that setting, a wrong `board` can cut the link for good."""
    error_interval: Annotated[Seconds, within(0, 604800, "s")] = 60.0
    """The time between Reed-Solomon counts. 0 counts on demand only."""
    error_threshold: Annotated[Integer, within(1, 0xFFFFFF)] = 100
    """A count of this many errors raises `rs_errors`, and one below half of it clears the alarm."""
    error_timeout: Annotated[Seconds, within(0.1, 3600, "s")] = 45.0
    """How long a count may take."""

    @property
    def places(self) -> dict[str, int]:
        return {"address": self.address}
