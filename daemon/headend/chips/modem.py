"""TW3801 (camera end) and TW3811 (head end) SLOC modems over I2C.

All that is known of the TW3811 is its mode bit and its gain register. The rest is assumed to match the TW3801.
"""

import time
from collections import deque
from collections.abc import Generator
from contextlib import suppress

from headend.chips import cables, mdio, phy
from headend.chips import modem_registers as reg
from headend.chips.codecs import Value
from headend.chips.declarations import Alarm, Bits, Data, PeriodicTask, Procedure
from headend.chips.driver import Driver, Registers, Sample, Settings, Signal
from headend.chips.modem_config import ADDRESSES, ModemConfig
from headend.support.errors import ChipError, HeadendError, Refused, WrongChip

PHY_INTERVAL = 1.75
"""One PHY register is checked this often, so that a change in any of the five shows within 10 s."""
ACCESSES_PER_COUNT = 25  # a count that takes long adds one a second
LONGEST_COUNT_CHECK = 2.0
RESET_TIMEOUT = 2.0
ENABLES = ("transmitter", "receiver")
# A TW3811 receives what the TW3801 sends, where 0x11 and 0x13 are other rates than in the TW3801's 0x14.
AMBIGUOUS_RATES = (9, 11)
ALL_ZEROS = "the bus reads all zeros, as it does when SDA is held low. Check for a short, or a board without power."

NO_CARRIER = Signal(
    "no_carrier",
    "has no carrier",
    "lost its SLOC carrier",
    "Check the coax, and the power at its far end.",
    title="No carrier on the coax",
)
_NO_DATA = "has a carrier but no data link"
NO_DATA_LINK = Signal(
    "no_data_link",
    _NO_DATA,
    _NO_DATA,
    "Check the far modem, and the coax for damage.",
    acquiring=True,
    title="Carrier, but no data link",
)
RS_ERRORS = Alarm(
    "rs_errors",
    "warning",
    "a modem counts errors: its coax is going bad",
    "counts few errors again",
    title="Reed-Solomon errors",
    advice="The coax or a connector is going bad.",
    is_early_warning=True,
)
ETHERNET_DOWN = Alarm(
    "ethernet_down",
    "major",
    "a modem's Ethernet side has no link",
    "has its Ethernet link back",
    advice="Check the Ethernet cable and the equipment on it, not the coax.",
    loss_advice="Its Ethernet is down, which makes the modem switch its coax side off: check that first.",
)
ETHERNET_SPEED = Alarm(
    "ethernet_speed",
    "major",
    "a modem's Ethernet is not at 100 Mb/s",
    "has no wrong Ethernet speed now",
    title="Wrong Ethernet speed",
    advice="Check the port's speed setting.",
)


