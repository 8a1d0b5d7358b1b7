"""One site's history in the database, in the form of its own journal, so that the same code makes both reports."""

import json
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any

from sqlalchemy import Connection, text

from headend.history.faults import CHIP_FAULTS
from headend.journal.counts import BIN_SECONDS, Count, CountReader
from headend.journal.events import Event, EventFilter
from headend.journal.pages import LINK, MAINTENANCE, MEMBER, OPENING, SERVICE
from headend.journal.reader import JournalReader
from headend.journal.roster import Member, ServiceRule, maintenance_periods
from headend.journal.spans import UNDECIDED
from headend.office.history.rows import ATTENTION, HEARD
from headend.office.history.spans import SpansInMemory
from headend.office.history.timeline import Timeline
from headend.support.payloads import to_json

MARGIN = 120.0
"""A report looks a little beyond its period, to see when a camera came up after its night."""

_RUNS = text("SELECT run, began, ended, wall_offset FROM runs WHERE site = :site")
# An outage that goes on at the start of the period is read from its own start.
_LINKS = text("""SELECT links.device, run, clock, state FROM links LEFT JOIN (
        SELECT device, max(time) AS last_up FROM links WHERE site = :site AND state = 'up' AND time < :since GROUP BY 1
    ) AS earlier ON earlier.device = links.device
    WHERE site = :site AND time >= coalesce(last_up, 0) AND time <= :until""")
_CHANGES = text(f"""SELECT kind, device, run, clock, value FROM changes WHERE site = :site AND time <= :until
    AND (time >= :opened OR kind NOT IN ('{OPENING}', '{ATTENTION}'))""")
_HEARD_EVENTS = text("""SELECT time, device, event_type, reason FROM events
    WHERE site = :site AND time > :since AND time <= :until AND device IS NOT NULL ORDER BY time, seq""")
_LOST_EVENT = text(
    "SELECT 1 FROM events WHERE site = :site AND time > :since AND time < :until AND run IS NULL LIMIT 1"
)
_BINS = text(f"""SELECT device, CASE WHEN time + seconds >= :middle THEN 1 ELSE 0 END,
    sum(glitches), sum(rs_errors), sum(rs_segments) FROM bins
    WHERE site = :site AND time BETWEEN :since - {BIN_SECONDS} AND :until AND time + seconds >= :since GROUP BY 1, 2""")


