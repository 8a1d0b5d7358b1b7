"""When each link was up, down or unknown. A span is a row once it has ended, and time spent up needs no row."""

import math
import sqlite3
from collections.abc import Iterator
from typing import NamedTuple

from headend.journal.records import Records, read_record
from headend.journal.runs import SiteClock

OPEN_SPAN = "span/"
UNDECIDED = "undecided"
"""Unknown, but not because the chip fails to answer: it has not been read yet, cannot tell, or has left the config."""
_STATES = {True: "up", False: "down", None: "unknown"}


class Span(NamedTuple):
    """A stretch of the site clock in one state. It carries the totals before it, so sums take two look-ups."""

    state: str = "unknown"
    began: float = 0.0
    down_before: float = 0.0
    unknown_before: float = 0.0
    longest_before: float = 0.0
    outages: int = 0
    """How many have begun, this one included."""
    outage_from: float | None = None
    """During an outage, `down_before` as it was at its start. An unknown spell does not end an outage."""
    undecided_before: float = 0.0
    """A part of `unknown_before`. Format 1 has none."""

    def down_at(self, clock: float) -> float:
        return self.down_before + (clock - self.began if self.state == "down" else 0)

    def unknown_at(self, clock: float) -> float:
        return self.unknown_before + (clock - self.began if self.state in ("unknown", UNDECIDED) else 0)

    def undecided_at(self, clock: float) -> float:
        return self.undecided_before + (clock - self.began if self.state == UNDECIDED else 0)

    def outage_at(self, clock: float) -> float:
        """For how long the link has been down in its present outage."""
        return 0.0 if self.outage_from is None else self.down_at(clock) - self.outage_from

    def followed_by(self, state: str, clock: float) -> "Span":
        """The sums are written out, as a fleet's report does this a million times."""
        was, began, down, unknown, longest, outages, outage_from, undecided = self
        if was == "down":
            down += clock - began
        elif was != "up":
            unknown += clock - began
            undecided += clock - began if was == UNDECIDED else 0
        if outage_from is None:
            if state == "down":
                outage_from, outages = down, outages + 1
        else:
            longest = max(longest, down - outage_from)
            outage_from = None if state == "up" else outage_from
        return tuple.__new__(Span, (state, clock, down, unknown, longest, outages, outage_from, undecided))


class Spans:
    def __init__(self, records: Records, clock: SiteClock) -> None:
        self._changes, self._clock = records.changes, clock
        self._open = records.store(OPEN_SPAN, lambda stored: Span(*stored))

    @property
    def devices(self) -> set[str]:
        """All that have a history, in the config or not."""
        return set(self._open)

    def record(self, device: str, up: bool | None, since: float, *, is_undecided: bool = False) -> None:
        """`since` is the monotonic time from which the link has been so."""
        span = self._open.get(device, Span(UNDECIDED))
        if span.state != (state := UNDECIDED if up is None and is_undecided else _STATES[up]):
            ended = max(span.began, self._clock.first, self._clock.at(since))
            if span.state != "up":
                self._changes.put("spans", (device, ended, span.began), (device, ended, span.outage_at(ended), *span))
            span = span.followed_by(state, ended)
        self._open.put(device, span)


class SpanReader:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def has(self, device: str) -> bool:
        return read_record(self._db, OPEN_SPAN + device, None) is not None

    def after(self, device: str, clock: float) -> Iterator[tuple[float, Span]]:
        """Each span that ends after `clock`, with its end. The last is the open one; any gap is time spent up."""
        query = "SELECT * FROM spans WHERE device = ? AND ended > ? ORDER BY ended, began"
        for _, ended, _, *fields in self._db.execute(query, (device, clock)):
            yield ended, Span(*fields)
        yield math.inf, Span(*read_record(self._db, OPEN_SPAN + device, ()))

    def at(self, device: str, clock: float) -> Span:
        _, span = next(self.after(device, clock))
        if span.began <= clock:
            return span
        return span._replace(state="up", began=clock, outages=span.outages - (span.state == "down"), outage_from=None)

    def outage_began(self, device: str, clock: float) -> float | None:
        """Of the outage that was going on then, if there was one."""
        if (span := self.at(device, clock)).outage_from is None:
            return None
        began = span.began
        query = "SELECT began, outages, outage_from FROM spans WHERE device = ? AND ended <= ? ORDER BY ended DESC"
        for earlier, number, outage_from in self._db.execute(query, (device, span.began)):
            if number != span.outages or outage_from is None:
                break
            began = min(began, earlier)
        return began

    def whole_outage(self, device: str, clock: float) -> float:
        """The seconds down of the outage that was going on then, and has ended since."""
        number, seconds = self.at(device, clock).outages, 0.0
        for ended, span in self.after(device, clock):
            if span.outages != number or span.outage_from is None:
                break
            seconds = span.outage_at(ended)
        return seconds

    def longest_outage(self, device: str, after: float, until: float) -> float:
        query = "SELECT coalesce(max(outage), 0) FROM spans WHERE device = ? AND ended > ? AND ended <= ?"
        return float(self._db.execute(query, (device, after, until)).fetchone()[0])
