"""ISL59601 to ISL59605 (MegaQ) video equalizers over SPI. Datasheet FN6739."""

import time
from dataclasses import replace

from headend.chips import cables
from headend.chips.codecs import Choice, Scale, Switch
from headend.chips.declarations import Action, Alarm, Bits, Data, Input, Reading, Setting
from headend.chips.device import DeviceConfig, SelectedConfig
from headend.chips.driver import Driver, Registers, Sample, Settings, Signal
from headend.chips.port import SpiFraming
from headend.support.errors import ChipError, Refused, WrongChip
from headend.support.fields import Flag

ID, STATUS, LENGTH, GAIN, OVERRIDES, CONTROL = range(6)
DEVICE_ID = Bits(ID, 7, 4, "Device ID")
MEGAQ = 3
ONE_BIT_LATE = (0x18, 0x98)
FLOATING = (0x00, 0xFF, 0x80)  # low, high, or an echo of the address byte
RESET_PULSE = 0.002  # the datasheet asks for at least 1 ms
MONOCHROME_LIMIT_FT = 4800

NO_SIGNAL = Signal(
    "no_signal",
    "has no signal",
    "lost its video signal",
    "Check the camera's power, then the cable.",
    title="No video signal",
)
UNSETTLED = Signal(
    "unlocked",
    "has a signal but no lock",
    "has a signal that will not settle",
    "Check the cable's length, termination and joints, and for interference.",
    acquiring=True,
    settling=True,
    title="Signal will not settle",
)
DISABLED = Signal("eq_disabled", "is disabled by its eq_disable setting", hides_link=True)
EQ_DISABLED = Alarm(
    "eq_disabled",
    "major",
    "an equalizer gives no picture, as its `eq_disable` setting is on",
    "has its equalizer enabled again",
    title="Equalizer disabled",
    advice="Set eq_disable to pin or off.",
)
OVERLOAD = Alarm(
    "overload",
    "minor",
    "an equalizer's input is too strong",
    "is no longer overloaded",
    title="Input overloaded",
    advice="Check the camera's output level and the termination.",
)

POLARITY = Reading(
    "polarity",
    "Polarity",
    Choice({"nominal": 1, "inverted": 0}),
    Bits(STATUS, 2, 2, "Signal Polarity"),
    change="polarity",
)
COLOR = Reading("color", "Colour", Switch(), Bits(STATUS, 3, 3, "Color Detected"), change="color")
READINGS = (
    POLARITY,
    COLOR,
    Reading("signal_present", "Signal present", Switch(), Bits(STATUS, 0, 0, "Signal Present"), advanced=True),
    Reading("dll_locked", "DLL locked", Switch(), Bits(STATUS, 1, 1, "DLL Locked"), advanced=True),
    Reading("overload", "Overload", Switch(), Bits(STATUS, 4, 4, "Signal Overloaded"), advanced=True),
    Reading("settled", "Settled", Switch(), Bits(STATUS, 5, 5, "Settled"), advanced=True),
    Reading("revision", "Chip revision", Scale(0, 15), Bits(ID, 3, 0, "Device Revision"), advanced=True),
)


def _override(name: str, label: str, low: int, pin: str) -> Setting:
    codec = Choice({"pin": 0b00, "on": 0b11, "off": 0b01}, aliases={0b10: "pin"})
    bits = Bits(OVERRIDES, low + 1, low, f"{pin} Value, {pin} Select")
    return Setting(name, label, codec, default="pin", bits=bits, advanced=True)


MODE = Setting(
    "mode",
    "Lock mode",
    Choice({"continuous": 0, "lock_until_signal_loss": 1, "lock_until_reset": 2, "manual": 3}),
    default="continuous",
    recommended="lock_until_reset",
    bits=Bits(CONTROL, 1, 0, "Locking Mode/Manual Length Enable"),
)
NOISE_FILTER = Setting(
    "noise_filter",
    "Noise filter",
    Choice({"off": 0, "min": 1, "max": 2}, aliases={3: "max"}),
    default="off",
    bits=Bits(CONTROL, 3, 2, "Noise Filter"),
)
MANUAL_LENGTH = Setting(
    "manual_length_ft",
    "Manual length",
    Scale(0, 5300, points=((0, 0), (0x3F, 0x3F * 84))),
    "ft",
    default=0,
    bits=Bits(LENGTH, 5, 0, "Manual Length"),
    advanced=True,
)
STEEL_COAX_LENGTH = replace(MANUAL_LENGTH, codec=Scale(0, 1200, points=((0, 0), (0x14, 1200))))
SETTINGS = (
    MODE,
    NOISE_FILTER,
    Setting(
        "manual_cable",
        "Manual cable type",
        Choice({"cat5": 0, "steel_coax": 1}),
        default="cat5",
        bits=Bits(CONTROL, 4, 4, "Cable Type"),
        advanced=True,
    ),
    MANUAL_LENGTH,
    Setting(
        "manual_gain_db",
        "Manual gain",
        Scale(-3, 3, points=((0x00, 3), (0x20, 0), (0x3F, -3))),
        "dB",
        default=0,
        bits=Bits(GAIN, 5, 0, "Manual DC Gain"),
        advanced=True,
    ),
    _override("freeze", "Freeze", 0, "Freeze"),
    _override("eq_disable", "Disable equalizer", 2, "Eq-Disable"),
    _override("force_color", "Force colour", 4, "Color"),
    _override("force_invert", "Force inversion", 6, "Invert"),
)

