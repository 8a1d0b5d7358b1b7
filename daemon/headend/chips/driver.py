"""What every chip's driver provides. Methods that touch the port run in a bus thread, and may block."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar

from headend.chips.codecs import Value
from headend.chips.declarations import Action, Alarm, Bits, Data, PeriodicTask, Reading, Setting
from headend.chips.device import LONGEST_POLL_INTERVAL, DeviceConfig
from headend.chips.port import Port, SpiFraming
from headend.support import values
from headend.support.errors import ChipError, Refused

T = TypeVar("T")
ConfigT = TypeVar("ConfigT", bound=DeviceConfig)
Settings = Mapping[str, Value]
Registers = Mapping[int, int]

REGISTERS = Action("registers", "Read the registers", advanced=True, only_reads=True)
RESET_SETTINGS = Action("reset_settings", "Reset settings to the config", advanced=True)


@dataclass(frozen=True)
class Signal:
    """What a chip sees on its cable at one instant. Any but GOOD and UNSEEN becomes a loss if it lasts."""

    reason: str
    state: str
    """What follows the device's name while this is so."""
    loss: str = ""
    """What follows the device's name in a loss."""
    advice: str = ""
    acquiring: bool = False
    """Something is on the cable."""
    settling: bool = False
    """A signal is present but not locked. It becomes a loss after `unlocked_after`, not `loss_after`."""
    title: str = ""
    """A few words for a tile. By default, the reason."""
    hides_link: bool = False
    """A setting keeps the chip from showing it. Unless a command has granted time for that, it counts as UNSEEN."""

    GOOD: ClassVar["Signal"]
    UNSEEN: ClassVar["Signal"]


Signal.GOOD = Signal("good", "has a link", acquiring=True)
Signal.UNSEEN = Signal("unseen", "cannot see whether there is a signal")


@dataclass(frozen=True)
class Sample:
    """Everything read from a chip that has just proved to be there."""

    status: int
    """What `poll` returns for as long as this sample holds."""
    signal: Signal
    readings: Data
    registers: Registers
    """The registers that hold settings."""
    alarms: Mapping[str, str | None] = field(default_factory=dict)
    """By reason: what is wrong, or None if all is well. An alarm that is left out stays as it was."""
    advice: str = ""
    """What to check if `signal` turns into a loss, in place of the signal's own advice."""
    totals: Mapping[str, int] = field(default_factory=dict)
    """Counts that only ever rise."""


