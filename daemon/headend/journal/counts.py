"""Each link's glitches and Reed-Solomon errors, in 15-minute bins."""

import math
import sqlite3
import time
from typing import NamedTuple

from headend.journal.changes import LAZY_DELAY, Changes
from headend.journal.runs import LIVENESS_INTERVAL, SiteClock

BIN_SECONDS = 900
UNDER_MAINTENANCE = "/maintenance"
"""What is counted then is kept under the device's id with this ending, as it says nothing of the cable."""
_IN_PERIOD = f"FROM bins WHERE began BETWEEN ?1 - {BIN_SECONDS} AND ?2 AND last >= ?1"


class Count(NamedTuple):
    glitches: int = 0
    rs_errors: int = 0
    rs_segments: int = 0

    def plus(self, other: "Count") -> "Count":
        return Count(*(a + b for a, b in zip(self, other, strict=True)))

    def minus(self, other: "Count") -> "Count":
        return Count(*(a - b for a, b in zip(self, other, strict=True)))


class _Bin(NamedTuple):
    began: float
    ends: float
    total: Count


class Counts:
    def __init__(self, changes: Changes, clock: SiteClock) -> None:
        self._changes, self._clock = changes, clock
        self._bins: dict[str, _Bin] = {}
        self._delay, self._last_error = LAZY_DELAY, -math.inf

    def add(self, device: str, added: Count) -> None:
        now, last = self._clock.now(), self._bins.get(device)
        if last is None or now >= last.ends:
            # A bin begins with its first count, and ends on the wall clock's quarter hour.
            last = _Bin(now, now + BIN_SECONDS - time.time() % BIN_SECONDS, Count())
        last = self._bins[device] = last._replace(total=last.total.plus(added))
        delay = self._next_delay(now) if added.glitches or added.rs_errors else math.inf
        self._changes.put("bins", (last.began, device), (last.began, device, now, *last.total), delay)

    def _next_delay(self, now: float) -> float:
        """It doubles for as long as errors keep coming, so that a noisy cable does not wear the card out."""
        if now - self._last_error > 3 * LIVENESS_INTERVAL:
            self._delay = LAZY_DELAY
        self._last_error, delay = now, self._delay
        if time.monotonic() + delay < self._changes.due:
            self._delay = min(2 * delay, LIVENESS_INTERVAL)
        return delay


class CountReader:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def halves(self, began: float, ended: float) -> dict[tuple[str, int], Count]:
        """By device, and by 0 for the earlier half of the period or 1 for the later."""
        query = f"SELECT device, last >= (?1 + ?2) / 2, sum(glitches), sum(rs_errors), sum(rs_segments) {_IN_PERIOD}"
        rows = self._db.execute(f"{query} GROUP BY 1, 2", (began, ended))
        return {(device, half): Count(*counts) for device, half, *counts in rows}

    def bins(self, device: str, began: float, ended: float) -> list[tuple[float, Count]]:
        query = f"SELECT began, glitches, rs_errors, rs_segments {_IN_PERIOD} AND device IN (?3, ?4) AND last <= ?2"
        rows = self._db.execute(query, (began, ended, device, device + UNDER_MAINTENANCE))
        return [(clock, Count(*counts)) for clock, *counts in rows]