REEQUALIZE = Action("reequalize", "Re-equalize")
UPSTREAM_WINDOW = Action(
    "upstream_window",
    "Open an upstream data window",
    (Input("seconds", "Duration", Scale(0.01, 60), "s", default=1),),
    advanced=True,
    grace_period=1.0,
    holds={"eq_disable": "on"},
)


class VideoConfig(DeviceConfig):
    monochrome: Flag | None = None
    """Whether the camera ever sends monochrome, as day/night cameras do. It matters past 4800 ft."""

    @property
    def reach(self) -> cables.Reach:
        return cables.equalizer_reach(self.model, self.cable.type or "cat5")

    @property
    def indicators_may_be_invalid(self) -> bool:
        """Long monochrome video looks fine, but leaves the lock and colour indications invalid."""
        return self.monochrome is not False and MONOCHROME_LIMIT_FT < (self.cable.feet or 0) <= self.reach.feet

    @property
    def reach_warning(self) -> str:
        if (self.cable.feet or 0) <= self.reach.feet:
            return ""
        cable = cables.CABLE_TYPES[self.cable.type or "cat5"].label
        about = "about " if self.reach.estimated else ""
        reach = self.cable.distance(self.reach.feet)
        return f"{self.cable.written_length} is past the {self.model}'s reach of {about}{reach} on {cable}."


class EqualizerConfig(VideoConfig, SelectedConfig):
    pass