class Driver(ABC, Generic[ConfigT]):
    models: ClassVar[tuple[str, ...]]
    kind: ClassVar[str]
    bus_type: ClassVar[str]
    config_type: ClassVar[type[DeviceConfig]]
    framing: ClassVar[SpiFraming | None] = None
    watches_link: ClassVar[bool] = True
    reads_per_sample: int = 0
    scan_addresses: ClassVar[Sequence[int]] = ()
    """The I2C addresses at which `headend scan` looks for the chip, by taking a sample."""
    losses: ClassVar[tuple[Signal, ...]] = ()
    alarms: ClassVar[tuple[Alarm, ...]] = ()
    metrics: ClassVar[Mapping[str, str]] = {}
    """The help of each `headend_<name>`. `x_total` counts `Sample.totals["x"]`, and any other name is a reading's."""

    readings: tuple[Reading, ...] = ()
    settings: tuple[Setting, ...] = ()
    actions: tuple[Action, ...] = (REGISTERS, RESET_SETTINGS)
    periodic_tasks: tuple[PeriodicTask, ...] = ()
    unavailable: Mapping[str, str] = {}
    """Settings and actions of the chip's family that this device lacks, each with the reason."""

    port: Port
    """Set by whoever opens the bus."""

    def __init__(self, config: ConfigT) -> None:
        self.config = config
        self._last_decoded: tuple[Registers | None, dict[str, Value]] = None, {}

    @abstractmethod
    def poll(self) -> int:
        """The cheapest read that shows whether anything has changed. It need not prove the chip alive."""

    @abstractmethod
    def sample(self) -> Sample:
        """Reads everything and writes nothing. Raises ChipError unless the right chip answered throughout."""

    def accesses_per_second(self) -> float:
        """The register reads and writes that watching the chip takes while nothing changes."""
        polls = round(1 / min(self.config.poll_interval, LONGEST_POLL_INTERVAL))
        return polls + self.reads_per_sample if self.reads_per_sample else 0

    def problems(self) -> dict[str, str]:
        """What is wrong with the config as a whole, by key."""
        return {}

    def warnings(self) -> list[str]:
        """What is allowed in the config, but unlikely to work well."""
        return []

    def cautions(self, settings: Settings) -> list[str]:
        """What a user should be told about these values."""
        return []

    def setting(self, name: str) -> Setting:
        return self._find(name, "setting", {setting.name: setting for setting in self.settings})

    def action(self, name: str) -> Action:
        return self._find(name, "action", {action.name: action for action in self.actions})

    def parse(self, typed: Mapping[str, object]) -> dict[str, Value]:
        """Settings under their canonical names and values. Every bad one is named in the refusal."""
        parsed: dict[str, Value] = {}
        problems = []
        for key, value in typed.items():
            try:
                setting = self.setting(key)
                if setting.name in parsed:
                    raise Refused(f"{setting.name} is given twice.")
                parsed[setting.name] = setting.parse(value)
            except Refused as problem:
                problems.append(str(problem))
        if problems:
            raise Refused(" ".join(problems[:10]))
        return parsed

    def hazard(self, changes: Settings, wanted: Settings) -> str | None:
        """The part of `changes` that can cut the link for good, given all that is then `wanted`."""
        unsafe = (name for name, value in changes.items() if value in self.setting(name).unsafe)
        return next((f"{name} = {values.quoted(changes[name])}" for name in unsafe), None)

    def deferred_settings(self, wanted: Settings, sample: Sample) -> set[str]:
        """The settings whose restoring must wait for a later sample."""
        return set()

    def later_settings(self, wanted: Settings, registers: Registers) -> set[str]:
        """Those that are deferred even in a command, as the rest of `wanted` must take effect first."""
        return set()

    def resolve(self, wanted: Settings, registers: Registers) -> dict[str, Value]:
        """`wanted` as the chip will hold it: checked as a whole, and rounded to the hardware's steps."""
        context = {**self.decode(registers), **wanted}
        resolved: dict[str, Value] = {}
        for name, value in wanted.items():
            setting = self._scaled(self.setting(name), context)
            resolved[name] = setting.codec.decode(setting.codec.encode(setting.parse(value)))
        return resolved

    def decode(self, registers: Registers) -> dict[str, Value]:
        """The settings that these registers hold. None where that cannot be known."""
        last_registers, found = self._last_decoded
        if registers == last_registers:
            return dict(found)
        found = {}
        for setting in self.settings:
            byte = registers.get(setting.bits.register)
            codec = self._scaled(setting, found).codec
            found[setting.name] = None if byte is None else codec.decode(setting.bits.get(byte))
        self._last_decoded = dict(registers), dict(found)  # in one step, as two threads use it
        return found

    def writes(self, wanted: Settings, registers: Registers) -> list[tuple[int, int]]:
        """The fewest (register, value) writes that give `wanted`, in a safe order. Other fields are kept."""
        if not wanted:
            return []
        wanted, present = self.resolve(wanted, registers), self.decode(registers)
        context = {**present, **wanted}
        changed: dict[int, int] = {}
        for declared in self.settings:
            setting, register = self._scaled(declared, context), declared.bits.register
            byte = changed.get(register, registers.get(register, 0) & self._writable(register))
            held = setting.codec.decode(setting.bits.get(byte)) if register in registers else None
            if setting.name in wanted and held != wanted[setting.name]:
                changed[register] = setting.bits.put(byte, setting.codec.encode(wanted[setting.name]))
        return sorted(changed.items())

    def apply(self, wanted: Settings) -> None:
        """Writes what differs, and reads it back."""
        writes = self.writes(wanted, self.sample().registers)
        for register, value in writes:
            self._write(register, value)
        if writes and (left := self.writes(wanted, self.sample().registers)):
            register, value = left[0]
            raise ChipError(f"register 0x{register:02X} did not keep the value 0x{value:02X}.")

    def registers(self) -> Data:
        """Every documented register, with its fields under the datasheet's names."""
        sample = self.sample()
        dump: Data = {}
        for register in sorted({bits.register for bits in self.fields()}):
            byte = self.port.read(register)
            fields = {bits.sheet_name: bits.get(byte) for bits in self.fields() if bits.register == register}
            dump[f"0x{register:02X}"] = {"value": f"0x{byte:02X}", "fields": fields}
        return {"registers": dump, "readings": sample.readings, "settings": self.decode(sample.registers)}

    def fields(self) -> list[Bits]:
        """Every register field that some declaration names."""
        declared = [each.bits for each in self.readings if each.bits] + [each.bits for each in self.settings]
        declared += [bits for action in self.actions for bits in action.uses]
        return sorted(set(declared), key=lambda bits: (bits.register, bits.low))

    def _write(self, register: int, value: int) -> None:
        self.port.write(register, value)

    def _scaled(self, setting: Setting, context: Settings) -> Setting:
        """A hook for a setting whose scale depends on one that is declared before it."""
        return setting

    def _writable(self, register: int) -> int:
        return sum(setting.bits.mask for setting in self.settings if setting.bits.register == register)

    def _read_fields(self, registers: Registers) -> Data:
        return {
            reading.name: reading.codec.decode(reading.bits.get(registers[reading.bits.register]))
            for reading in self.readings
            if reading.bits and reading.codec and reading.bits.register in registers
        }

    def _find(self, name: str, what: str, known: Mapping[str, T]) -> T:
        if found := values.find(name, known):
            return known[found]
        if lacking := values.find(name, self.unavailable):
            raise Refused(f"{lacking} {self.unavailable[lacking]}")
        offer = values.suggest(name, known) or f" It has: {', '.join(known) or 'none'}."
        raise Refused(f"The {self.config.model} has no {what} {values.quoted(name)}.{offer}")


AnyDriver = Driver[Any]
