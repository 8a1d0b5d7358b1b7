"""One site's history in the database, in the form of its own journal, so that the same code makes both reports."""

import json
import math
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from time import monotonic, thread_time
from typing import Any
from weakref import proxy

from sqlalchemy import Connection, TextClause, text

from headend.history.faults import CHIP_FAULTS
from headend.journal.counts import BIN_SECONDS, Count, CountReader
from headend.journal.events import Event, EventFilter
from headend.journal.pages import HAS_LINK, LINK, MAINTENANCE, MEMBER, OPENING, OUTAGE, SERVICE
from headend.journal.reader import JournalReader
from headend.journal.roster import Member, ServiceRule, maintenance_periods, united
from headend.office.history.rows import ATTENTION, HEARD, LONGEST_STRETCH
from headend.office.history.spans import AS_BEFORE, LinkChange, SpansInMemory
from headend.office.history.timeline import Stretch, Timeline
from headend.office.site import Device
from headend.support import limits
from headend.support.errors import HeadendError

MARGIN = 120.0
"""A report looks a little beyond its period, to see when a camera came up after its night."""
MOST_ROWS, MOST_TEXT, MOST_OF_A_DEVICE, MOST_SECONDS = 400_000, 20_000_000, 5000, 10.0
"""What one site may cost, so that it cannot hold up the others. The seconds are of processor time."""
_INSTANT = 1e-6

_RUNS = text("SELECT run, began, ended, wall_offset FROM runs WHERE site = :site LIMIT :most")
# An outage that goes on at the start of the period is read from its own start, and a second more for rounding.
_LINKS = text(f"""SELECT links.device, run, clock, state FROM links LEFT JOIN (
        SELECT device, max(time) AS last_up FROM links
        WHERE site = :site AND run <> '{HEARD}' AND state = 'up' AND time < :since GROUP BY 1
    ) AS earlier ON earlier.device = links.device
    WHERE site = :site AND run <> '{HEARD}' AND time >= coalesce(last_up, 0) - 1 AND time <= :until LIMIT :most""")
_ANY_CHANGES = f"""SELECT kind, device, run, clock,
    CASE WHEN sum(length(value)) OVER (ROWS UNBOUNDED PRECEDING) < {MOST_TEXT} THEN value END
    FROM changes WHERE site = :site"""
_CHANGES = text(f"""{_ANY_CHANGES} AND run <> '{HEARD}' AND (time <= :until OR kind = '{MEMBER}')
    AND (time >= :opened OR kind <> '{OPENING}') AND (time >= :since OR kind <> '{ATTENTION}') LIMIT :most""")
_WHILE_HEARD = "time BETWEEN :since AND :until"
_HEARD_CHANGES = text(f"{_ANY_CHANGES} AND run = '{HEARD}' AND {_WHILE_HEARD} LIMIT :most")
_HEARD_LINKS = text(f"""SELECT device, run, clock, state FROM links
    WHERE site = :site AND run = '{HEARD}' AND {_WHILE_HEARD} LIMIT :most""")
_HEARD_EVENTS = text(f"""SELECT time, seq, device, event_type, reason FROM events
    WHERE site = :site AND {_WHILE_HEARD} AND device IS NOT NULL ORDER BY time, seq LIMIT :most""")
_LOST_EVENT = text(
    "SELECT 1 FROM events WHERE site = :site AND time > :since AND time < :until AND run IS NULL LIMIT 1"
)
_BINS = text(f"""SELECT device, CASE WHEN time + seconds >= :middle THEN 1 ELSE 0 END,
    sum(glitches), sum(rs_errors), sum(rs_segments) FROM bins
    WHERE site = :site AND time BETWEEN :since - {BIN_SECONDS} AND :until AND time + seconds >= :since GROUP BY 1, 2
    LIMIT {MOST_ROWS}""")
_HEARD_END = "heard_end"
_Change = tuple[float, str, str, Any, Stretch]
"""The common clock, the kind, the device, the value, and where it lies."""


class TooLarge(HeadendError):
    def __init__(self) -> None:
        super().__init__("Its history is too large for one report. Try a shorter period.")