class Equalizer(Driver[EqualizerConfig]):
    models = tuple(cables.CAT5_REACH_FT)
    kind = "equalizer"
    bus_type = "spi"
    config_type = EqualizerConfig
    framing = SpiFraming(
        select_active_high=True,
        write_mode=0,
        write_frame=lambda register, value: bytes((register, value)),
        read_flag=0x80,
        read_mode=1,  # the chip's data is valid on the falling edge
    )
    reads_per_sample = 7
    losses = (NO_SIGNAL, UNSETTLED)
    alarms = (OVERLOAD, EQ_DISABLED)
    readings = READINGS
    settings: tuple[Setting, ...] = SETTINGS
    actions = (REEQUALIZE, UPSTREAM_WINDOW, *Driver.actions)

    def __init__(self, config: EqualizerConfig) -> None:
        super().__init__(config)
        self._last: tuple[list[int], Sample] | None = None
        self._indicators_invalid = config.indicators_may_be_invalid
        self._reach_warnings = [config.reach_warning] if config.reach_warning else []
        if config.model != "ISL59605":
            self.settings = tuple(setting for setting in SETTINGS if setting is not NOISE_FILTER)
            self.unavailable = {"noise_filter": f"exists only on the ISL59605, not on the {config.model}."}

    def poll(self) -> int:
        return self.port.read(STATUS)

    def sample(self) -> Sample:
        # SPI has no acknowledge, and a dead chip reads as "no signal" or as "locked". So the ID is read on
        # both sides: then the chip was there in between.
        read = self.port.read
        contents = [read(register) for register in range(ID, CONTROL + 1)]
        _check_identity(contents[ID], read(ID))
        if self._last is None or self._last[0] != contents:
            self._last = contents, self._interpret(dict(enumerate(contents)))
        return self._last[1]

    def _interpret(self, registers: dict[int, int]) -> Sample:
        status = registers[STATUS]
        readings, settings = self._read_fields(registers), self.decode(registers)
        signal = self._signal(readings, settings)
        if signal is not Signal.GOOD or settings["force_invert"] != "pin":
            readings["polarity"] = None
        if signal is not Signal.GOOD or self._indicators_invalid:
            readings["color"] = None
        overload = f"has an overloaded input. {OVERLOAD.advice}"
        disabled = f"has no picture, as its equalizer is disabled. {EQ_DISABLED.advice}"
        alarms = {
            OVERLOAD.reason: overload if readings["overload"] else None,
            EQ_DISABLED.reason: disabled if signal.hides_link else None,
        }
        del registers[ID], registers[STATUS]
        advice = [EQ_DISABLED.advice] if signal.hides_link else []
        if signal is UNSETTLED:
            advice = (["Its freeze setting is on."] if settings["freeze"] == "on" else []) + self._reach_warnings
        return Sample(status, signal, readings, registers, alarms, " ".join(advice))

    def warnings(self) -> list[str]:
        if self._indicators_invalid and self.config.monochrome is None:
            return [
                f"Past {self.config.cable.distance(MONOCHROME_LIMIT_FT)} the lock bits are invalid for monochrome"
                " video, so only a missing signal is a loss."
                " Set monochrome = false if the camera always sends colour, or true to accept this."
            ]
        return self._reach_warnings

    def cautions(self, settings: Settings) -> list[str]:
        manual = "Manual mode does not correct a swapped pair: use force_invert if the picture is inverted."
        return [manual] if settings.get("mode") == "manual" else []

    def deferred_settings(self, wanted: Settings, sample: Sample) -> set[str]:
        # Freezing a chip that has just powered up would freeze it unequalized, for good.
        settings = self.decode(sample.registers)
        about_to_freeze = wanted.get("freeze") == "on" and settings["freeze"] != "on"
        # A long run counts as locked without its Settled bit, which is not enough to freeze on.
        ready = sample.signal is Signal.GOOD and (sample.readings["settled"] or settings["mode"] == "manual")
        return {"freeze"} if about_to_freeze and not ready else self.later_settings(wanted, sample.registers)

    def later_settings(self, wanted: Settings, registers: Registers) -> set[str]:
        # A chip has to equalize again after a change of mode, and after it has been disabled.
        now = self.decode(registers)
        then = {**now, **wanted}
        starts_again = then["mode"] != now["mode"] or now["eq_disable"] == "on" != then["eq_disable"]
        return {"freeze"} if starts_again and then["freeze"] == "on" != now["freeze"] else set()

    def writes(self, wanted: Settings, registers: Registers) -> list[tuple[int, int]]:
        writes = super().writes(wanted, registers)
        if wanted.get("freeze") == "on":  # it holds what the other registers have set, so it goes last
            writes.sort(key=lambda write: write[0] == OVERRIDES)
        return writes

    def fields(self) -> list[Bits]:
        return [DEVICE_ID, *super().fields()]

    def reequalize(self) -> Data:
        registers = self.sample().registers
        settings = self.decode(registers)
        if settings["freeze"] == "on":
            raise Refused("The equalizer is frozen. Set freeze to pin or off first.")
        if settings["mode"] in ("continuous", "manual"):
            return {"mode": settings["mode"], "warnings": [f"In {settings['mode']} mode there is no lock to release."]}
        control = registers[CONTROL] & self._writable(CONTROL)
        try:
            self.port.write(CONTROL, MODE.bits.put(control, 0))
            time.sleep(RESET_PULSE)
        finally:
            self.port.write(CONTROL, control)
        if self.decode(self.sample().registers)["mode"] != settings["mode"]:
            raise ChipError(f"the mode did not return to {settings['mode']}.")
        return {"mode": settings["mode"]}

    def _scaled(self, setting: Setting, context: Settings) -> Setting:
        steel = setting is MANUAL_LENGTH and context.get("manual_cable") == "steel_coax"
        return STEEL_COAX_LENGTH if steel else setting

    def _signal(self, readings: Data, settings: Settings) -> Signal:
        if settings["eq_disable"] == "on":  # there is no picture, whatever the status bits say
            return replace(DISABLED, acquiring=readings["signal_present"])
        # Lock-until-reset keeps its lock bits up with the cable cut, so Signal Present comes first.
        if not readings["signal_present"]:
            return NO_SIGNAL
        nothing_to_settle = self._indicators_invalid or settings["mode"] == "manual"
        if nothing_to_settle or (readings["dll_locked"] and readings["settled"]):
            return Signal.GOOD
        return UNSETTLED


def _check_identity(before: int, after: int) -> None:
    if before != after:
        raise ChipError("its ID changes from read to read. Check its power and the data line.")
    if before in FLOATING:
        raise ChipError(
            f"its ID reads 0x{before:02X}, as a floating data line does. Check its power, select line and data line."
        )
    if before in ONE_BIT_LATE:
        raise WrongChip(
            f"its ID reads 0x{before:02X}, which is a read one bit late. Use a controller that has SPI mode 1"
            " (the Raspberry Pi's SPI1 does not), or lower speed_hz."
        )
    if DEVICE_ID.get(before) != MEGAQ:
        raise WrongChip(f"its ID reads 0x{before:02X}, and an ISL5960x reads 0x30 to 0x3F. Check the select line.")
