"""One recipient's record of what it has been told. Its next message is the difference from what is wrong."""

import copy
import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import TypeVar

from headend.alarms.incidents import Incidents, devices_of
from headend.alarms.messages import Composer, Message
from headend.alarms.problems import FLAPPING, SPREAD, Problems
from headend.config.outputs import OutputConfig
from headend.journal.instants import Instant
from headend.journal.problems import LINK, Acknowledgement, Change, Problem
from headend.journal.records import Store
from headend.journal.told import Entry, ToldIncident, ToldStores
from headend.support.hours import Calendar
from headend.support.log import log

T = TypeVar("T")
LONGEST_ROW = 5
"""Of one device's faults that come and go while they cannot be told, so many are kept, and the rest counted."""


@dataclass(frozen=True)
class Facts:
    """What every ledger reads, and none changes."""

    problems: Problems
    incidents: Incidents
    composer: Composer
    calendar: Calendar


class Ledger:
    def __init__(self, recipient: str, output: str, config: OutputConfig, stores: ToldStores, facts: Facts) -> None:
        self.output, self.config = output, config
        self._prefix, self._stores, self._is_saved = f"{recipient}/", stores, True
        self._problems, self._incidents, self._composer = facts.problems, facts.incidents, facts.composer
        self._entries, self._told_incidents = self._own(stores.entries), self._own(stores.incidents)
        self._waiting = {key for key, row in self._entries.items() if row[0].is_waiting}
        self._told_in = _by_incident(self._entries)
        self._calendar = facts.calendar
        self._deferred: dict[str, float] = {}
        """By key, when to offer a problem again that waits for `hours` or `escalate_after`."""
        self.deadline = math.inf
        """The earliest of those."""

    @property
    def backlog(self) -> int:
        """How many problems have a start or an end that waits."""
        return sum(each.is_waiting for key in self._waiting for each in self._entries[key])

    @property
    def is_behind(self) -> bool:
        return bool(self._waiting)

    def on_duty_from(self, now: Instant) -> float:
        """Now, or outside its `hours` the next minute, which is when to ask again."""
        is_on_duty = self.config.hours is None or self._calendar.is_within(self.config.hours, now.wall)
        return now.monotonic if is_on_duty else now.monotonic + 60 - now.wall % 60

    def offer(self, problem: Problem, now: Instant) -> None:
        """The one filter. It decides only whether a start is told: what has been told stays so until it ends."""
        *before, entry = self._row(problem)
        if entry.told == problem.start.event["id"]:
            return
        if not self._passes(problem):
            log.debug("Not told: the output's filters leave it out", problem=problem.key, output=self.output)
        elif (until := self._deferred_until(problem, now)) > now.monotonic:
            if problem.key not in self._deferred:
                log.debug("Not told yet: it waits for hours or escalate_after", problem=problem.key, output=self.output)
            self._deferred[problem.key], self.deadline = until, min(self.deadline, until)
        else:
            log.debug("To be told", problem=problem.key, output=self.output, incident=problem.incident)
            incident = entry.incident if entry.told or not self.config.takes_incidents else problem.incident
            self._put(problem.key, [*before, replace(entry, is_due=True, incident=incident)])

    def advance(self, now: Instant) -> None:
        """Offers again what has waited. What is over by then, or has been acknowledged, is never told."""
        if now.monotonic >= self.deadline:
            for key in [key for key, until in self._deferred.items() if until <= now.monotonic]:
                if self._problems.can_be_told(problem := self._problems[key]):
                    self.offer(problem, now)
                if self._deferred[key] <= now.monotonic:
                    del self._deferred[key]
            self.deadline = min(self._deferred.values(), default=math.inf)

    def announce(self, notice: Problem, now: Instant) -> None:
        config, is_due = self.config, self._deferred_until(notice, now) <= now.monotonic
        if is_due and config.takes_change(notice.reason) and config.watches(None):
            self._put(notice.key, [*self._entries.get(notice.key, ()), Entry(notice.id, ended=notice)][-LONGEST_ROW:])

    def acknowledge(self, problem: Problem, given: Acknowledgement) -> None:
        """Whoever is told of the problem hears of it. An escalation that has not gone out yet is called off."""
        if self.config.escalate_after:
            self._change(problem, lambda entry: replace(entry, is_due=False) if entry.told else None)
        if self.config.takes_change("acknowledged") and self.config.watches(problem.device):
            self._change(problem, lambda entry: replace(entry, acknowledged=given))

    def end(self, problem: Problem) -> None:
        self._deferred.pop(problem.key, None)
        *before, entry = row = self._row(problem)
        if tuple(row) == self._entries.get(problem.key):
            row = [*before, replace(entry, ended=problem, is_left_over=False, acknowledged=None)]
            if len(row) > LONGEST_ROW:  # the first may be on its way
                row[1:3] = [replace(row[2], earlier=row[1].earlier + 1 + row[2].earlier)]
            self._put(problem.key, row)

    def next_messages(self, now: Instant, *, singly: bool = False, refused: Container[str] = ()) -> Iterator[Message]:
        """The first thing to say of each problem that waits, oldest first. Most are worded only when they are taken.

        `singly` begins no incident. `refused` has the ids of messages that wait, and hold up no others.
        """
        firsts = [(self._entries[key][0], self._problem(key)) for key in sorted(self._waiting)]
        due: dict[str | None, list[Problem]] = defaultdict(list)
        ended: dict[str | None, list[Problem]] = defaultdict(list)
        acknowledged: dict[tuple[str, str | None], list[Problem]] = defaultdict(list)
        messages, given = [], {}
        for entry, problem in firsts:
            if entry.is_due:
                due[None if singly else entry.incident].append(problem)
            elif entry.ended:
                ended[entry.incident if entry.incident in self._told_incidents else None].append(problem)
            elif entry.acknowledged:
                given[who := (entry.acknowledged.by, entry.acknowledged.note)] = entry.acknowledged
                acknowledged[who].append(problem)
            else:
                messages.append(self._composer.reminder(self._composer.start(problem, now), now))
        messages += [self._composer.acknowledgement(given[who], each, now) for who, each in acknowledged.items()]
        for later in [each for each in due if each and self._ended_before(each, ended[each], due[each])]:
            del due[later]
        starts, ends = list[Problem](), ended[None]
        for subject, problems in due.items():
            if subject and (message := self._incident_start(subject, problems := self._first_of(subject, problems))):
                messages.append(message)
            else:
                starts += problems
        for subject in sorted(self._told_incidents.keys() - due.keys()):
            if self._is_end_coming(subject, ended[subject], now):
                continue
            if message := self._incident_end(subject, ended[subject], now):
                messages.append(message)
            else:
                ends += ended[subject]
        return heapq.merge(
            sorted((each for each in messages if each.event["id"] not in refused), key=_time_of),
            (self._composer.start(each, now) for each in _in_order(starts, attrgetter("start"), refused)),
            (
                self._composer.end(each, self._entries[each.key][0].earlier)
                for each in _in_order(ends, attrgetter("end"), refused)
            ),
            key=_time_of,
        )

    def all_messages(self, now: Instant) -> tuple[list[Message], int]:
        """All that waits, in order, and the number of problems that the recipient would then know to be open."""
        draft, found = copy.copy(self), list[Message]()
        draft._entries, draft._told_incidents = dict(self._entries), dict(self._told_incidents)
        draft._waiting, draft._told_in, draft._is_saved = set(self._waiting), _by_incident(self._entries), False
        while messages := list(draft.next_messages(now)):
            found += messages
            for message in messages:
                draft.record(message, now)
        return found, len(draft._entries)

    def is_partial_end(self, message: Message) -> bool:
        """It ends one fault of an incident that goes on."""
        return not message.incident and any(self._entries[each.key][0].incident for each in message.ends)

    def unattended(self) -> Iterator[tuple[Entry, Problem]]:
        """What has been told and is still wrong, with nobody known to be on it."""
        for key, (entry, *_) in self._entries.items():
            if entry.told and not entry.ended:
                problem = self._problems[key]
                is_wanted = self.config.watches(problem.device)  # a site may have passed to another customer
                if is_wanted and not (problem.acknowledged or self._problems.is_muted(problem.device)):
                    yield entry, problem

    def reminder(self, unattended: Sequence[tuple[Entry, Problem]], now: Instant) -> Message:
        by_incident: dict[str | None, list[Problem]] = defaultdict(list)
        for entry, problem in unattended:
            by_incident[entry.incident].append(problem)
        starts = [self._composer.start(each, now) for each in by_incident.pop(None, ())]
        for subject, faults in by_incident.items():
            starts.append(self._composer.incident_start(subject or "", faults, devices_of(faults), is_first=True))
        parts = [self._composer.reminder(each, now) for each in starts]
        return parts[0] if len(parts) == 1 else self._composer.reminders(parts, now)

    def record(self, message: Message, now: Instant) -> None:
        """It has been delivered. Its problems may have changed meanwhile."""
        for part in message.parts:
            self.record(part, now)
        if message.parts:
            return
        for problem in message.starts:
            self._keep_if_called_off(problem)
            self._change(problem, partial(self._told, problem, message.incident, now))
        for problem in message.ends:
            self._change(problem, lambda entry: None)
        for problem in message.acknowledges:
            self._change(problem, partial(replace, acknowledged=None))
        if (subject := message.incident) and message.starts:
            told = self._told_incidents.get(subject, ToldIncident(message.at, ()))
            self._put_incident(
                subject, replace(told, devices=tuple(dict.fromkeys([*told.devices, *message.event["devices"]])))
            )
        elif subject:
            self._put_incident(subject, None)
            for key, entry in self._members(subject):
                # A program that keeps each camera's state would take the incident's end for that of all its faults.
                is_left_over = not (self.config.is_for_people or entry.ended)
                self._put(key, [replace(entry, incident=None, is_left_over=is_left_over), *self._entries[key][1:]])

    def give_up(self, message: Message, now: Instant) -> bool:
        """Tells whether it has. What is still wrong is never given up, and a start that is takes its end with it."""
        for problem in () if message.event.get("reminder") else message.starts:
            entry = next((each for each in self._entries.get(problem.key, ()) if each.problem == problem.id), None)
            if entry and not entry.ended:
                return False
            if not (entry and entry.told):
                self._change(problem, lambda entry: None)
                return True
        self.record(message, now)
        return True

    def correct_times(self) -> None:
        """After the journal has corrected its own."""
        self._entries, self._told_incidents = self._own(self._stores.entries), self._own(self._stores.incidents)
        self._deferred, self.deadline = dict.fromkeys(self._deferred, -math.inf), -math.inf

    def inherit(self, other: "Ledger") -> None:
        """Takes over those of another's entries that pass this output's filters."""
        for key, row in other._entries.items():
            if self._passes(other._problem(key), row[0].incident):
                self._put(key, row)
        for subject, told in other._told_incidents.items():
            if self.config.takes_incidents and (devices := tuple(filter(self.config.watches, told.devices))):
                self._put_incident(subject, replace(told, devices=devices))

    def discard(self) -> None:
        for key in list(self._entries):
            self._put(key, [])
        for subject in list(self._told_incidents):
            self._put_incident(subject, None)
        self._is_saved = False

    def _passes(self, problem: Problem, incident: str | None = None) -> bool:
        link = self._problems.of(problem.device).get(LINK) if problem.name == FLAPPING else None
        if link and (link.pending or link.key in self._entries) and self._passes(link):
            return False  # the link's own fault says it
        in_incident = (incident or problem.incident) and self.config.takes_in_incident(problem.device, problem.reason)
        return bool(in_incident) or self._passes_alone(problem)

    def _deferred_until(self, problem: Problem, now: Instant) -> float:
        if wait := self.config.escalate_after:
            until = math.inf if problem.acknowledged else (problem.released or problem.since).monotonic + wait
            if until > now.monotonic:
                return until
        return self.on_duty_from(now)

    def _passes_alone(self, problem: Problem) -> bool:
        return self.config.takes(self.output, problem.start.event)

    def _ended_before(self, subject: str, ended: list[Problem], due: list[Problem]) -> bool:
        """Whether the incident that was told was over before these faults began, as it can be after an outage."""
        if not ended or subject in self._incidents.open or len(ended) < len(self._members(subject)):
            return False
        return max(each.changed.monotonic for each in ended) < min(each.start.at.monotonic for each in due)

    def _first_of(self, subject: str, problems: list[Problem]) -> list[Problem]:
        """What is still down in an open incident, or else the faults of its earliest spell. The others follow."""
        if subject in self._incidents.open and (down := [each for each in problems if not each.end]):
            return down
        spell, until = list[Problem](), -math.inf
        for problem in sorted(problems, key=lambda each: each.start.at.monotonic):
            if spell and problem.start.at.monotonic > until + self._problems.wait:
                break
            spell.append(problem)
            until = max(until, problem.end.at.monotonic if problem.end else math.inf)
        return spell

    def _incident_start(self, subject: str, problems: list[Problem]) -> Message | None:
        """Several faults of one incident are one message. So is the one that has brought a better explanation."""
        incident, is_first = self._incidents.open.get(subject), subject not in self._told_incidents
        named = devices_of(problems)
        if incident and is_first and set(named) <= set(opening := incident.start.event["devices"]):
            others = [
                each for each in self._incidents.down(subject) if each.device in opening and self._row(each)[-1].told
            ]
            named = devices_of([*problems, *others])
        if len(named) == 1 and all(map(self._passes_alone, problems)):
            return None
        return self._composer.incident_start(subject, problems, named, is_first)

    def _is_end_coming(self, subject: str, ended: list[Problem], now: Instant) -> bool:
        """Whether to wait for more ends. Faults that are mended together end a moment apart."""
        incident = self._incidents.open.get(subject)
        if incident and not ended:
            return True
        longest = min(map(self._problems.ends_at, ended), default=math.inf) + 2 * SPREAD
        soon = min(now.monotonic + SPREAD, longest)
        is_more_coming = any(self._problems.ends_at(each) <= soon for each in self._lasting(subject))
        is_closing = bool(incident and incident.closing)
        return (is_more_coming or is_closing) and all(len(self._entries[each.key]) == 1 for each in ended)

    def _incident_end(self, subject: str, ended: list[Problem], now: Instant) -> Message | None:
        """If the incident is over for this recipient."""
        told, lasting = self._told_incidents[subject], self._lasting(subject)
        devices = [*told.devices, *filter(self.config.watches, devices_of(self._incidents.down(subject)))]
        down = {device: fault for device in devices if (fault := self._still_wrong(device, subject))}
        for earlier in ended:  # to call a device still down for what is never told would leave that without an end
            fault = down.get(device := earlier.device or "")
            if fault and fault.changed.monotonic > earlier.changed.monotonic and self._stays_untold(fault):
                del down[device]
        if subject in self._incidents.open:
            is_over = not (lasting or down)
        else:
            is_few = self._incidents.is_few(len(devices_of(lasting)))
            is_over = not lasting or (is_few and len(down) < len(told.devices))
        return self._composer.incident_end(subject, told, ended, down, now) if is_over else None

    def _stays_untold(self, fault: Problem) -> bool:
        is_entered = any(each.problem == fault.id for each in self._entries.get(fault.key, ()))
        return not is_entered and (self._problems.is_muted(fault.device) or not self._passes(fault))

    def _lasting(self, subject: str) -> list[Problem]:
        return [self._problems[key] for key, entry in self._members(subject) if not entry.ended]

    def _still_wrong(self, device: str, subject: str) -> Problem | None:
        """A fault that has only just recovered counts if the incident's end does not stand for its end."""
        fault = self._problems.fault_of(device) if self._incidents.groups.ending(device) == "recovered" else None
        if fault and fault.end and not fault.is_intermittent:
            return (
                fault
                if any(each.incident == subject for each in self._entries.get(fault.key, ()) if not each.ended)
                else None
            )
        return fault

    def _told(self, problem: Problem, subject: str | None, now: Instant, entry: Entry) -> Entry:
        latest = entry.ended or self._problems[problem.key]
        return replace(
            entry,
            told=problem.start.event["id"],
            told_at=now,
            is_due=entry.is_due and latest.start.event["id"] != problem.start.event["id"] and not latest.pending,
            incident=subject or (entry.incident if entry.told else None),
            is_left_over=False,
        )

    def _keep_if_called_off(self, told: Problem) -> None:
        """An escalation that was acknowledged on its way has been told after all, and so needs its end."""
        problem = self._problems.of(told.device).get(told.name)
        if problem and problem.id == told.id and tuple(row := self._row(problem)) != self._entries.get(told.key):
            given = problem.acknowledged if self.config.takes_change("acknowledged") else None
            self._put(told.key, [*row[:-1], Entry(told.id, acknowledged=given)])

    def _members(self, subject: str) -> list[tuple[str, Entry]]:
        return [(key, self._entries[key][0]) for key in self._told_in.get(subject, ())]

    def _problem(self, key: str) -> Problem:
        return self._entries[key][0].ended or self._problems[key]

    def _row(self, problem: Problem) -> list[Entry]:
        """Its key's entries, with its own last."""
        row = list(self._entries.get(problem.key, ()))
        return row if row and row[-1].problem == problem.id else [*row, Entry(problem.id)]

    def _change(self, problem: Problem, change: Callable[[Entry], Entry | None]) -> None:
        row = (change(each) if each.problem == problem.id else each for each in self._entries.get(problem.key, ()))
        self._put(problem.key, list(filter(None, row)))

    def _put(self, key: str, row: Sequence[Entry]) -> None:
        row = tuple(each for each in row if not self._has_unwanted_end(each))
        if (before := _told_incident(self._entries.get(key, ()))) != (after := _told_incident(row)):
            if before:
                del self._told_in[before][key]
            if after:
                self._told_in[after][key] = None
        self._write(self._entries, self._stores.entries, key, row or None)
        (self._waiting.add if row and row[0].is_waiting else self._waiting.discard)(key)

    def _has_unwanted_end(self, entry: Entry) -> bool:
        """A notice has none, and `event_types` may ask for starts only."""
        if entry.is_due or entry.incident or not entry.ended:
            return False
        if entry.ended.is_notice or self.config.event_types is None:
            return entry.ended.is_notice
        return ("lock" if entry.ended.name == LINK else "clear") not in self.config.event_types

    def _put_incident(self, subject: str, told: ToldIncident | None) -> None:
        self._write(self._told_incidents, self._stores.incidents, subject, told)

    def _write(self, own: dict[str, T], store: Store[T], key: str, value: T | None) -> None:
        if value is None:
            own.pop(key, None)
        else:
            own[key] = value
        if self._is_saved:
            store.put(self._prefix + key, value, lazily=True)

    def _own(self, store: Store[T]) -> dict[str, T]:
        return {key.removeprefix(self._prefix): each for key, each in store.items() if key.startswith(self._prefix)}


def _told_incident(row: Sequence[Entry]) -> str | None:
    return row[0].incident if row and row[0].told else None


def _by_incident(entries: Mapping[str, Sequence[Entry]]) -> dict[str, dict[str, None]]:
    """The keys that have been told as part of each incident. An office can have a thousand incidents at once."""
    found: dict[str, dict[str, None]] = defaultdict(dict)
    for key, row in entries.items():
        if subject := _told_incident(row):
            found[subject][key] = None
    return found


def _in_order(
    problems: Iterable[Problem], change: Callable[[Problem], Change], refused: Container[str]
) -> list[Problem]:
    wanted = (each for each in problems if change(each).event["id"] not in refused)
    return sorted(wanted, key=lambda each: change(each).at.monotonic)


def _time_of(message: Message) -> float:
    return message.at.monotonic