class SiteHistory(JournalReader):
    """It has what a report on this period needs, and no more. Raises HeadendError."""

    spans: SpansInMemory

    def __init__(
        self, connection: Connection, site: str, devices: Mapping[str, Device], since: float, until: float
    ) -> None:
        self.now, self.horizon, self._devices = time.time(), 0, devices
        self._connection, self._site = connection, site
        self._rows_left, self._began = MOST_ROWS, (monotonic(), thread_time())

        def has_lost_events(first: float, last: float) -> bool:
            return since < last and first < until and bool(self._read(_LOST_EVENT, since=first, until=last))

        self.timeline = Timeline(self._read(_RUNS), has_lost_events)
        self._runs, self.members, self.maintenance = self.timeline.runs, {}, {}
        self._rules: dict[str, tuple[ServiceRule, ...]] = {}
        self._attention: list[tuple[float, str, str, str]] = []
        self._links = defaultdict[str, list[LinkChange]](list)
        self._links.update({device: [] for device, each in devices.items() if each.has_link})
        if self._runs:
            first, last = self.clock_at(since) - MARGIN, self.clock_at(until) + MARGIN
            changes = [*self._read_fetched(first, last), *self._read_heard(first, last)]
            self._take_changes(sorted(changes, key=lambda each: (each[0], each[1] != OPENING)))
        self._check_cost(len(self._links) + len(self.members) <= 4 * limits.DEVICES)
        self.spans = SpansInMemory(self._links)
        self.counts = _Counts(connection, site, proxy(self))  # with no cycle, each site is freed before the next

    @property
    def known_until(self) -> float:
        return self._runs[-1].wall_at(self._runs[-1].ended) if self._runs else -math.inf

    def service_rules(self, device: str) -> list[tuple[float, float, ServiceRule]]:
        self._check_cost()  # a report asks this once for each link
        if not (rules := self._rules.get(device)):
            return []
        walls = [*(self.wall_at(each.clock) for each in rules), math.inf]
        return list(zip(walls, walls[1:], rules, strict=False))

    def events(
        self,
        wanted: EventFilter,
        limit: int | None = None,
        *,
        newest: bool = False,
        since: float | None = None,
        until: float | None = None,
    ) -> Iterator[Event]:
        """Only those of dead chips and of acknowledgements, and of these only their reason."""
        for clock, device, kind, reason in sorted(self._attention, key=lambda each: each[0]):
            if kind in wanted.event_types and (since or 0) <= self.wall_at(clock) < (until or math.inf):
                yield Event(0, clock, "", device, kind, f'{{"reason": "{reason}"}}')

    def _check_cost(self, is_small: bool = True) -> None:
        is_late = monotonic() > self._began[0] + MOST_SECONDS  # this clock is far cheaper to read
        if not is_small or (is_late and thread_time() > self._began[1] + MOST_SECONDS):
            raise TooLarge

    def _read(self, query: TextClause, **times: float) -> Sequence[Any]:
        rows = self._connection.execute(query, {"site": self._site, "most": self._rows_left, **times}).all()
        self._rows_left -= len(rows)
        self._check_cost(self._rows_left > 0)
        return rows

    def _read_fetched(self, first: float, last: float) -> Iterator[_Change]:
        """What came from the site's journal, between two times of the common clock."""
        stretches, near = self.timeline.stretches, self.timeline.touching(first, last)
        openings = [each for each in stretches[: near.stop] if each.run != HEARD and not each.is_continued]
        if not openings:
            return
        opened = max((each.wall for each in openings if each.began + each.shift <= first), default=0) - 1
        # By the times in the rows, which differ from the timeline's where runs overlap.
        walls = [
            each.wall + min(max(clock - each.shift, each.began), each.ended) - each.began
            for each in stretches[near.start : near.stop]
            for clock in (first, last)
        ]
        since, until = min(walls) - 1, max(walls) + 1
        self._read_links(_LINKS, since=since, until=until)
        yield from self._read_changes(_CHANGES, since=since, until=until, opened=opened)

    def _read_heard(self, first: float, last: float) -> Iterator[_Change]:
        """What the office heard at the time, where no journal has covered it."""
        near = self.timeline.touching(first, last)
        for is_heard, found in groupby(self.timeline.stretches[near.start : near.stop], lambda each: each.run == HEARD):
            if is_heard and (row := list(found)):
                since = max(row[0].began, first - row[0].shift - 2 * LONGEST_STRETCH)  # which has an opening
                until = min(row[-1].ended, last - row[-1].shift)
                self._read_links(_HEARD_LINKS, since=since, until=until)
                self._read_events(since, until)
                yield from self._read_changes(_HEARD_CHANGES, since=since, until=until)
                yield from ((each.ended + each.shift - _INSTANT, _HEARD_END, "", None, each) for each in row)

    def _read_links(self, query: TextClause, **times: float) -> None:
        links, last_run, began, ended, shift = self._links, None, 0.0, 0.0, 0.0
        for device, run, clock, state in self._read(query, **times):
            if not (run == last_run and began <= clock <= ended):
                if not (stretch := self.timeline.stretch_at(run, clock)):
                    continue
                last_run, began, ended, _, shift, _ = stretch
            links[device].append((clock + shift, clock, state))

    def _read_changes(self, query: TextClause, **times: float) -> Iterator[_Change]:
        for kind, device, run, clock, value in self._read(query, **times):
            if value is None:
                raise TooLarge
            # Where a journal goes straight on, its changes are all known, and say more than an opening.
            if (stretch := self.timeline.stretch_at(run, clock)) and not (kind == OPENING and stretch.is_continued):
                yield clock + stretch.shift, kind, device, json.loads(value), stretch

    def _read_events(self, since: float, until: float) -> None:
        """A chip that answers again gives no event for a link that is as it was before."""
        failing: dict[str, str] = {}
        for wall, seq, device, kind, reason in self._read(_HEARD_EVENTS, since=since, until=until):
            if not (stretch := self.timeline.stretch_at(HEARD, wall)):
                continue
            state = {"loss": "down", "lock": "up"}.get(kind)
            if reason in (*CHIP_FAULTS, "acknowledged"):
                self._attention.append((wall + stretch.shift, device, kind, reason))
            if kind == "error" and reason in CHIP_FAULTS:
                failing[device], state = reason, "unknown"
            elif kind == "clear" and reason in CHIP_FAULTS and failing.get(device, reason) == reason:
                state = AS_BEFORE
            if state and (device in self._links or device not in self._devices):
                self._links[device].append((wall + stretch.shift, seq, state))

    def _take_changes(self, changes: list[_Change]) -> None:
        maintenance, planned = list[tuple[float, str, float]](), list[str]()
        for clock, kind, device, value, stretch in changes:
            is_heard = stretch.run == HEARD
            if kind == ATTENTION:
                self._attention.append((clock, device, value[0], value[1]))
            elif kind == HAS_LINK:
                self._links.setdefault(device, [])
            elif kind == MEMBER:
                self._set_member(device, clock, value)
            elif kind == SERVICE:
                self._set_rule(device, clock, value, is_heard)
            elif kind == MAINTENANCE:
                maintenance.append((clock, device, value))
            elif kind == _HEARD_END:  # a camera that was off for the night must not be excused for ever
                for each in (each for each in self._rules if each in self._devices and self._devices[each].in_service):
                    self._set_rule(each, clock, (True, None), is_heard)
            elif kind == OPENING:
                self._take_opening(clock, value, is_heard)
                maintenance += [(clock, each, seconds) for each, seconds in value[MAINTENANCE].items()]
                for each, was_planned in value.get(OUTAGE, {}).items() if stretch is self.timeline.stretches[0] else ():
                    self._links[each].append((clock - _INSTANT, 0, "down"))
                    planned += [each] * was_planned
        self.maintenance = maintenance_periods(maintenance, self.wall_at)
        for device in planned:
            self.maintenance[device] = united([(-math.inf, self._runs[0].wall), *self.maintenance.get(device, ())])
        self._check_cost(all(len(each) <= MOST_OF_A_DEVICE for each in self.maintenance.values()))

    def _take_opening(self, clock: float, opening: Any, is_heard: bool) -> None:
        self._check_cost()
        for each, state in opening[LINK].items():
            self._links[each].append((clock, -1, state))
        for each in {**self.members, **opening[MEMBER]}:
            self._set_member(each, clock, opening[MEMBER].get(each))
        for each in {**self._rules, **opening[SERVICE]}:
            self._set_rule(each, clock, opening[SERVICE].get(each, (True, None)), is_heard)

    def _set_member(self, device: str, clock: float, described: tuple[str, object] | None) -> None:
        """The fleet's report has no use for a device's labels."""
        name, _, changes = self.members.get(device) or (device, {}, ())
        if len(changes) % 2 != bool(described):
            if len(changes) > MOST_OF_A_DEVICE:
                raise TooLarge
            changes = (*changes, clock)
        self.members[device] = Member(described[0][:200] if described else name, {}, changes)

    def _set_rule(self, device: str, clock: float, rule: tuple[bool | str, str | None], is_heard: bool) -> None:
        """What was heard says only whether a camera was in service just then, so it replaces no hours."""
        rules = self._rules.get(device, ())
        last = rules[-1][1:] if rules else (True, None)
        if tuple(rule) != last and not (is_heard and isinstance(last[0], str)):
            self._check_cost(len(rules) < MOST_OF_A_DEVICE)
            self._rules[device] = (*rules, ServiceRule(clock, *rule))


class _Counts(CountReader):
    def __init__(self, connection: Connection, site: str, reader: JournalReader) -> None:
        self._connection, self._site, self._reader = connection, site, reader

    def halves(self, began: float, ended: float) -> dict[tuple[str, int], Count]:
        if began >= ended:
            return {}
        since, middle, until = map(self._reader.wall_at, (began, (began + ended) / 2, ended - 1e-6))
        rows = self._connection.execute(_BINS, {"site": self._site, "since": since, "middle": middle, "until": until})
        return {(device, half): Count(*map(int, counts)) for device, half, *counts in rows}
