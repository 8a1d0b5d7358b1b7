"""A link's outages and faults, within its time in service. All times here are by the site clock.

The spans carry running totals, so only an outage that crosses the edge of a window is looked at by itself.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from headend.history import intervals
from headend.journal.events import EventFilter
from headend.journal.reader import JournalReader
from headend.journal.roster import Interval
from headend.journal.spans import SpanReader

CHIP_FAULTS = ("unreachable", "wrong_chip", "bus_stalled")  # as stored; importing the drivers would slow a report
_ROUNDING = 1e-5
"""Seconds. The edge of a window has come from a wall time, which is less exact than the site clock."""


@dataclass
class Attention:
    """What the events add to a device's spans."""

    acknowledged: list[float] = field(default_factory=list)
    dead_chips: list[Interval] = field(default_factory=list)


class Window(NamedTuple):
    """The sums of a stretch of time. A link's outages are numbered in order."""

    down: float
    unknown: float
    longest: float
    begun: range
    crossing: dict[int, float]
    """The seconds down of the outages that began before it, or had not ended by its end."""


def read_attention(reader: JournalReader, since: float, until: float) -> dict[str, Attention]:
    """By device, between two wall times. To search for only some devices would take longer."""
    found, reasons = defaultdict[str, Attention](Attention), dict[str, str]()
    wanted = EventFilter((), ("error", "clear", "change"), reasons=(*CHIP_FAULTS, "acknowledged"))
    for event in reader.events(wanted, since=since, until=until):
        device, reason = event.device or "", event.payload["reason"]
        dead_chips = found[device].dead_chips
        if event.event_type == "change":
            found[device].acknowledged.append(event.clock)
        elif event.event_type == "error":
            dead_chips += [] if device in reasons else [(event.clock, math.inf)]
            reasons[device] = reason
        elif reasons.get(device) == reason:  # when one fault replaces another, the old one is cleared afterwards
            del reasons[device]
            dead_chips[-1] = dead_chips[-1][0], event.clock
    return found


class Faults:
    def __init__(
        self, spans: SpanReader, device: str, period: Interval, off: Sequence[Interval], maintenance: Sequence[Interval]
    ) -> None:
        self._spans, self._device, self._period = spans, device, period
        self._served = intervals.gaps(off, *period)
        self._unplanned = intervals.without(self._served, maintenance)
        self._windows = {each: _window(spans, device, *each) for each in {*self._served, *self._unplanned}}
        self._crossing = defaultdict[int, float](float)
        """An outage that lasts over a night is still one outage."""
        self._carried_into: dict[int, float] = {}
        """When service began, for the outages that began before it."""
        self.watched = self.down = self.unknown = longest = 0.0
        begun = 0
        for began, ended in self._served:
            window = self._windows[began, ended]
            self.watched += ended - began
            self.down += window.down
            self.unknown += window.unknown
            begun, longest = begun + len(window.begun), max(longest, window.longest)
            for number, seconds in window.crossing.items():
                if number not in self._crossing and number not in window.begun:
                    self._carried_into[number] = began
                self._crossing[number] += seconds
        self.outages, self.longest = begun + len(self._carried_into), max([longest, *self._crossing.values()])

    def unplanned_outages(self, earlier_was_planned: bool) -> int:
        """`earlier_was_planned` is said of an outage that had begun before the period."""
        carried = (
            not earlier_was_planned if began == self._period[0] else intervals.contains(self._unplanned, began)
            for began in self._carried_into.values()
        )
        return sum(len(self._windows[each].begun) for each in self._unplanned) + sum(carried)

    def unplanned_shares(self) -> list[float]:
        """The share of each half of the period that was in service and outside maintenance."""
        if self._unplanned == [self._period]:
            return [1.0, 1.0]
        began, half = self._period[0], (self._period[1] - self._period[0]) / 2
        parts = (intervals.within(self._unplanned, first, first + half) for first in (began, began + half))
        return [round(intervals.length(each) / half, 3) for each in parts]

    def repairs(self, attention: Attention) -> tuple[int, float]:
        """How many unplanned faults began and ended in the period, and for how long they lasted in all."""
        count, seconds, crossing = 0, 0.0, list[int]()
        for window in (self._windows[each] for each in self._unplanned):
            unended = [number for number in window.crossing if number in window.begun]
            count += len(window.begun) - len(unended)
            seconds += window.down - sum(window.crossing.values())
            crossing += unended
        if not (crossing or self._carried_into or attention.dead_chips):
            return count, seconds
        crossing += [number for number, began in self._carried_into.items() if self._is_unplanned(began, math.inf)]
        last = self._spans.at(self._device, math.nextafter(self._period[1], 0))
        ended = [self._down_in_service(each) for each in crossing if each != last.outages or last.outage_from is None]
        ended += [
            self._time_in_service(*each)
            for each in attention.dead_chips
            if each[1] < math.inf and self._is_unplanned(*each)
        ]
        return count + len(ended), seconds + sum(ended)

    def waits(self, attention: Attention) -> list[float]:
        """For each unplanned fault that began in the period and was acknowledged, the time until it first was."""
        if not attention.acknowledged:
            return []
        first: dict[float, float] = {}
        for clock in attention.acknowledged:
            for began in self._faults_at(clock, attention):
                first.setdefault(began, clock)
        return [self._time_in_service(*each) for each in first.items() if self._is_unplanned(*each)]

    def _faults_at(self, clock: float, attention: Attention) -> Iterator[float]:
        if (began := self._spans.outage_began(self._device, clock)) is not None:
            yield began
        if place := bisect_right(attention.dead_chips, (clock, math.inf)):
            began, ended = attention.dead_chips[place - 1]
            if clock < ended:
                yield began

    def _is_unplanned(self, began: float, ended: float) -> bool:
        """It goes by the fault's first moment in service, which must be within the period."""
        served = intervals.within(self._served, began, ended)
        return began > self._period[0] and bool(served) and intervals.contains(self._unplanned, served[0][0])

    def _time_in_service(self, began: float, ended: float) -> float:
        return intervals.length(intervals.within(self._served, began, ended))

    def _down_in_service(self, number: int) -> float:
        if number in self._crossing:
            return self._crossing[number]
        began = next(each[1] for each in self._unplanned if number in self._windows[each].begun)  # it met maintenance
        return self._spans.whole_outage(self._device, math.nextafter(began, 0))


def _window(spans: SpanReader, device: str, began: float, ended: float) -> Window:
    first, last = spans.at(device, math.nextafter(began, -math.inf)), spans.at(device, math.nextafter(ended, -math.inf))
    begun = range(first.outages + 1, last.outages + 1)
    carried_over, its_end = 0.0, began
    for end, span in spans.after(device, began) if first.outage_from is not None else ():
        if span.outage_from != first.outage_from or span.began >= ended:
            break
        its_end = min(end, ended)
        carried_over = span.down_at(its_end) - first.down_at(began)
    crossing = {first.outages: carried_over} if carried_over > _ROUNDING else {}
    if begun and last.outage_from is not None:
        crossing[last.outages] = last.outage_at(ended)
    longest = last.longest_before if begun else 0
    if begun and longest <= spans.at(device, its_end).longest_before:  # the record is older, so it takes a search
        longest = spans.longest_outage(device, its_end, ended)
    down, unknown = last.down_at(ended) - first.down_at(began), last.unknown_at(ended) - first.unknown_at(began)
    return Window(down, unknown, longest, begun, crossing)
