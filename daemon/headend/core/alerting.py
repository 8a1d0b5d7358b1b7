"""Runs `alarms/` against the clock and the journal. A site and the office each say what is wrong in their own way."""

import json
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import replace
from functools import partial

import anyio

from headend.alarms.incidents import Incidents
from headend.alarms.ledger import Facts
from headend.alarms.messages import Composer
from headend.alarms.problems import Problems, Trouble
from headend.config.incidents import IncidentsConfig
from headend.config.outputs import OUTPUT_DOWN, OUTPUT_REFUSED, OutputConfig, severity_of
from headend.core.recipients import Recipients
from headend.journal.events import Event, EventDraft
from headend.journal.instants import Instant
from headend.journal.journal import Journal
from headend.journal.outboxes import Tries
from headend.journal.problems import LINK, Acknowledgement, Change, Problem
from headend.support import wire
from headend.support.hours import Calendar
from headend.support.payloads import Json
from headend.support.wakeup import Wakeup

PAUSE = 0.1  # the devices' own events go out first, and a storm is looked at ten times a second
GATHER_ACKNOWLEDGEMENTS = 1.0  # a client may send a command for each device, and a person should get one message


class Alerting(ABC):
    def __init__(self, journal: Journal, config: IncidentsConfig, composer_type: type[Composer] = Composer) -> None:
        self._journal, self._wakeup = journal, Wakeup()
        self._acknowledged: list[tuple[Problem, Acknowledgement]] = []
        self._acknowledged_until, self.has_crashed = math.inf, False
        self.calendar = Calendar(is_behind=time.time() < journal.clock.last_run_ended - 60)
        self._problems = problems = Problems(journal.problems, config, self.is_muted)
        self._incidents = Incidents(journal.problems.incidents, problems, self._name, self._record_incident)
        composer = composer_type(problems, self._incidents, self._name, partial(self._compose, None), self.calendar)
        self.recipients = Recipients(journal.told, Facts(problems, self._incidents, composer, self.calendar))

    @abstractmethod
    def is_muted(self, device: str | None) -> bool:
        """Whether it is meant to be off just now."""

    @abstractmethod
    def is_flapping(self, device: str) -> bool: ...

    @abstractmethod
    def for_output(self, event: Json, output: OutputConfig) -> Json:
        """What is sent for this event or message."""

    @abstractmethod
    def _name(self, device: str | None) -> str: ...

    @abstractmethod
    def _step(self, now: Instant) -> float:
        """Calls `_advance`. Returns when it next has something of its own to do."""

    async def run(self) -> None:
        while True:
            self.has_crashed = True  # only an exception leaves it so
            own = self._step(now := Instant.now())
            self.has_crashed, took = False, time.monotonic() - now.monotonic
            shared = self._problems.deadline, self._incidents.deadline, self._acknowledged_until
            await self._wakeup.wait(min(own, *shared, *(each.deadline for each in self.recipients.ledgers())))
            await anyio.sleep(max(PAUSE, min(3 * took, 1)))

    def correct_times(self) -> None:
        """After the wall clock has been set, and the journal has corrected its records."""
        for problem in self._problems:
            self._problems.put(problem)
        for ledger in self.recipients.ledgers():
            ledger.correct_times()
        self.calendar.is_behind = False
        self._wakeup.set()

    def announce(self, event: Event) -> None:
        """Tells people of a `change` event of the site, once."""
        now, facts = Instant.now(), event.payload
        notice = Problem(facts["id"], None, facts["reason"], now, facts["reason"], facts["message"], Change(facts, now))
        for ledger in self.recipients.ledgers():
            ledger.announce(notice, now)
        self._wakeup.set()

    def acknowledged_site_alarms(self) -> dict[str, wire.Acknowledgement]:
        lasting = self._problems.lasting(None)
        return {each.name: each.acknowledged.shown for each in lasting if each.acknowledged and not each.end}

    def why_untold(self) -> str | None:
        """Why the outputs could not tell of a problem just now."""
        alarms, outputs = self._journal.alarms.active, self.recipients
        if self.has_crashed or any(each.has_crashed for channels in outputs.values() for each in channels):
            return "a part that tells of faults has crashed"
        # Only a delivery clears an output's alarm, so with nothing waiting it may be long out of date.
        waiting = [name for name, channels in outputs.items() if all(each.pace.ledger.backlog for each in channels)]
        if down := [name for name in waiting if f"{OUTPUT_DOWN}/{name}" in alarms]:
            return f"output {down[0]} is down"
        if outputs and all(name in waiting and f"{OUTPUT_REFUSED}/{name}" in alarms for name in outputs):
            return "every output refuses a message"
        return None

    def outputs(self, names: Iterable[str]) -> dict[str, wire.Output]:
        """Each one's backlog, and how its latest tries have gone."""
        outboxes, found = self._journal.outboxes, dict[str, wire.Output]()
        depths = outboxes.depths()
        for name in names:
            backlogs = [each.pace.ledger.backlog for each in self.recipients.get(name, ())]
            backlog = max(backlogs, default=depths.get(f"output/{name}", 0))
            tries = outboxes.tries.get(name, Tries())
            found[name] = {
                "backlog": backlog,
                "last_success": tries.last_success,
                "last_failure": tries.last_failure,
                "failing": tries.failing,
            }
        return found

    def _record_incident(self, draft: EventDraft) -> Json:
        return self._journal.events.record(None, draft).payload

    def _follow_site_alarms(self) -> None:
        self._journal.alarms.on_alarm = self._observe_site
        for key in {*self._journal.alarms.active, *self._problems.of(None)}:
            self._observe_site(key, None)

    def _offer_all(self, now: Instant) -> None:
        """For outputs that may be new. At a start, a recovery may have held while the daemon was away."""
        problems = self._problems
        self._offer(
            [each for each in problems if problems.can_be_told(each) and problems.ends_at(each) > now.monotonic]
        )

    def _advance(self, now: Instant) -> tuple[list[Problem], list[Problem]]:
        """Returns the problems that time has changed or ended, and those that it has released."""
        changed = self._problems.advance(now)
        self._offer(released := self._incidents.advance(now))
        self._end(ended := self._problems.take_ended(now))
        for ledger in self.recipients.ledgers():
            ledger.advance(now)
            for problem, given in self._acknowledged if now.monotonic >= self._acknowledged_until else ():
                ledger.acknowledge(problem, given)
        if now.monotonic >= self._acknowledged_until:
            self._acknowledged, self._acknowledged_until = [], math.inf
        self.recipients.wake()
        return changed + ended, released

    def _offer(self, problems: Sequence[Problem]) -> None:
        for ledger in self.recipients.ledgers():
            for problem in problems:
                ledger.offer(problem, Instant.now())

    def _end(self, problems: Sequence[Problem]) -> None:
        for ledger in self.recipients.ledgers():
            for problem in problems:
                ledger.end(problem)

    def _acknowledge(
        self, device: str | None, given: Acknowledgement, names: Container[str] | None = None
    ) -> list[Problem]:
        """Returns what it has covered."""
        if covered := self._problems.acknowledge(device, given, names):
            news = (each for each in covered if not each.acknowledged or each.acknowledged.by != given.by)
            self._acknowledged += [(each, given) for each in news]
            self._acknowledged_until = min(self._acknowledged_until, time.monotonic() + GATHER_ACKNOWLEDGEMENTS)
        return covered

    def _unmute(self, device: str) -> None:
        self._problems.unmute(device, Instant.now())
        self._offer(list(filter(self._problems.can_be_told, self._problems.of(device).values())))

    def _observe_site(self, key: str, event: Event | None) -> None:
        text, now = self._journal.alarms.active.get(key), Instant.now()
        self._end(self._problems.take_ended(now, self._problems.of(None).values()))
        trouble = None if text is None else Trouble(key.partition("/")[0], text)
        self._observe(None, key, trouble, event.read if event else None, now)
        self._wakeup.set()

    def _observe(
        self,
        device: str | None,
        name: str,
        trouble: Trouble | None,
        event: Callable[[], Json] | None,
        now: Instant,
        at: Instant | None = None,
    ) -> None:
        """There is no `event` after a restore, or for a site alarm from before the start."""
        if not (trouble or name in self._problems.of(device)):
            return
        event = event or (lambda: self._compose(device, self._draft(device, name, trouble)))
        self._problems.observe(device, name, trouble, event, now, at or now)
        if trouble and self._problems.can_be_told(problem := self._problems.of(device)[name]):
            self._offer([problem])  # its reason may have changed to one that passes a filter

    def _remove(self, problem: Problem, record: Callable[[str, EventDraft], Event], text: str) -> None:
        """Its device is no longer watched. An event says so, for those who had the start of a lasting fault."""
        self._release_now(problem)
        if not problem.end:
            draft = EventDraft("clear", problem.reason, "cleared", text, {"ending": "removed"})
            problem = replace(problem, end=Change(record(problem.device or "", draft).payload, Instant.now()))
        self._problems.forget(problem)
        self._end([problem])

    def _finish(self, ended: Problem) -> None:
        """It waits no longer, neither to be told nor for its recovery to hold."""
        self._release_now(ended)
        self._problems.forget(ended)
        self._end([ended])

    def _release_now(self, problem: Problem) -> None:
        if problem.pending and (problem.end or not self.is_muted(problem.device)):
            self._offer(list(filter(None, [self._problems.release(problem, problem.incident, Instant.now())])))

    def _retire(self, problem: Problem) -> None:
        """Its device has been taken out of service. If that comes back with it, it is a new problem."""
        device, text = problem.device, f"{self._name(problem.device)} has been taken out of service"
        end = EventDraft("clear", problem.reason, "cleared", text, {"ending": "out_of_service"})
        retired = replace(problem, end=Change(self._compose(device, end), now := Instant.now()))
        self._problems.forget(problem)
        self._end([problem if problem.end and not problem.is_intermittent else retired])
        if problem.end:
            return
        trouble = Trouble(problem.reason, problem.text)
        start = Change(self._compose(device, self._draft(device, problem.name, trouble)), problem.changed)
        self._problems.put(
            Problem(start.event["id"], device, problem.name, problem.since, *trouble, start, pending=now)
        )

    def _draft(self, device: str | None, name: str, trouble: Trouble | None) -> EventDraft:
        subject = name.partition("/")[2]
        details = {"subject": subject} if subject else {}
        if trouble:
            severity = severity_of(trouble.reason)
            return EventDraft("loss" if name == LINK else "error", trouble.reason, severity, trouble.text, details)
        if name == LINK:
            return EventDraft("lock", None, "cleared", f"{self._name(device)} is locked")
        reason = self._problems.of(device)[name].reason
        return EventDraft("clear", reason, "cleared", f"{self._name(device)} no longer has the {reason} alarm", details)

    def _compose(self, device: str | None, draft: EventDraft) -> Json:
        payload: Json = json.loads(self._journal.events.compose(device, draft))
        return payload
