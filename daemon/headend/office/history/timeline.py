"""Lays a site's runs end to end on one clock, as its own journal has them. They may come from several journals."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from operator import attrgetter
from typing import NamedTuple

from headend.history import intervals
from headend.journal.roster import Interval, united
from headend.journal.runs import Run
from headend.office.history.rows import HEARD

NOT_WATCHED, NO_HISTORY, NOT_BEGUN = "not_watched", "no_history", "before_records"
SHORTEST_GAP = 1.0
_BEGAN, _ENDED = attrgetter("began"), attrgetter("ended")


class Gap(NamedTuple):
    """Wall times of which nothing is known. No such time counts as good."""

    since: float
    until: float
    cause: str = NO_HISTORY

    @property
    def seconds(self) -> float:
        return round(self.until - self.since, 3)


class Stretch(NamedTuple):
    run: str
    began: float
    ended: float
    """Both are by that run's own clock."""
    wall: float
    shift: float = 0
    """What makes that the common clock."""
    is_continued: bool = False
    """Its journal goes straight on from the stretch before it, so nothing is missing in between."""


class Timeline:
    def __init__(
        self, rows: Iterable[tuple[str, float, float, float]], has_lost_events: Callable[[float, float], bool]
    ) -> None:
        """Each row has a run, its first and last clock, and its wall offset.

        `has_lost_events` tells whether events came between two wall times that no journal has.
        """
        periods, offsets = defaultdict[str, list[Interval]](list), dict[str, float]()
        for run, began, ended, offsets[run] in rows:
            periods[run].append((began, ended))
        heard = united(periods.pop(HEARD, []))
        found = [Stretch(run, *each, each[0] + offsets[run]) for run in periods for each in united(periods[run])]
        for since, until, is_continued in _between(list(found)):
            # A run that goes on from another's clock says that nothing was watched in between. Only events belie that.
            if (parts := intervals.within(heard, since, until)) and (not is_continued or has_lost_events(since, until)):
                found += [Stretch(HEARD, *each, each[0]) for each in parts]
        self.stretches: list[Stretch] = []
        self.runs: list[Run] = []
        self._of_run = defaultdict[str, list[Stretch]](list)
        for stretch in sorted(found, key=lambda each: each.wall):
            before = self.runs[-1] if self.runs else Run(0, 0 if stretch.run == HEARD else stretch.began, -math.inf)
            shift, wall = before.ended - stretch.began, max(stretch.wall, before.wall_at(before.ended))
            last = self.stretches[-1] if self.stretches else None
            if last and stretch.run != HEARD and last.ended == stretch.began:
                stretch = stretch._replace(shift=last.shift, is_continued=True)
            else:
                stretch = stretch._replace(shift=shift)
            self.stretches.append(stretch)
            self.runs.append(Run(before.ended, stretch.ended + stretch.shift, wall))
            self._of_run[stretch.run].append(stretch)

    def stretch_at(self, run: str, clock: float) -> Stretch | None:
        """None for a time that is not known."""
        stretches = self._of_run[run]
        index = bisect_right(stretches, clock, key=_BEGAN)
        return stretches[index - 1] if index and clock <= stretches[index - 1].ended else None

    def touching(self, began: float, ended: float) -> range:
        """The places of the stretches between two times of the common clock."""
        return range(bisect_left(self.runs, began, key=_ENDED), bisect_right(self.runs, ended, key=_BEGAN))

    def gaps(self, since: float, until: float) -> list[Gap]:
        ends = [-math.inf, *(run.wall_at(run.ended) for run in self.runs)]
        starts = [*(run.wall for run in self.runs), math.inf]
        causes = [*(NOT_WATCHED if each.is_continued else NO_HISTORY for each in self.stretches), NO_HISTORY]
        causes[0] = NOT_BEGUN if self.runs else NO_HISTORY
        found = (Gap(max(since, a), min(until, b), cause) for a, b, cause in zip(ends, starts, causes, strict=True))
        return [gap for gap in found if gap.until - gap.since >= SHORTEST_GAP]


def _between(fetched: list[Stretch]) -> Iterator[tuple[float, float, bool]]:
    """The wall times before, between and after them, and whether the clock goes on across each."""
    clock, wall = math.nan, -math.inf
    for each in sorted(fetched, key=lambda each: each.wall):
        yield wall, each.wall, each.began == clock
        clock, wall = each.ended, max(wall, each.wall + each.ended - each.began)
    yield wall, math.inf, False
