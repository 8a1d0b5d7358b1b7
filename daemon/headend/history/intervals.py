"""Arithmetic on sets of intervals. Each set is in order, and its intervals do not overlap."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence

from headend.journal.roster import Interval


def within(intervals: Sequence[Interval], since: float, until: float) -> list[Interval]:
    found = []
    for began, ended in _near(intervals, since, until):
        began, ended = max(began, since), min(ended, until)
        if began < ended:
            found.append((began, ended))
    return found


def gaps(intervals: Sequence[Interval], since: float, until: float) -> list[Interval]:
    """What they leave of the period."""
    found = []
    for began, ended in within(intervals, since, until) if intervals else ():
        if since < began:
            found.append((since, began))
        since = ended
    return [*found, (since, until)] if since < until else found


def without(periods: list[Interval], intervals: Sequence[Interval]) -> list[Interval]:
    return [gap for period in periods for gap in gaps(intervals, *period)] if intervals else periods


def contains(intervals: Sequence[Interval], time: float) -> bool:
    return any(began <= time < ended for began, ended in _near(intervals, time, time))


def _near(intervals: Sequence[Interval], since: float, until: float) -> Sequence[Interval]:
    """At least those that touch the period."""
    if len(intervals) < 4:
        return intervals
    return intervals[max(0, bisect_left(intervals, (since,)) - 1) : bisect_left(intervals, (until, math.inf))]


def length(intervals: Iterable[Interval]) -> float:
    return sum([ended - began for began, ended in intervals])
