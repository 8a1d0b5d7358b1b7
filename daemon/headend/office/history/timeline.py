"""Lays a site's runs end to end on one clock, as its own journal has them. They may come from several journals."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from headend.history import intervals
from headend.journal.roster import Interval, united
from headend.journal.runs import Run
from headend.office.history.rows import HEARD


class Stretch(NamedTuple):
    run: str
    began: float
    ended: float
    """Both are by that run's own clock."""
    wall: float
    shift: float = 0
    """What makes that the common clock."""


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
        heard = periods.pop(HEARD, [])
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
            self.stretches.append(stretch := stretch._replace(shift=shift))
            self.runs.append(Run(before.ended, stretch.ended + shift, wall))
            self._of_run[stretch.run].append(stretch)

    def clock_of(self, run: str, clock: float) -> float | None:
        """On the common clock. None for a time that is not known."""
        for stretch in self._of_run[run]:
            if stretch.began <= clock <= stretch.ended:
                return clock + stretch.shift
        return None


def _between(fetched: list[Stretch]) -> Iterator[tuple[float, float, bool]]:
    """The wall times before, between and after them, and whether the clock goes on across each."""
    clock, wall = math.nan, -math.inf
    for each in sorted(fetched, key=lambda each: each.wall):
        yield wall, each.wall, each.began == clock
        clock, wall = each.ended, each.wall + each.ended - each.began
    yield wall, math.inf, False
