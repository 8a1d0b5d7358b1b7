"""Which faults share a cause. It decides that for each pending problem, and then releases it."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from functools import cache

from headend.alarms import wording
from headend.alarms.groups import Groups
from headend.alarms.problems import SPREAD, Problems, common_acknowledgement
from headend.journal.events import EventDraft
from headend.journal.instants import Instant
from headend.journal.problems import Change, Incident, Problem
from headend.journal.records import Store
from headend.support import wire
from headend.support.payloads import Json
from headend.support.selectors import natural_order

MOST_STILL_DOWN = 2
"""An incident may end with this many of its devices still down."""


class Incidents:
    def __init__(
        self, store: Store[Incident], problems: Problems, name: wording.Name, record: Callable[[EventDraft], Json]
    ) -> None:
        """`record` puts an event of the site in the journal."""
        self.open, self.groups = store, Groups({}, ())
        self.deadline = math.inf
        """When `advance` next has something to do."""
        self._problems, self._name, self._record = problems, name, record
        self._listed: dict[str, wire.Incident] = {}
        problems.changed_incidents.update(store)

    def advance(self, now: Instant) -> list[Problem]:
        """Returns the problems whose wait is over."""
        self.deadline = math.inf
        by_site: dict[str, list[Problem]] = defaultdict(list)
        for problem in self._problems.pending():
            by_site[self.groups.site_of(problem.device)].append(problem)
        decided = (each for pending in by_site.values() for each in self._decide(pending, now))
        released = [self._problems.release(problem, subject, now) for problem, subject in decided]
        failing = cache(lambda: {each.device for each in self._problems.pending() if each.is_fault})
        for subject, incident in self.open.items():
            if incident.closing or subject in self._problems.changed_incidents:
                self._close_if_over(subject, incident, failing, now)
        return list(filter(None, released))

    def down(self, subject: str) -> list[Problem]:
        """A link that flaps counts as down, or each of its drops would be an incident."""
        members = self._problems.in_incident.get(subject, {}).values()
        return [each for each in members if self._problems.ends_at(each) == math.inf]

    def is_few(self, count: int) -> bool:
        """Whether an incident can end with this many devices still down."""
        return count <= min(MOST_STILL_DOWN, self._problems.config.min_devices - 1)

    def describe(self, subject: str, faults: Collection[Problem]) -> str:
        return wording.incident(subject, faults, len(self.groups.members(subject)))

    def listing(self) -> list[wire.Incident]:
        """The open ones, as they are published. Only those that have changed are worded anew."""
        changed = self._problems.changed_incidents
        self._listed = {
            subject: self._list(subject) if subject in changed or subject not in self._listed else self._listed[subject]
            for subject in self.open
        }
        return list(self._listed.values())

    def _decide(self, problems: list[Problem], now: Instant) -> Iterator[tuple[Problem, str | None]]:
        wait, pending = self._problems.wait, {each.key: each for each in problems}
        if not self._has_come(min((each.pending or now).monotonic for each in problems) + wait, now):
            return
        while found := self._best_group([each for each in pending.values() if each.is_fault]):
            subject, faults = found
            waits = [pending.pop(each.key).pending or now for each in faults]
            first, last = (pick(each.monotonic for each in waits) for pick in (min, max))
            # It waits while more keep coming, so that one message has them all, but not for ever.
            if self._has_come(min(max(first + wait, last + SPREAD), first + 2 * wait + SPREAD), now):
                self._join(subject, faults, now)
                yield from ((each, subject) for each in faults)
        for problem in pending.values():
            if self._has_come((problem.pending or now).monotonic + wait, now):
                yield problem, problem.incident

    def _best_group(self, faults: list[Problem]) -> tuple[str, list[Problem]] | None:
        """The group with the most of these faults, and then with the largest share of its devices down.

        A few faults are enough for a group that is an incident already, or that explains an open one better.
        """
        by_subject: dict[str, list[Problem]] = defaultdict(list)
        for fault in faults:
            for subject in self.groups.subjects(fault.device):
                by_subject[subject].append(fault)
        ranks = {}
        for subject, new in by_subject.items():
            count, all_down = len(_devices(new)), len(_devices(new, self.down(subject), self._explained(subject, new)))
            if subject in self.open or all_down >= self._problems.config.min_devices:
                ranks[subject] = count, all_down / len(self.groups.members(subject))
        best = max(ranks, key=ranks.__getitem__, default=None)
        return (best, by_subject[best]) if best else None

    def _explained(self, subject: str, new: list[Problem]) -> list[Problem]:
        """The faults of other open incidents that lie within this group, where it is at least as likely a cause."""
        members, found = self.groups.members(subject), []
        for other in self.groups.beside(subject, self.open):
            if members.issuperset(down := _devices(faults := self.down(other))):
                share = len(down | _devices(new, self.down(subject))) / len(members)
                found += faults if share * len(self.groups.members(other)) >= len(down) else []
        return found

    def _join(self, subject: str, new: list[Problem], now: Instant) -> None:
        explained = self._explained(subject, new)
        for fault in explained:
            self._problems.put(replace(fault, incident=subject))
        for other in {each.incident or "" for each in explained}:
            self._close(
                other, now, f"The devices {wording.group(other)} are now part of the incident {wording.group(subject)}"
            )
        faults = [*explained, *new]
        if incident := self.open.get(subject):
            incident = replace(
                incident, devices=tuple(sorted({*incident.devices, *devices_of(faults)}, key=natural_order))
            )
        else:
            since = min(((each.repeat or each.start).at for each in faults), key=lambda each: each.monotonic)
            details = {"subject": subject, "devices": devices_of(faults), "since": since.time}
            event = self._record(EventDraft("error", "incident", "major", self.describe(subject, faults), details))
            incident = Incident(Change(event, now), since, tuple(devices_of(faults)))
        self.open.put(subject, incident)

    def _close_if_over(
        self, subject: str, incident: Incident, failing: Callable[[], set[str | None]], now: Instant
    ) -> None:
        """`failing` gives the devices whose faults are pending."""
        problems, down = self._problems, {each.device for each in self.down(subject)}
        closing = (incident.closing or now) if self.is_few(len(down)) else None
        self.open.put(subject, replace(incident, closing=closing), lazily=True)
        if closing and self._has_come(closing.monotonic + problems.wait, now):
            joining = failing() & self.groups.members(subject)
            is_unsure = any(each.device in problems.unsure for each in problems.in_incident[subject].values())
            if self.is_few(len(down | joining)) and not is_unsure:
                self._close(subject, now)

    def _close(self, subject: str, now: Instant, message: str = "") -> None:
        incident, members = self.open[subject], list(self._problems.in_incident[subject].values())
        ended = max(each.monotonic for each in (incident.closing or now, *(each.changed for each in members)))
        seconds, down, left = ended - incident.since.monotonic, list[str](), defaultdict[str, list[str]](list)
        for device in incident.devices:
            if (ending := self.groups.ending(device)) != "recovered":
                left[ending].append(self._name(device))
            elif (fault := self._problems.fault_of(device)) and not fault.end:
                down.append(self._name(device))
        message = message or wording.incident_end(subject, len(incident.devices), down, left, seconds)
        details = {"subject": subject, "devices": list(incident.devices), "down_seconds": round(seconds, 3)}
        self._record(EventDraft("clear", "incident", "cleared", message, details))
        for fault in members:
            self._problems.put(replace(fault, incident=None))
        self.open.put(subject, None)

    def _list(self, subject: str) -> wire.Incident:
        """It stays open for a moment after the last recovery, in case that does not hold."""
        incident, down = self.open[subject], self.down(subject)
        devices, acknowledged = devices_of(down) or list(incident.devices), common_acknowledgement(down)
        size = max(len(devices), len(self.groups.members(subject)))
        recovering = f"{len(devices)} of {size} devices {wording.group(subject)} are recovering"
        return {
            "subject": subject,
            "since": incident.since.time,
            "message": self.describe(subject, down) if down else recovering,
            "advice": wording.what_to_check(down or self._problems.in_incident[subject].values()),
            "devices": devices,
            "acknowledged": acknowledged.shown if acknowledged else None,
            "maintenance": all(map(self._problems.is_muted, devices)),
        }

    def _has_come(self, due: float, now: Instant) -> bool:
        if now.monotonic < due:
            self.deadline = min(self.deadline, due)
        return now.monotonic >= due


def devices_of(problems: Iterable[Problem]) -> list[str]:
    return sorted(_devices(problems), key=natural_order)


def _devices(*lists: Iterable[Problem]) -> set[str]:
    return {each.device for problems in lists for each in problems if each.device}
