"""The part of a device's config that all chips share. Each driver extends it."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field

from headend.chips.cables import Cable
from headend.support.errors import Refused
from headend.support.fields import FlagOrHours, GpioLine, Integer, Seconds, Table, Text, within

LONGEST_POLL_INTERVAL = 1.0

Line = Annotated[GpioLine, within(0, 1023)]


def _label_key(key: str) -> str:
    if key.casefold() == "bus":
        raise Refused("cannot be a label, as bus=NAME selects the devices on a bus. Use another key.")
    if len(key) > 64 or not key.isprintable() or {*key} & {*"=,"}:
        raise Refused('must be one line of at most 64 characters, with no "=" or ",".')
    return key


Labels = dict[Annotated[Text, AfterValidator(_label_key)], Annotated[Text, Field(max_length=200)]]


class DeviceConfig(Table):
    id: str = Field(exclude=True)
    name: Annotated[Text, Field(max_length=200)]
    """What people call the device. It is the id unless given."""
    model: str
    """The chip's part number."""
    bus: Text
    """The name of the bus that it is on."""
    labels: Labels = {}
    """Your own keys and text, as in `{ building = "North", power = "PSU-3" }`, for selectors and incidents."""
    in_service: FlagOrHours = True
    """`false` for a spare, or the hours in which the camera is on. At other times it is watched, but alerts nobody."""
    cable: Cable = Cable()
    """The cable that it receives on."""
    poll_interval: Annotated[Seconds, within(0.001, 60, "s")] = 0.05
    """The time between two reads of the chip's status. Its health is checked once a second regardless."""
    loss_after: Annotated[Seconds, within(0, 3600, "s")] = 0.2
    """A shorter drop is counted as a glitch, and is no loss."""
    lock_after: Annotated[Seconds, within(0, 3600, "s")] = 0.5
    """How long a link must hold before it counts as locked."""
    unlocked_after: Annotated[Seconds, within(0, 3600, "s")] = 3.0
    """How long a signal may be present without settling before that is a loss."""
    flap_count: Annotated[Integer, within(2, 1000)] = 5
    """This many losses within `flap_window` raise the `flapping` alarm."""
    flap_window: Annotated[Seconds, within(0.1, 86400, "s")] = 60.0
    """The `flapping` alarm clears once the link has kept one state for this long."""
    glitch_threshold: Annotated[Integer, within(0, 100_000)] = 30
    """This many glitches within an hour raise the `degrading` alarm, which clears below half of it. 0 turns it off."""
    settings: dict[str, Any] = {}
    """Values to keep in the chip. A setting that is not named is never written."""

    @property
    def places(self) -> dict[str, int]:
        """The lines or the address that the device takes up on its bus, by config key."""
        return {}


class SelectedConfig(DeviceConfig):
    select: Line = Field(examples=[17])
    """The GPIO line on the chip's enable pin or, on a bus with a `decoder`, the number of its output."""
    gpio: Text | None = None
    """The GPIO chip that has this line, in place of the bus's chip or decoder."""

    @property
    def places(self) -> dict[str, int]:
        return {"select": self.select}
