"""A chip's readings, settings, actions and alarms, each declared once.

Validation, the published state, the controls of user interfaces and the reference docs all derive from these.
"""

from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from headend.chips.codecs import Codec, Value
from headend.support import values
from headend.support.errors import Refused

Data = dict[str, Any]
Procedure = Generator[float, None, Data]
"""A sequence with waits in it. It yields the seconds to wait, for which the bus is free."""


@dataclass(frozen=True)
class Bits:
    """A register field, under the name that the datasheet gives it."""

    register: int
    high: int
    low: int
    sheet_name: str

    @cached_property
    def mask(self) -> int:
        return (1 << self.high + 1) - (1 << self.low)

    def get(self, byte: int) -> int:
        return (byte & self.mask) >> self.low

    def put(self, byte: int, code: int) -> int:
        if not 0 <= code <= self.mask >> self.low:
            raise OverflowError(f"{code} does not fit in {self.sheet_name}")
        return byte & ~self.mask | code << self.low


@dataclass(frozen=True)
class Reading:
    """A key of the published state. A dot in its name nests it: `phy.name`."""

    name: str
    label: str
    codec: Codec | None = None
    """None for text."""
    bits: Bits | None = None
    unit: str = ""
    change: str | None = None
    """The reason of the `change` event that a new value raises."""
    advanced: bool = False
    """Rarely needed, so user interfaces hide it by default."""


@dataclass(frozen=True)
class Input:
    """Something that a user gives a value for."""

    name: str
    label: str
    codec: Codec
    unit: str = ""
    default: Value = None
    """A setting's value at power-on, or the value of an argument that is left out."""

    def parse(self, typed: object) -> Value:
        try:
            return self.codec.parse(typed, self.unit)
        except Refused as problem:
            raise Refused(f"{self.name} {problem}") from None


@dataclass(frozen=True, kw_only=True)
class Setting(Input):
    bits: Bits
    recommended: Value = None
    """What `scan` puts in the config, unless the chip has been set to something else."""
    unsafe: tuple[Value, ...] = ()
    """The values that can cut a link for good."""
    advanced: bool = False
    grace_period: float = 0.0
    """As for an Action."""


@dataclass(frozen=True)
class Action:
    """Carried out by the driver's method of the same name, which returns Data or is a Procedure."""

    name: str
    label: str
    arguments: tuple[Input, ...] = ()
    uses: tuple[Bits, ...] = ()
    unsafe: bool = False
    advanced: bool = False
    grace_period: float = 0.0
    """For how many seconds afterwards a drop is caused by this action, and so neither a glitch nor a loss."""
    holds: Mapping[str, Value] = field(default_factory=dict)
    """In place of a method: settings to put in force for the `seconds` argument, and then to undo."""
    only_reads: bool = False
    """It leaves the chip and the link as they are, so no event records it."""
    alarm: str | None = None
    """The alarm that judges what this Procedure measures. While that applies, the result has it as a warning."""

    def parse(self, typed: Mapping[str, object]) -> Data:
        known = {argument.name: argument for argument in self.arguments}
        given: Data = {}
        for key, value in typed.items():
            if (name := values.find(key, known)) is None:
                takes = ", ".join(known) or "no arguments"
                raise Refused(f"{self.name} takes {takes}, not {values.quoted(key)}.")
            given[name] = known[name].parse(value)
        parsed = {name: given.get(name, argument.default) for name, argument in known.items()}
        if missing := [name for name, value in parsed.items() if value is None]:
            raise Refused(f"{self.name} needs {' and '.join(missing)}.")
        return parsed


@dataclass(frozen=True)
class Alarm:
    reason: str
    severity: Literal["major", "minor", "warning"]
    """As in RFC 8632."""
    meaning: str
    cleared: str
    """What follows the device's name when the alarm ends."""
    title: str = ""
    """A few words for a tile. By default, the reason."""
    advice: str = ""
    """What to check. By default, what the alarm's text in `Sample.alarms` says after its first sentence."""
    loss_advice: str = ""
    """For an alarm that takes the link down with it: what to check then, in place of the signal's advice."""
    is_early_warning: bool = False
    """The picture is still good, so the device is `at_risk` and not in `alarm`."""


@dataclass(frozen=True)
class PeriodicTask:
    """Something that a driver wants done now and then. An action of the same name takes its place."""

    name: str
    interval: float
    run: Callable[[], Procedure | Data]
    needs_link: bool = False
