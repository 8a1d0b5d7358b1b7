"""Decides what is told, and when: a fault by itself, many as one incident, and nothing during maintenance."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from headend.alarms.groups import Groups
from headend.config.incidents import IncidentsConfig
from headend.journal.instants import Instant
from headend.journal.problems import Acknowledgement, Incident, Maintenance, Problem, ProblemStores, Trouble

FAULT = "fault"
NO_ANSWER, LOSS, FLAPPING, ALARM = "no_answer", "loss", "flapping", "alarm"
SPREAD = 1.25
"""Chips that die together are noticed up to a second apart."""
MOST_STILL_DOWN = 2
"""An incident may end with this many of its devices still down."""
STILL_DOWN = "still_down"
"""In place of a kind that was told: the end of its incident has named it, so its own end is told too."""


@dataclass(frozen=True)
class Began:
    key: str
    problem: Problem


@dataclass(frozen=True)
class Ended:
    key: str
    problem: Problem


@dataclass(frozen=True)
class OpenIncident:
    subject: str
    since: Instant
    faults: dict[str, Problem]
    """By device, those that have not recovered. If all have, and it is about to end, it is all of them."""
    group_size: int

    @property
    def acknowledged(self) -> Acknowledgement | None:
        return _common_acknowledgement(self.faults.values())


@dataclass(frozen=True)
class ClosedIncident:
    subject: str
    incident: Incident
    still_down: list[str]


@dataclass(frozen=True)
class MaintenanceOver:
    device: str


Outcome = Began | Ended | OpenIncident | ClosedIncident | MaintenanceOver


def problem_key(device: str | None, name: str) -> str:
    return f"{device or ''}/{name}"


class Engine:
    """All that must outlast a restart is in `stores`. Its timers do not: after a restart they begin again."""

    def __init__(self, stores: ProblemStores, groups: Groups, config: IncidentsConfig, now: float) -> None:
        self.groups, self.config = groups, config
        self.deadline = now
        """When `advance` next has something to do."""
        self._problems, self._incidents, self._maintenance = stores.problems, stores.incidents, stores.maintenance
        self._changed: dict[str, float] = dict.fromkeys([*self._problems, *self._incidents], now)
        """When a problem became pending or ended, and when an incident last gained or lost a device."""
        self._keys: dict[str | None, set[str]] = defaultdict(set)
        for key, problem in self._problems.items():
            self._keys[problem.device].add(key)
        self.unsure = set(self._keys)
        """Devices of which it is not yet known whether they have recovered."""

    def observe(self, device: str | None, name: str, trouble: Trouble | None, event: str | None, now: Instant) -> None:
        """What is wrong now, if anything. `event` is the one that has just said so."""
        old = self._problems.get(key := problem_key(device, name))
        # What came and went under maintenance is never told, so a new fault must not count as its return.
        if old is None or (trouble and old.ended and old.is_pending and old.is_held and not old.told):
            if trouble:
                self._put(key, Problem(device, trouble, now, event, is_held=device in self._maintenance), now)
                self._changed[key] = now.monotonic
        elif trouble is None:
            if not old.ended:
                self._put(key, replace(old, ended=now, end_event=event, acknowledged=None), now)
        elif trouble.kind not in (old.trouble.kind, FLAPPING):  # a dead chip is not the cut cable that was told
            new = replace(old, trouble=trouble, event=event, acknowledged=None, ended=None, end_event=None)
            is_held = device in self._maintenance or (old.is_pending and old.is_held)
            self._put(key, replace(new, is_pending=not old.incident, is_held=is_held), now)
        elif old.ended or trouble != old.trouble:
            told = trouble.kind if old.told == old.trouble.kind else old.told
            self._put(key, replace(old, trouble=trouble, told=told, ended=None, end_event=None), now)

    def problems_of(self, device: str | None) -> dict[str, Problem]:
        """Those that have not ended, by key."""
        return {key: self._problems[key] for key in self._keys.get(device, ()) if not self._problems[key].ended}

    def acknowledge(self, device: str, acknowledgement: Acknowledgement) -> bool:
        """Tells whether anything was wrong."""
        for key, problem in (problems := self.problems_of(device)).items():
            self._problems.put(key, replace(problem, acknowledged=acknowledgement))
        return bool(problems)

    def acknowledgement(self, device: str) -> Acknowledgement | None:
        return _common_acknowledgement(self.problems_of(device).values())

    def begin_maintenance(self, device: str, maintenance: Maintenance) -> None:
        self._maintenance.put(device, maintenance)
        self.deadline = min(self.deadline, _end(maintenance))
        for key, problem in self.problems_of(device).items():
            self._problems.put(key, replace(problem, is_held=problem.is_pending))

    def end_maintenance(self, device: str, now: float) -> None:
        """What is still wrong begins now, so that a rack which is still dead becomes one incident."""
        self._maintenance.put(device, None)
        for key, problem in self.problems_of(device).items():
            self._changed[key] = now if problem.is_pending else self._changed[key]
        self.deadline = min(self.deadline, now)

    def incidents(self) -> list[OpenIncident]:
        members = self._members()
        return [self._describe(subject, members[subject]) for subject in self._incidents]

    def unattended(self) -> Iterator[Began | OpenIncident]:
        """What has been told and is still wrong, with nobody known to be on it."""

        def is_unattended(problem: Problem) -> bool:
            return not (problem.ended or problem.acknowledged or problem.device in self._maintenance)

        yield from (each for each in self.incidents() if any(map(is_unattended, each.faults.values())))
        for key, problem in self._problems.items():
            if problem.told and not (problem.incident or problem.is_pending) and is_unattended(problem):
                yield Began(key, problem)

    def advance(self, now: Instant) -> list[Outcome]:
        over = [device for device, maintenance in self._maintenance.items() if _end(maintenance) <= now.monotonic]
        for device in over:
            self.end_maintenance(device, now.monotonic)
        self.deadline = min(map(_end, self._maintenance.values()), default=math.inf)
        return [*map(MaintenanceOver, over), *self._close_incidents(now), *self._decide(now), *self._forget_ended(now)]

    def _close_incidents(self, now: Instant) -> Iterator[ClosedIncident]:
        members = self._members()
        for subject, incident in self._incidents.items():
            down = [device for device, fault in members[subject].items() if not fault.ended]
            untold = sum(not _is_known(members[subject][device]) for device in down)
            if untold > min(MOST_STILL_DOWN, self.config.min_devices - 1):
                continue
            settled = now.monotonic + SPREAD if self.unsure.intersection(down) else self._changed[subject] + self._wait
            if not self._is_due(settled, now):
                continue
            self._incidents.put(subject, None)
            del self._changed[subject]
            for device, fault in members[subject].items():
                told = fault.told or (None if fault.ended else STILL_DOWN)
                alone = replace(fault, incident=None, is_pending=not fault.ended, is_held=True, told=told)
                self._problems.put(key := problem_key(device, FAULT), alone)
                self._changed[key] = now.monotonic - self._wait
            yield ClosedIncident(subject, incident, down)

    def _decide(self, now: Instant) -> Iterator[Began | OpenIncident]:
        pending = {key: problem for key, problem in self._problems.items() if self._is_to_be_told(problem)}
        news = {key: each for key, each in pending.items() if each.trouble.kind != ALARM and not _is_known(each)}
        faults = {each.device: key for key, each in news.items() if each.device}
        for device in list(faults):
            if subject := self.groups.best([device], among=self._incidents)[0]:
                self._join(subject, [device], now)
                del pending[faults.pop(device)]
        while len((best := self.groups.best(faults))[1]) >= self.config.min_devices:
            subject, devices = best
            keys = [faults.pop(device) for device in devices]
            first, last = (pick(self._changed[key] for key in keys) for pick in (min, max))
            # It waits while more keep coming, so that the first message has them all, but not for ever.
            if self._is_due(min(max(first + self._wait, last + SPREAD), first + 2 * self._wait + SPREAD), now):
                starts = (pending[key].since for key in keys if not pending[key].told)  # not of a cut from long ago
                self._incidents.put(subject, Incident(min(starts, key=_monotonic, default=now), ()))
                self._join(subject, devices, now)
                yield self._describe(subject, self._members()[subject], with_recovered=True)
            for key in keys:
                del pending[key]
        for key, problem in pending.items():
            if self._is_due(self._changed[key] + self._wait, now):
                self._problems.put(key, replace(problem, is_pending=False, is_held=False, told=problem.trouble.kind))
                if not _is_known(problem):
                    yield Began(key, problem)

    def _is_to_be_told(self, problem: Problem) -> bool:
        """A short cut is still a cut, but an alarm that has passed by itself is not worth a message."""
        if problem.ended:
            return problem.is_pending and not problem.is_held and problem.trouble.kind != ALARM
        return problem.is_pending and problem.device not in self._maintenance

    def _join(self, subject: str, devices: list[str], now: Instant) -> None:
        incident = self._incidents[subject]
        ends = [incident.ended]
        for device in devices:
            fault = self._problems[key := problem_key(device, FAULT)]
            self._problems.put(key, replace(fault, incident=subject, is_pending=False, is_held=False), lazily=True)
            ends.append(fault.ended)
        ended = max(filter(None, ends), key=_monotonic, default=None)
        self._incidents.put(
            subject, Incident(incident.since, tuple(dict.fromkeys([*incident.devices, *devices])), ended)
        )
        self._changed[subject] = now.monotonic
        self.deadline = min(self.deadline, now.monotonic + self._wait)

    def _forget_ended(self, now: Instant) -> Iterator[Ended]:
        for key, problem in self._problems.items():
            if not problem.ended or problem.incident or self._is_to_be_told(problem):
                continue
            if self._is_due(max(self._changed[key], problem.ended.monotonic) + self._wait, now):
                self._problems.put(key, None, lazily=True)
                self._keys[problem.device].remove(key)
                del self._changed[key]
                if problem.told:
                    yield Ended(key, problem)

    def _put(self, key: str, problem: Problem, now: Instant) -> None:
        old = self._problems.get(key)
        if not (old and old.is_pending):  # or a flapping link would never be told
            self._changed[key] = now.monotonic
        if problem.incident:
            self._changed[problem.incident] = now.monotonic
            if problem.ended:
                self._incidents.put(
                    problem.incident, replace(self._incidents[problem.incident], ended=now), lazily=True
                )
        self._problems.put(key, problem, lazily=True)
        self._keys[problem.device].add(key)
        self.deadline = min(self.deadline, now.monotonic)

    def _members(self) -> dict[str, dict[str, Problem]]:
        members: dict[str, dict[str, Problem]] = defaultdict(dict)
        for problem in self._problems.values():
            if problem.incident and problem.device:
                members[problem.incident][problem.device] = problem
        return members

    def _describe(self, subject: str, members: dict[str, Problem], with_recovered: bool = False) -> OpenIncident:
        down = {device: fault for device, fault in members.items() if with_recovered or not fault.ended}
        size = max(self.groups.size(subject), len(members))
        return OpenIncident(subject, self._incidents[subject].since, down or members, size)

    @property
    def _wait(self) -> float:
        return max(self.config.within, SPREAD)

    def _is_due(self, due: float, now: Instant) -> bool:
        if now.monotonic < due:
            self.deadline = min(self.deadline, due)
        return now.monotonic >= due


def _is_known(problem: Problem) -> bool:
    """It has been told by itself, as it is now."""
    return problem.told == problem.trouble.kind


def _end(maintenance: Maintenance) -> float:
    return maintenance.began.monotonic + maintenance.seconds


def _monotonic(instant: Instant) -> float:
    return instant.monotonic


def _common_acknowledgement(problems: Iterable[Problem]) -> Acknowledgement | None:
    """The latest, if every one of them is acknowledged."""
    each = [problem.acknowledged for problem in problems]
    return max(filter(None, each), key=lambda one: one.time, default=None) if all(each) else None
