"""The site clock, and the runs of the daemon that tie it to wall time."""

import math
import sqlite3
import time
import uuid
from typing import NamedTuple

from headend.journal import instants

LIVENESS_INTERVAL = 300.0
HORIZON = "history/horizon"
"""The record of the site clock before which history has been deleted."""


class Mark(NamedTuple):
    """A row of `runs`: what all clocks read at a run's last write."""

    id: str
    first_clock: float
    last_clock: float
    wall: float
    monotonic: float
    boot: str | None = None


class SiteClock:
    """The seconds for which the daemon has run, over all its runs."""

    def __init__(self) -> None:
        self._run_id = uuid.uuid4().hex
        self.first, self._offset = 0.0, -time.monotonic()
        self.last_run_ended = time.time()

    def load(self, db: sqlite3.Connection) -> None:
        if row := db.execute("SELECT max(last_clock), last_wall FROM runs GROUP BY NULL").fetchone():
            self.first, self.last_run_ended = row
            self._offset = self.first - time.monotonic()

    def now(self) -> float:
        return self.at(time.monotonic())

    def at(self, monotonic: float) -> float:
        return monotonic + self._offset

    def mark(self) -> Mark:
        now = time.monotonic()
        return Mark(self._run_id, self.first, self.at(now), time.time(), now, instants.BOOT_ID)


class Run(NamedTuple):
    """A stretch of the site clock during which the daemon ran, and the wall time at which it began."""

    began: float
    ended: float
    wall: float

    def wall_at(self, clock: float) -> float:
        return self.wall + clock - self.began

    def clock_at(self, wall: float) -> float:
        """The site clock stands still before and after the run."""
        return min(max(self.began, self.began + (wall - self.wall)), self.ended)


def read_runs(db: sqlite3.Connection, now: float, is_up_to_date: bool) -> dict[str, Run]:
    """By id, in order, and never overlapping. The last lasts until `now` if its daemon has written all it knows."""
    marks = [Mark(*row) for row in db.execute("SELECT * FROM runs ORDER BY last_clock, first_clock")]
    monotonic = now - instants.wall_offset()  # the query took time, which would move every run
    if marks and is_up_to_date and 0 <= (unmarked := monotonic - marks[-1].monotonic) < 2 * LIVENESS_INTERVAL:
        marks[-1] = marks[-1]._replace(last_clock=marks[-1].last_clock + unmarked, wall=now, monotonic=monotonic)
    return {mark.id: run for mark, run in zip(marks, place_runs(marks, now, monotonic), strict=True)}


def place_runs(marks: list[Mark], now: float, monotonic: float) -> list[Run]:
    """Gives each run the wall time at which it really happened, as well as that can be known.

    Within one boot the monotonic clock is exact, so the latest reading of the wall clock in that boot dates all its
    runs. Where runs still overlap, the later one is moved forward, because a clock with no battery comes back late.
    Nothing is moved past the present, and a run that claims to be in the future moves no other.
    """
    offsets = {mark.boot: mark.wall - mark.monotonic for mark in marks} | {instants.BOOT_ID: now - monotonic}
    runs, earliest = [], -math.inf
    for mark in marks:
        length = mark.last_clock - mark.first_clock
        began = (mark.monotonic + offsets[mark.boot] if mark.boot else mark.wall) - length
        if began + length <= now:
            began = began if mark.boot and mark.boot == instants.BOOT_ID else max(began, earliest)
            earliest = began + length
        runs.append(Run(mark.first_clock, mark.last_clock, began))
    latest = now
    for index, run in reversed(list(enumerate(runs))):
        latest = min(run.wall, latest - (run.ended - run.began))
        runs[index] = run._replace(wall=latest)
    return runs
