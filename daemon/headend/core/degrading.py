"""Which cables glitch too often by themselves. Times are monotonic."""

import math
from collections import deque

from headend.journal.journal import Journal

HOUR, MINUTE = 3600.0, 60.0
TOGETHER = 0.5
"""Drops of several devices within this time have one cause, such as a dip of the power."""


class RecentGlitches:
    """Each device's of the last hour. One is counted only once it is clear that it was no part of a mass drop."""

    def __init__(self, journal: Journal, mass: int) -> None:
        self.mass = mass
        """The fewest devices that make a mass drop."""
        self._clock, self._minutes = journal.clock, journal.recent_glitches
        self._last_drops: dict[str, float] = {}
        self._waiting: deque[tuple[float, str]] = deque()

    def add_drop(self, device: str, now: float, *, is_glitch: bool) -> None:
        """A loss is not counted, but shows a mass drop as well as a glitch does."""
        self._count_waiting(now)
        drops = self._last_drops
        drops.pop(device, None)
        drops[device] = now
        while drops[oldest := next(iter(drops))] < now - TOGETHER:
            del drops[oldest]
        if len(drops) >= self.mass:
            self._waiting.clear()
        elif is_glitch:
            self._waiting.append((now + TOGETHER, device))

    def count(self, device: str, now: float) -> tuple[int, float]:
        """How many it has had, and when time alone can next change that."""
        self._count_waiting(now)
        clock, minutes = self._clock.at(now), self._recent_minutes(device, now)
        expires = now + minutes[0][0] + HOUR - clock if minutes else math.inf
        counted = next((due for due, each in self._waiting if each == device), math.inf)
        return sum(count for _, count in minutes), min(expires, counted)

    def _count_waiting(self, now: float) -> None:
        while self._waiting and self._waiting[0][0] <= now:
            due, device = self._waiting.popleft()
            clock, minutes = math.floor(self._clock.at(due)), self._recent_minutes(device, now)
            began, count = minutes.pop() if minutes and clock < minutes[-1][0] + MINUTE else (clock, 0)
            self._minutes.put(device, (*minutes, (began, count + 1)), is_minor=True)

    def _recent_minutes(self, device: str, now: float) -> list[tuple[int, int]]:
        oldest = self._clock.at(now) - HOUR
        return [each for each in self._minutes.get(device, ()) if each[0] > oldest]


def is_degrading(count: int, threshold: int, was_degrading: bool) -> bool:
    return threshold > 0 and count >= (threshold / 2 if was_degrading else threshold)
