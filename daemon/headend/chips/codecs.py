"""The kinds of value: what a user may type for one, and its code in a register."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

from headend.support import values
from headend.support.errors import Refused

Value = str | int | float | bool | None


@dataclass(frozen=True)
class Switch:
    def parse(self, typed: object, unit: str = "") -> bool:
        return values.flag(typed)

    def encode(self, value: Any) -> int:
        return int(value)

    def decode(self, code: int) -> bool:
        return bool(code)


@dataclass(frozen=True)
class Choice:
    codes: Mapping[Any, int]
    """Each name or number, with its code."""
    aliases: Mapping[int, Any] = field(default_factory=dict)
    """Further codes that the chip takes to mean the same. They are read, and never written."""

    @property
    def options(self) -> list[str]:
        return [str(option) for option in self.codes]

    def parse(self, typed: object, unit: str = "") -> Value:
        if all(isinstance(option, str) for option in self.codes):
            return values.choice(typed, self.codes)
        if (wanted := values.number(typed, unit)) not in self.codes:
            raise Refused(f"must be one of {', '.join(self.options)}, not {values.quoted(typed)}.")
        return int(wanted)

    def encode(self, value: Any) -> int:
        return self.codes[value]

    def decode(self, code: int) -> Value:
        """None for a reserved code."""
        return self._meanings.get(code)

    @cached_property
    def _meanings(self) -> dict[int, Value]:
        return {**self.aliases, **{code: value for value, code in self.codes.items()}}


@dataclass(frozen=True)
class Scale:
    """A number between `low` and `high`, which is its own code unless `points` say otherwise."""

    low: float
    high: float
    points: tuple[tuple[int, float], ...] = ()
    """(code, value) pairs in the order of their codes, joined by straight lines."""
    whole: bool = False
    """Refuse a fraction. For an address or a bit pattern, rounding would be a guess."""

    def parse(self, typed: object, unit: str = "") -> int | float:
        if unit == "ft":
            value = values.feet(typed, bare=True)
        elif unit == "s":
            value = values.seconds(typed)
        else:
            value = values.integer(typed) if self.whole else values.number(typed, unit)
        if not self.low <= value <= self.high:
            span = f"{self.low:g} to {self.high:g} {unit}".rstrip()
            raise Refused(f"must be from {span}, not {values.quoted(typed)}.")
        return _tidy(value)

    def encode(self, value: Any) -> int:
        if self.points:
            value = _interpolate(sorted((known, code) for code, known in self.points), value)
        return math.floor(float(value) + 0.5)

    def decode(self, code: int) -> int | float:
        return _tidy(round(_interpolate(list(self.points), code), 2)) if self.points else code


Codec = Switch | Choice | Scale


def _interpolate(points: list[tuple[float, float]], x: float) -> float:
    for (x0, y0), (x1, y1) in pairwise(points):
        if x <= x1:
            return y0 + (y1 - y0) * (max(x, x0) - x0) / (x1 - x0)
    return points[-1][1]


def _tidy(number: float) -> int | float:
    return int(number) if number == int(number) else number
