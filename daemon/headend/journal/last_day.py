"""Each link's counts of the last 24 hours, in memory. The file is read once, at the start, and is never written."""

import time
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import anyio

from headend.journal.counts import BIN_SECONDS, UNDER_MAINTENANCE, Count
from headend.journal.instants import Instant
from headend.journal.reader import JournalReader, connect
from headend.journal.runs import Run, SiteClock
from headend.support.errors import HeadendError
from headend.support.payloads import timestamp

DAY = 86400.0
FEWEST_FOR_A_TREND = 10
TREND_RATIO = 1.5
LOAD_TIMEOUT = 2.0
REVIEW_INTERVAL = 60.0
_WIDTH = 1 + len(Count._fields)


class LastDay(NamedTuple):
    """The first three are as in the link's report of the last 24 hours, where `glitches` is `unplanned_glitches`."""

    glitches: int = 0
    glitch_trend: str | None = None
    error_trend: str | None = None
    first_glitch: str | None = None
    first_error: str | None = None
    """Both are exact to a bin."""


class _Bins:
    """One link's, cut as the journal's are. A modem has 96, so each is packed: its last count's clock, and a Count."""

    def __init__(self) -> None:
        self.packed = array("d")
        self.last_ends = 0.0

    def __iter__(self) -> Iterator[tuple[float, ...]]:
        return zip(*[iter(self.packed)] * _WIDTH, strict=True)


class LastDays:
    def __init__(self, clock: SiteClock, on_change: Callable[[str], None]) -> None:
        """`on_change` is called with a device whose figures the passing of time has changed."""
        self._clock, self._on_change = clock, on_change
        self._earlier_runs: list[Run] = []
        self._began = Instant.at(time.monotonic() - clock.now() + clock.first)
        self._bins: dict[str, _Bins] = {}
        self._days: dict[str, LastDay] = {}

    async def load(self, folder: Path) -> None:
        """If the file cannot be read, the journal raises its own alarm, and the count begins at zero."""
        with anyio.move_on_after(LOAD_TIMEOUT), suppress(HeadendError, OSError):
            self._earlier_runs, self._bins = await anyio.to_thread.run_sync(self._read, folder, abandon_on_cancel=True)
        await self.review()

    async def run(self) -> None:
        while True:
            await anyio.sleep(REVIEW_INTERVAL)
            await self.review()

    async def review(self) -> None:
        self._began = self._began.by_present_clocks()
        for device in list(self._bins):
            if self.get(device) != self._sum_up(device):
                self._on_change(device)
            await anyio.lowlevel.checkpoint()

    def get(self, device: str) -> LastDay | None:
        return self._days.get(device)

    def add(self, device: str, added: Count) -> None:
        bins, now = self._bins.setdefault(device, _Bins()), self._clock.now()
        if bins.packed and now < bins.last_ends:
            added = added.plus(Count(*map(int, bins.packed[1 - _WIDTH :])))
            del bins.packed[-_WIDTH:]
        else:
            bins.last_ends = now + BIN_SECONDS - time.time() % BIN_SECONDS
        bins.packed.extend((now, *added))
        self._sum_up(device)

    def _read(self, folder: Path) -> tuple[list[Run], dict[str, _Bins]]:
        found: dict[str, _Bins] = {}
        query = "SELECT device, last, glitches, rs_errors, rs_segments FROM bins WHERE began >= ? ORDER BY began"
        with connect(folder) as db:
            reader = JournalReader(db, is_up_to_date=False)
            runs = [run for run in reader.runs(reader.now - DAY, reader.now) if run.began < self._clock.first]
            for device, *numbers in db.execute(query, [runs[0].began - BIN_SECONDS]) if runs else ():
                if not device.endswith(UNDER_MAINTENANCE):
                    found.setdefault(device, _Bins()).packed.extend(numbers)
        return runs, found

    def _sum_up(self, device: str) -> LastDay:
        now, bins, since = self._clock.now(), self._bins[device], time.time() - DAY
        runs = [*self._earlier_runs, Run(self._clock.first, now, self._began.wall)]
        began = next((run.clock_at(since) for run in runs[:-1] if run.wall_at(run.ended) > since), self._clock.first)
        began = max(began, now - DAY)
        while bins.packed and bins.packed[0] < began:
            del bins.packed[:_WIDTH]

        def stamp(clock: float) -> str:
            return timestamp(next(run for run in reversed(runs) if run.began <= clock).wall_at(clock))

        glitches, errors, segments = [0.0, 0.0], [0.0, 0.0], [0.0, 0.0]
        first_glitch = first_error = None
        for last, its_glitches, its_errors, its_segments in bins:
            half = last >= (began + now) / 2
            glitches[half] += its_glitches
            errors[half] += its_errors
            segments[half] += its_segments
            first_glitch = first_glitch or (stamp(last) if its_glitches else None)
            first_error = first_error or (stamp(last) if its_errors else None)

        glitch_trend = trend(glitches, (1, 1)) if now - began >= 2 * BIN_SECONDS else None
        day = LastDay(int(sum(glitches)), glitch_trend, trend(errors, segments), first_glitch, first_error)
        self._days[device] = day
        return day


def trend(counts: Sequence[float], chances: Sequence[float]) -> str | None:
    """The later half of the watched time against the earlier. None if either half has nothing to go on."""
    if not all(chances):
        return None
    earlier, later = counts[0] / chances[0], counts[1] / chances[1]
    if sum(counts) >= FEWEST_FOR_A_TREND and max(earlier, later) > TREND_RATIO * min(earlier, later):
        return "rising" if later > earlier else "falling"
    return "steady"
