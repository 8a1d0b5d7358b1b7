"""Arithmetic on sets of intervals. Each set is in order, and its intervals do not overlap."""

from collections.abc import Iterable

from headend.journal.roster import Interval


def within(intervals: Iterable[Interval], since: float, until: float) -> list[Interval]:
    cut = ((max(began, since), min(ended, until)) for began, ended in intervals)
    return [(began, ended) for began, ended in cut if began < ended]


def gaps(intervals: Iterable[Interval], since: float, until: float) -> list[Interval]:
    """What they leave of the period."""
    edges = [since, *(edge for interval in within(intervals, since, until) for edge in interval), until]
    return within(zip(edges[::2], edges[1::2], strict=True), since, until)


def contains(intervals: Iterable[Interval], time: float) -> bool:
    return any(began <= time < ended for began, ended in intervals)


def length(intervals: Iterable[Interval]) -> float:
    return sum(ended - began for began, ended in intervals)
