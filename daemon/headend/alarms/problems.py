"""What is wrong now: each problem's start, its repeats and its end, and who has acknowledged it."""

import math
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from headend.chips.faults import ALARMS, FAILURES
from headend.config.incidents import IncidentsConfig
from headend.journal.instants import Instant
from headend.journal.problems import (
    CHIP,
    FAULTS,
    LINK,
    Acknowledgement,
    Change,
    Problem,
    ProblemStores,
    problem_key,
)
from headend.support.log import log
from headend.support.payloads import Json

SPREAD = 1.25
"""Chips that die together are noticed up to a second apart."""
LONG_DROP = 60.0
"""A repeat of an intermittent problem that lasts this long is news."""
FLAPPING = "flapping"


class Trouble(NamedTuple):
    reason: str
    text: str


class Problems:
    """A problem is `pending` at first, to see what else fails. `Incidents` then releases it to the recipients."""

    def __init__(self, stores: ProblemStores, config: IncidentsConfig, is_muted: Callable[[str | None], bool]) -> None:
        """`is_muted` tells whether a device is meant to be off just now."""
        self.config, self.is_muted = config, is_muted
        self.never_intermittent: Container[str] = ()
        """Reasons of which every start is told."""
        self._store, self._recent = stores.problems, stores.recent
        self.in_incident: dict[str, dict[str, Problem]] = defaultdict(dict)
        """By subject, and then by key."""
        self.changed_incidents: set[str] = set()
        """Those with a member that has changed, for `Incidents` to take away."""
        self._of_device: dict[str | None, dict[str, Problem]] = defaultdict(dict)
        self._unsettled: dict[str, Problem] = {}
        """Those that time alone can change. The others cost nothing while they last."""
        for problem in self._store.values():
            self.put(problem)
        self.unsure = {device for device in self._of_device if device}
        """Devices that have not been read yet, or are still looking for their link. No problem of theirs ends."""

    @property
    def wait(self) -> float:
        """For how long a start waits to see what else fails, and a recovery to see whether it holds."""
        return max(self.config.within, SPREAD)

    def __iter__(self) -> Iterator[Problem]:
        return iter(self._store.values())

    def __getitem__(self, key: str) -> Problem:
        return self._store[key]

    def of(self, device: str | None) -> dict[str, Problem]:
        """By name."""
        return self._of_device.get(device, {})

    def fault_of(self, device: str | None) -> Problem | None:
        """Its dead chip before its lost link, and one that lasts before one that has just recovered."""
        faults = (self.of(device).get(name) for name in reversed(FAULTS))
        return min(filter(None, faults), key=lambda each: each.end is not None, default=None)

    def observe(
        self,
        device: str | None,
        name: str,
        trouble: Trouble | None,
        event: Callable[[], Json],
        now: Instant,
        at: Instant,
    ) -> None:
        """Takes what is wrong now, if anything. `event` gives the event that says so, which happened `at` that time."""
        old = self.of(device).get(name)
        if trouble is None:
            if old and not old.end:
                self._recover(old, Change(event(), at))
        elif old is None:
            start = Change(event(), at)
            link = self.of(device).get(LINK) if name == FLAPPING else None  # that is only more of the same
            new = Problem(start.event["id"], device, name, at, *trouble, start, pending=now)
            self._begin(replace(new, acknowledged=link.acknowledged if link else None), at)
        else:
            self._update(old, replace(old, reason=trouble.reason, text=trouble.text, end=None), event, now, at)

    def acknowledge(self, device: str | None, given: Acknowledgement, names: Container[str] | None) -> list[Problem]:
        """Returns what it has covered: all of the device's problems, or those with these names."""
        problems = [each for each in self.lasting(device) if names is None or each.name in names]
        for problem in problems:
            self.put(replace(problem, acknowledged=given))
        return problems

    def lasting(self, device: str | None) -> list[Problem]:
        """Those that are wrong now, or keep coming back."""
        return [each for each in self.of(device).values() if not each.end or self._keeps_returning(each)]

    def can_be_told(self, problem: Problem) -> bool:
        """Whether it is still to be offered to a recipient who has not had it."""
        is_over = problem.end and not (problem.released and self._keeps_returning(problem))
        return not (problem.pending or is_over or self.is_muted(problem.device))

    def unmute(self, device: str, now: Instant) -> None:
        """What has been held back begins to wait now, so that a rack which is still dead becomes one incident."""
        for problem in list(self.of(device).values()):
            if problem.pending:
                self.put(replace(problem, pending=now))

    def pending(self) -> list[Problem]:
        """Faults come first. What is wrong with a muted device is held back, and so is not among them."""
        found = (each for each in self._unsettled.values() if each.pending)
        return sorted(
            (each for each in found if each.end or not self.is_muted(each.device)), key=lambda each: not each.is_fault
        )

    def release(self, problem: Problem, incident: str | None, now: Instant) -> Problem | None:
        """Ends its wait, and returns it. A short cut is still a cut, but a device's short alarm is worth no message."""
        problem = replace(problem, pending=None, released=problem.released or now, incident=incident)
        is_device_alarm = _is_device_alarm(problem)
        if is_device_alarm and not problem.end:
            problem = self._count(problem, now)
        self.put(problem)
        if is_device_alarm and problem.end:
            log.debug("Not told: the alarm has passed by itself", problem=problem.key)
            return None
        return problem

    def advance(self, now: Instant) -> list[Problem]:
        """Makes news of a long drop, and an ordinary problem of one that has stayed down. Returns them as they were."""
        for problem in (
            changed := [each for each in self._unsettled.values() if self._changes_at(each) <= now.monotonic]
        ):
            if problem.repeat:
                news = replace(problem, start=problem.repeat, repeat=None, pending=now)
                self.put(replace(news, acknowledged=None, released=None) if problem.acknowledged else news)
            else:
                self.put(replace(problem, is_intermittent=False))
                self._count_afresh(problem)
        return changed

    def take_ended(self, now: Instant, among: Iterable[Problem] | None = None) -> list[Problem]:
        """Those whose recovery has held. They are forgotten here."""
        candidates = self._unsettled.values() if among is None else among
        ended = [each for each in candidates if self._may_end(each) and self.ends_at(each) <= now.monotonic]
        for problem in ended:
            self.forget(problem)
        return ended

    def ends_at(self, problem: Problem) -> float:
        """If its recovery holds."""
        if not problem.end or (problem.name == LINK and self._is_flapping(problem.device)):
            return math.inf
        return problem.end.at.monotonic + (self.config.steady_after if problem.is_intermittent else self.wait)

    @property
    def deadline(self) -> float:
        """When `advance` or `take_ended` next has something to do."""
        times = (
            self.ends_at(each) if self._may_end(each) else self._changes_at(each) for each in self._unsettled.values()
        )
        return min(times, default=math.inf)

    def put(self, problem: Problem, *, is_minor: bool = False) -> None:
        self._unlist(problem)
        self._store.put(problem.key, problem, lazily=True, is_minor=is_minor)
        self._of_device[problem.device][problem.name] = problem
        if problem.pending or problem.end or problem.is_intermittent:
            self._unsettled[problem.key] = problem
        if problem.incident:
            self.in_incident[problem.incident][problem.key] = problem
            self.changed_incidents.add(problem.incident)
        elif problem.name == FLAPPING and (link := self.of(problem.device).get(LINK)) and link.incident:
            self.changed_incidents.add(link.incident)

    def forget(self, problem: Problem) -> None:
        self._unlist(problem)
        self._store.put(problem.key, None, lazily=True)
        del self._of_device[problem.device][problem.name]
        if problem.is_intermittent:
            self._count_afresh(problem)

    def forget_devices(self, kept: Container[str]) -> None:
        self._recent.keep_only(lambda key: key.startswith("/") or key.partition("/")[0] in kept)

    def _update(self, old: Problem, new: Problem, event: Callable[[], Json], now: Instant, at: Instant) -> None:
        if old.is_restored:
            start = Change(event(), at if old.end else old.changed)
            new = replace(new, acknowledged=None) if old.end else new  # this drop came after it
            self.put(replace(new, start=start, repeat=None, pending=now, released=None, is_restored=False))
        elif old.end:
            self._begin(replace(new, repeat=Change(event(), at), pending=old.pending or now), at)
        elif new != old:
            start = replace(old.start, event={**old.start.event, "reason": new.reason, "message": new.text})
            self.put(replace(new, start=start), is_minor=True)

    def _begin(self, problem: Problem, now: Instant) -> None:
        self.put(problem := problem if _is_device_alarm(problem) else self._count(problem, now))  # see `release`
        if self.is_muted(problem.device):
            log.debug("Not told yet: its device is under maintenance or out of service", problem=problem.key)
        elif problem.repeat:
            log.debug("Not told again: it is a repeat", problem=problem.key, intermittent=problem.is_intermittent)

    def _recover(self, problem: Problem, end: Change) -> None:
        acknowledged = problem.acknowledged if self._keeps_returning(problem) else None
        pending = None if self.is_muted(problem.device) else problem.pending  # it came and went under maintenance
        self.put(replace(problem, end=end, acknowledged=acknowledged, pending=pending, is_restored=False))

    def _count(self, problem: Problem, now: Instant) -> Problem:
        """The start or the return that reaches `intermittent_count` is news, and those after it are not."""
        count, key = self.config.intermittent_count, _counted_as(problem)
        if not count or self.is_muted(problem.device) or problem.reason in self.never_intermittent:
            return problem
        oldest = now.monotonic - self.config.intermittent_window
        recent = (*(each for each in self._recent.get(key, ()) if each.monotonic >= oldest), now)[-count:]
        self._recent.put(key, recent, lazily=True)
        if len(recent) < count or problem.is_intermittent:
            return problem
        return replace(problem, is_intermittent=True, start=problem.repeat or problem.start, repeat=None)

    def _count_afresh(self, steady: Problem) -> None:
        others = self.of(steady.device).values()
        if not any(each.is_intermittent and _counted_as(each) == _counted_as(steady) for each in others):
            self._recent.put(_counted_as(steady), None, lazily=True)

    def _changes_at(self, problem: Problem) -> float:
        if problem.end or not problem.is_intermittent or (problem.repeat and self.is_muted(problem.device)):
            return math.inf
        return problem.changed.monotonic + min(self.config.steady_after, LONG_DROP if problem.repeat else math.inf)

    def _may_end(self, problem: Problem) -> bool:
        return bool(problem.end) and not problem.pending and problem.device not in self.unsure

    def _keeps_returning(self, problem: Problem) -> bool:
        return problem.is_intermittent or (problem.name == LINK and self._is_flapping(problem.device))

    def _is_flapping(self, device: str | None) -> bool:
        return (flapping := self.of(device).get(FLAPPING)) is not None and not flapping.end

    def _unlist(self, problem: Problem) -> None:
        self._unsettled.pop(problem.key, None)
        if (old := self.of(problem.device).get(problem.name)) and old.incident:
            del self.in_incident[old.incident][old.key]
            self.changed_incidents.add(old.incident)


def problem_name(reason: str | None) -> str:
    """Of a device's event with this reason. A lock has none."""
    return CHIP if reason in FAILURES else reason if reason in ALARMS else LINK


def common_acknowledgement(problems: Iterable[Problem]) -> Acknowledgement | None:
    """The latest, if every one of them is acknowledged."""
    each = [problem.acknowledged for problem in problems]
    return max(filter(None, each), key=lambda one: one.time, default=None) if all(each) else None


def _is_device_alarm(problem: Problem) -> bool:
    return problem.device is not None and not problem.is_fault


def _counted_as(problem: Problem) -> str:
    """A device's two faults count together."""
    return problem_key(problem.device, "fault" if problem.is_fault else problem.name)
