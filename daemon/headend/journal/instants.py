"""A point in time that can be stored, and that a step of the wall clock does not move."""

import time
from contextlib import suppress
from dataclasses import dataclass, is_dataclass, replace
from pathlib import Path
from typing import Any

from headend.support.payloads import timestamp

CLOCK_TOLERANCE = 2.0
"""Seconds by which two readings of the wall clock may disagree before one of them counts as wrong."""


def _boot_id() -> str | None:
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return None


BOOT_ID = _boot_id()


def wall_offset() -> float:
    """The wall clock less the monotonic one. It changes only when the wall clock is set."""
    return time.time() - time.monotonic()


@dataclass(frozen=True)
class Instant:
    time: str
    wall: float
    monotonic: float
    boot: str | None

    @classmethod
    def at(cls, monotonic: float) -> "Instant":
        wall = monotonic + wall_offset()
        return cls(timestamp(wall), wall, monotonic, BOOT_ID)

    @classmethod
    def now(cls) -> "Instant":
        return cls.at(time.monotonic())

    def by_present_clocks(self) -> "Instant":
        """The monotonic clock outlasts a restart of the daemon. Across a reboot only the wall clock can tell."""
        if BOOT_ID and self.boot == BOOT_ID:
            again = Instant.at(self.monotonic)
            return self if abs(again.wall - self.wall) < CLOCK_TOLERANCE else again
        return Instant(self.time, self.wall, min(time.monotonic(), self.wall - wall_offset()), None)


def with_present_clocks(record: Any) -> Any:
    """A copy in which every Instant, at any depth, goes by the present clocks."""
    if isinstance(record, Instant):
        return record.by_present_clocks()
    if isinstance(record, tuple):
        return tuple(map(with_present_clocks, record))
    if is_dataclass(record) and not isinstance(record, type):
        return replace(record, **{name: with_present_clocks(each) for name, each in vars(record).items()})
    return record