class Modem(Driver[ModemConfig]):
    models = ("TW3811", "TW3801")  # the head end's first: scan takes it where the chip does not tell
    kind = "modem"
    bus_type = "i2c"
    config_type = ModemConfig
    scan_addresses = ADDRESSES
    losses = (NO_CARRIER, NO_DATA_LINK)
    alarms = (RS_ERRORS, ETHERNET_DOWN, ETHERNET_SPEED)
    metrics = {
        "rs_errors_total": "Reed-Solomon errors in the segments that a modem has checked.",
        "rs_segments_total": "Segments that a modem has checked. Divide the two rates for an error ratio.",
    }
    readings = reg.READINGS

    def __init__(self, config: ModemConfig) -> None:
        super().__init__(config)
        self._is_receiver = config.model == "TW3811"
        self._has_phy = config.board is None or config.board.io != "mac"
        self._mdio = mdio.Mdio()
        self._phy: Data | None = None
        self._phy_was_read = self._link_dropped = False
        self._phy_checks: deque[tuple[int, int]] = deque()
        """PHY registers with their last values, the next to check first."""
        self._last_read: Registers = {}
        self._errors: int | None = None
        self._totals = {"rs_errors": 0, "rs_segments": 0}

        self.unavailable = unavailable = {}
        self.settings = (reg.TW3811_CVBS_GAIN if self._is_receiver else reg.CVBS_GAIN, *reg.LINK_SETTINGS)
        if self._is_receiver:
            unavailable["tx_rate_mbps"] = "is not documented for the TW3811."
        elif config.board is None:
            unavailable["tx_rate_mbps"] = (
                "needs `board` in the device's config: setting it overrides the strap pins, which cannot be read."
            )
        else:
            self.settings = (reg.TX_RATE_MBPS, *self.settings)

        self._setting_registers = {setting.bits.register for setting in self.settings}
        if config.board and config.board.phy_address is not None:
            self._setting_registers.add(reg.MDIO_CONTROL)
        self.reads_per_sample = 4 + len(self._setting_registers)

        self.actions = (*reg.ACTIONS, *(reg.MDIO_ACTIONS if self._has_phy else ()), *self.actions)
        if self._has_phy:
            self.periodic_tasks = (PeriodicTask("check_phy", PHY_INTERVAL, self._check_phy),)
        else:
            unavailable |= {action.name: 'needs a PHY, and board.io is "mac".' for action in reg.MDIO_ACTIONS}
        if config.error_interval:
            self.periodic_tasks += (
                PeriodicTask("count_errors", config.error_interval, self.count_errors, needs_link=True),
            )

    def accesses_per_second(self) -> float:
        interval = self.config.error_interval
        counts = ACCESSES_PER_COUNT / (interval + 0.3) if interval else 0
        return super().accesses_per_second() + counts + self._has_phy * mdio.ACCESSES_PER_READ / PHY_INTERVAL

    def poll(self) -> int:
        status = self.port.read(reg.STATUS)
        self._link_dropped |= not reg.DATA_ACTIVE.get(status)
        return status

    def sample(self) -> Sample:
        read = self.port.read
        seen = {register: read(register) for register in (reg.ID, reg.CONFIGURATION)}
        self._check_identity(seen)
        seen |= {reg.STATUS: self.poll(), reg.RX_RATE: read(reg.RX_RATE)}
        held = {
            reg.CONFIGURATION: seen[reg.CONFIGURATION],
            **{register: read(register) for register in self._setting_registers},
        }
        if reg.TX_RATE not in held and reg.CONFIG_SOURCE.get(seen[reg.CONFIGURATION]) and not self._is_receiver:
            held[reg.TX_RATE] = read(reg.TX_RATE)
        if reg.MDIO_CONTROL in held:
            held[reg.MDIO_CONTROL] &= reg.PHY_ADDRESS.mask
        if seen | held != self._last_read:
            if not read(reg.ID):  # SDA went low meanwhile, which acknowledges and reads as "no carrier"
                raise ChipError(ALL_ZEROS)
            if reg.ETHERNET.get(seen[reg.STATUS] ^ self._last_read.get(reg.STATUS, 0)):
                self._phy_checks.clear()
            self._last_read = seen | held

        readings = self._readings(seen)
        signal = Signal.GOOD
        if not (readings["carrier"] and readings["data_link"]):
            signal = NO_DATA_LINK if readings["carrier"] else NO_CARRIER
        advice = self._advice(seen[reg.STATUS], self.decode(held))
        return Sample(seen[reg.STATUS], signal, readings, held, self._alarms(readings), advice, self._totals)

    def problems(self) -> dict[str, str]:
        address, pins = self.config.board.phy_address if self.config.board else None, self.config.address & 3
        if address is None or address & 3 == pins:
            return {}
        reachable = ", ".join(map(str, range(pins, 32, 4)))
        return {"board.phy_address": f"must be one of {reachable}: its last two bits are the modem's address pins."}

    def warnings(self) -> list[str]:
        found = []
        if (self.config.cable.feet or 0) > round(cables.SLOC_REACH_FT):
            found.append(f"{self.config.cable.written_length} is past SLOC's reach of 500 m (1640 ft) on RG-59.")
        if self.config.board and self.config.board.io == "passthrough":
            found.append("Passthrough is experimental, and takes effect only once tx_rate_mbps is set.")
        return found

    def cautions(self, settings: Settings) -> list[str]:
        if "tx_rate_mbps" not in settings or not (board := self.config.board):
            return []
        slow = ["Below 36 Mb/s a camera's buffer may overflow, and the link reaches little further."]
        wiring = ", ".join(f"{field.name} = {getattr(board, field.name)}" for field in reg.BOARD)
        return [
            *(slow if settings["tx_rate_mbps"] != 36 else ()),
            f"tx_rate_mbps replaces the modem's strap pins with the config's board ({wiring}). A wrong board or model"
            " can cut the link for good. To undo it, remove the setting and then power-cycle the modem.",
        ]

    def hazard(self, changes: Settings, wanted: Settings) -> str | None:
        if changes.get("link_control") == "manual":
            changes = {**{name: wanted[name] for name in ENABLES if name in wanted}, **changes}
        return super().hazard(changes, wanted)

    def resolve(self, wanted: Settings, registers: Registers) -> dict[str, Value]:
        # The enable bits power up as 0, so manual control on its own would switch the link off.
        implied = dict.fromkeys(ENABLES, True) if wanted.get("link_control") == "manual" else {}
        return super().resolve({**implied, **wanted}, registers)

    def decode(self, registers: Registers) -> dict[str, Value]:
        # The rate is shown even where it cannot be set, but not while the strap pins apply: they cannot be read.
        rate = reg.TX_RATE_MBPS
        in_force = reg.CONFIG_SOURCE.get(registers.get(reg.CONFIGURATION, 0))
        mbps = rate.codec.decode(rate.bits.get(registers.get(reg.TX_RATE, 0))) if in_force else None
        return super().decode(registers) | {rate.name: mbps}

    def fields(self) -> list[Bits]:
        """It includes the fields that this board's config gives no setting or action for."""
        others = [bits for action in reg.MDIO_ACTIONS for bits in action.uses]
        others += [] if self._is_receiver else [reg.TX_RATE_MBPS.bits]
        return sorted({*super().fields(), *others}, key=lambda bits: (bits.register, bits.low))

    def writes(self, wanted: Settings, registers: Registers) -> list[tuple[int, int]]:
        writes = [
            (register, value | reg.LINK_CONTROL_ONES if register == reg.LINK_CONTROL else value)
            for register, value in super().writes(wanted, registers)
        ]
        board = self.config.board
        if board and board.phy_address is not None:
            address = reg.PHY_ADDRESS.put(0, board.phy_address >> 2)
            if registers.get(reg.MDIO_CONTROL) != address:
                writes.append((reg.MDIO_CONTROL, address))
        if board and "tx_rate_mbps" in wanted:
            # Last, because this puts the rate register in force, and that powers up as a reserved code.
            configuration = reg.CONFIG_SOURCE.mask
            for field in reg.BOARD:
                assert field.bits and field.codec
                configuration = field.bits.put(configuration, field.codec.encode(getattr(board, field.name)))
            if registers.get(reg.CONFIGURATION) != configuration:
                writes.append((reg.CONFIGURATION, configuration))
        return writes

    def soft_reset(self) -> Procedure:
        self.sample()
        self.port.write(reg.ID, reg.SOFT_RESET.mask)
        deadline = time.monotonic() + RESET_TIMEOUT
        while time.monotonic() < deadline:
            with suppress(ChipError):  # it need not answer while it resets
                if not self._get(reg.SOFT_RESET):
                    return {}
            yield 0.02
        raise ChipError(f"the reset had not finished after {RESET_TIMEOUT:g} s.")

    def count_errors(self) -> Procedure:
        if self.sample().signal is not Signal.GOOD:
            raise Refused("There is no data link to count errors on.")
        self._link_dropped = False
        self.port.write(reg.RS_SEGMENTS.register, 0)
        self.port.write(reg.RS_SEGMENTS.register, 1)
        yield from self._wait_for_count()
        errors = int.from_bytes(bytes(map(self._get, reg.RS_COUNT)), "little")
        if not self._get(reg.RS_READY):  # a reset in between leaves all ones, which is no count
            raise HeadendError("The modem was reset during the error count.")
        self._errors = errors
        self._totals = {
            "rs_errors": self._totals["rs_errors"] + errors,
            "rs_segments": self._totals["rs_segments"] + reg.SEGMENTS_PER_UNIT,
        }
        return self._count()

    def mdio_read(self, register: int) -> Data:
        self._require_phy()
        return {"register": register, "value": self._mdio.read(self.port, register)}

    def mdio_write(self, register: int, value: int) -> Data:
        self._require_phy()
        self._phy_checks.clear()
        self._mdio.write(self.port, register, value)
        return {"register": register, "value": self._mdio.read(self.port, register)}

    def _check_identity(self, seen: Registers) -> None:
        if not any(seen.values()):
            raise ChipError(ALL_ZEROS)
        if seen[reg.ID] & reg.ID_RESERVED or not reg.REVISION.get(seen[reg.ID]):
            raise WrongChip(f"its ID reads 0x{seen[reg.ID]:02X}, and a SLOC modem reads 0x80. Check the address.")
        # While the strap pins apply, a TW3811 may read 0 in its mode bit too.
        mode, from_registers = (bits.get(seen[reg.CONFIGURATION]) for bits in (reg.IS_RECEIVER, reg.CONFIG_SOURCE))
        if (mode or from_registers) and mode != self._is_receiver:
            other = "TW3801" if self._is_receiver else "TW3811"
            raise WrongChip(f"it answers as a {other}. Correct the model or the address in the config.")

    def _readings(self, seen: Registers) -> Data:
        readings = self._read_fields(seen) | self._count()
        rate_is_known = readings["data_link"] and not (
            self._is_receiver and readings["rx_rate_mbps"] in AMBIGUOUS_RATES
        )
        if not rate_is_known:
            readings["rx_rate_mbps"] = None
        if readings["config_source"] == "pins":
            readings |= {field.name: None for field in reg.BOARD}
        if self._is_receiver and readings["role"] == "transmitter":
            readings["role"] = None
        if not self._has_phy:
            readings["ethernet"] = None
        return readings | {"phy": self._phy}

    def _alarms(self, readings: Data) -> dict[str, str | None]:
        down = f"has no Ethernet link. {ETHERNET_DOWN.advice}"
        alarms = {"ethernet_down": down if readings["ethernet"] is False else None}
        if self._phy_was_read or not self._has_phy:
            speed = self._phy and self._phy["speed_mbps"]
            wrong = f"has Ethernet at {speed} Mb/s, and SLOC needs 100 Mb/s. {ETHERNET_SPEED.advice}"
            alarms["ethernet_speed"] = None if speed in (None, 100) else wrong
        if self._errors is not None and self._errors >= self.config.error_threshold:
            alarms["rs_errors"] = (
                f"counted {self._errors} Reed-Solomon errors in {reg.SEGMENTS_PER_UNIT} segments. {RS_ERRORS.advice}"
            )
        elif self._errors is None and not self.config.error_interval:
            alarms["rs_errors"] = None  # no count is coming that could clear one left from an earlier run
        elif self._errors is not None and self._errors < self.config.error_threshold / 2:
            alarms["rs_errors"] = None
        return alarms

    def _advice(self, status: int, settings: Settings) -> str:
        if settings["link_control"] == "manual":
            off = [name for name in ENABLES if not settings[name]]
            return f"Its {' and '.join(off)} setting is off." if off else ""
        if self._has_phy and not self._read_fields({reg.STATUS: status})["ethernet"]:
            return ETHERNET_DOWN.loss_advice
        return ""

    def _count(self) -> Data:
        if self._errors is None:
            return dict.fromkeys(("rs_errors", "rs_segments", "rs_errors_per_segment"))
        return {
            "rs_errors": self._errors,
            "rs_segments": reg.SEGMENTS_PER_UNIT,
            "rs_errors_per_segment": self._errors / reg.SEGMENTS_PER_UNIT,
        }

    def _wait_for_count(self) -> Generator[float, None, None]:
        """A count may take many seconds, so the chip is asked less and less often. The polls watch the link."""
        began = next_check = time.monotonic()
        deadline = began + self.config.error_timeout
        while True:
            yield 0.1
            is_due = (now := time.monotonic()) >= min(next_check, deadline)
            if self._link_dropped or (is_due and not self._get(reg.RS_SEGMENTS)):
                raise HeadendError("The link dropped during the error count.")
            if not is_due:
                continue
            if self._get(reg.RS_READY):
                return
            if now >= deadline:
                self._errors = None
                self.port.write(reg.RS_SEGMENTS.register, 0)
                raise HeadendError(f"The error count timed out after {self.config.error_timeout:g} s.")
            next_check = now + min((now - began) / 2, LONGEST_COUNT_CHECK)

    def _check_phy(self) -> Procedure | Data:
        """Compares one register with its last value, and reads the whole PHY only if that differs."""
        if self._phy_checks:
            register, value = self._phy_checks[0]
            self._phy_checks.rotate(-1)
            if self._mdio.read(self.port, register) == value:
                return {}
            self._phy_checks.clear()
        return self._read_phy()

    def _read_phy(self) -> Procedure:
        seen: dict[int, int] = {}

        def read(register: int) -> int:
            seen[register] = self._mdio.read(self.port, register)
            return seen[register]

        self._phy = yield from phy.describe(read)
        self._phy_was_read = True
        watched = phy.WATCHED if self._phy else (phy.ID_HIGH, phy.ID_LOW)
        self._phy_checks = deque((register, seen[register]) for register in watched if register in seen)
        return {}

    def _require_phy(self) -> None:
        self.sample()
        if self._mdio.read(self.port, phy.ID_HIGH) == self._mdio.read(self.port, phy.ID_LOW) == 0xFFFF:
            raise Refused("No PHY answers. Check board.phy_address.")

    def _get(self, bits: Bits) -> int:
        return bits.get(self.port.read(bits.register))