class SiteHistory(JournalReader):
    """It has what a report on this period needs, and no more."""

    def __init__(self, connection: Connection, site: str, since: float, until: float) -> None:
        self.now, self.horizon, self._site = time.time(), 0, {"site": site}

        def has_lost_events(first: float, last: float) -> bool:
            between = {**self._site, "since": first, "until": last}
            return since < last and first < until and connection.execute(_LOST_EVENT, between).first() is not None

        timeline = Timeline(connection.execute(_RUNS, self._site).tuples().all(), has_lost_events)
        self.timeline, self._runs = timeline, timeline.runs
        # Each stretch begins with an opening, except one that the office has heard go on from a site's journal.
        earlier = [each.wall for each in timeline.stretches if each.wall <= since]
        opened = min(earlier[-2:], default=0) - 1
        period = {**self._site, "since": since - MARGIN, "until": until + MARGIN, "opened": opened}
        links = defaultdict[str, list[tuple[float, str]]](list)
        for device, run, clock, state in connection.execute(_LINKS, period).all():
            if stretch := timeline.stretch_at(run, clock):
                links[device].append((clock + stretch.shift, state))
        changes = [
            (clock + stretch.shift, kind, device, json.loads(value))
            for kind, device, run, clock, value in connection.execute(_CHANGES, period)
            if (stretch := timeline.stretch_at(run, clock))
        ]
        self._attention: list[tuple[float, str, str, str]] = []
        self._take_changes(sorted(changes, key=lambda each: (each[0], each[1] != OPENING)), links)
        for stretch in timeline.stretches:
            if stretch.run == HEARD and stretch.ended >= opened and stretch.began < until:
                rows = connection.execute(_HEARD_EVENTS, {**self._site, "since": stretch.began, "until": stretch.ended})
                self._take_heard(((wall + stretch.shift, *rest) for wall, *rest in rows), links)
        self.spans: SpansInMemory = SpansInMemory(
            {device: sorted(each, key=itemgetter(0)) for device, each in links.items()}
        )
        self.counts = _Counts(connection, site, self.wall_at)

    @property
    def known_until(self) -> float:
        return self._runs[-1].wall_at(self._runs[-1].ended) if self._runs else -math.inf

    def service_rules(self, device: str) -> list[tuple[float, float, ServiceRule]]:
        rules = self._rules.get(device, ())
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
        for clock, device, kind, reason in sorted(self._attention):
            if kind in wanted.event_types and (since or 0) <= self.wall_at(clock) < (until or math.inf):
                yield Event(0, clock, "", device, kind, to_json({"reason": reason}))

    def _take_changes(
        self, changes: list[tuple[float, str, str, Any]], links: dict[str, list[tuple[float, str]]]
    ) -> None:
        self.members, self._rules = {}, dict[str, tuple[ServiceRule, ...]]()
        maintenance = []
        for clock, kind, device, value in changes:
            if kind == OPENING:
                for each, state in value[LINK].items():
                    links[each].insert(0, (clock, state))
                for each in {*self.members, *value[MEMBER]}:
                    self._set_member(each, clock, value[MEMBER].get(each))
                for each in {*self._rules, *value[SERVICE]}:
                    self._set_rule(each, clock, value[SERVICE].get(each, (True, None)))
                maintenance += [(clock, each, seconds) for each, seconds in value[MAINTENANCE].items()]
            elif kind == MEMBER:
                self._set_member(device, clock, value)
            elif kind == SERVICE:
                self._set_rule(device, clock, value)
            elif kind == MAINTENANCE:
                maintenance.append((clock, device, value))
            else:
                self._attention.append((clock, device, value[0], value[1]))
        self.maintenance = maintenance_periods(maintenance, self.wall_at)

    def _set_member(self, device: str, clock: float, described: tuple[str, dict[str, str]] | None) -> None:
        old = self.members.get(device, Member(device, {}, ()))
        changes = old.changes if old.is_present == bool(described) else (*old.changes, clock)
        self.members[device] = Member(*(described or old[:2]), changes)

    def _set_rule(self, device: str, clock: float, rule: tuple[bool | str, str | None]) -> None:
        rules = self._rules.get(device, ())
        if tuple(rule) != (rules[-1][1:] if rules else (True, None)):
            self._rules[device] = (*rules, ServiceRule(clock, *rule))

    def _take_heard(self, events: Iterator[tuple[Any, ...]], links: dict[str, list[tuple[float, str]]]) -> None:
        """A chip that answers again gives no event for a link that is as it was before."""
        failing: dict[str, str] = {}
        for clock, device, kind, reason in events:
            if reason in (*CHIP_FAULTS, "acknowledged"):
                self._attention.append((clock, device, kind, reason))
            if device not in links:
                continue
            if kind in ("loss", "lock"):
                links[device].append((clock, "down" if kind == "loss" else "up"))
            elif kind == "error" and reason in CHIP_FAULTS:
                failing[device] = reason
                links[device].append((clock, "unknown"))
            elif kind == "clear" and reason in CHIP_FAULTS and failing.get(device, reason) == reason:
                known = [each for each in links[device] if each[0] <= clock and each[1] in ("up", "down")]
                links[device].append((clock, max(known, default=(0, UNDECIDED))[1]))


class _Counts(CountReader):
    def __init__(self, connection: Connection, site: str, wall_at: Callable[[float], float]) -> None:
        self._connection, self._site, self._wall_at = connection, site, wall_at

    def halves(self, began: float, ended: float) -> dict[tuple[str, int], Count]:
        if began >= ended:
            return {}
        since, middle, until = map(self._wall_at, (began, (began + ended) / 2, ended - 1e-6))
        rows = self._connection.execute(_BINS, {"site": self._site, "since": since, "middle": middle, "until": until})
        return {(device, half): Count(*map(int, counts)) for device, half, *counts in rows}
