"""The I/O around `alarms/`: devices' troubles, commands and the clock go in, and events and due messages come out."""

import json
import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial

import anyio

from headend.alarms.groups import Groups
from headend.alarms.incidents import Incidents
from headend.alarms.ledger import Facts
from headend.alarms.messages import Composer
from headend.alarms.problems import Problems, Trouble, common_acknowledgement
from headend.chips.faults import ALARMS, FAILURES
from headend.chips.registry import driver_for
from headend.config.model import Config
from headend.config.outputs import severity_of
from headend.core import messages
from headend.core.message_bus import MessageBus
from headend.core.muting import Muting
from headend.core.recipients import Recipients
from headend.core.state_machine import DeviceStateMachine
from headend.core.walk import Walk
from headend.journal.events import Event, EventDraft
from headend.journal.instants import Instant
from headend.journal.journal import Journal
from headend.journal.problems import CHIP, LINK, Acknowledgement, Change, Problem
from headend.support.hours import Calendar
from headend.support.payloads import Json, timestamp
from headend.support.wakeup import Wakeup
from headend.support.wording import plain

PAUSE = 0.1  # the devices' own events go out first, and a storm is looked at ten times a second
GATHER_ACKNOWLEDGEMENTS = 1.0  # a client may send a command for each device, and a person should get one message


class AlarmManager:
    def __init__(
        self, config: Config, journal: Journal, message_bus: MessageBus, on_status: Callable[[str], None]
    ) -> None:
        """`on_status` is called with a device whose acknowledgement or maintenance has been changed."""
        self._journal, self._message_bus, self._on_status = journal, message_bus, on_status
        self._wakeup, self._names = Wakeup(), dict[str | None, str]()
        self._observed: dict[str, object] = {}
        self._acknowledged: list[tuple[Problem, Acknowledgement]] = []
        self._acknowledged_until, self.has_crashed = math.inf, False
        self.calendar = Calendar(is_behind=time.time() < journal.clock.last_run_ended - 60)
        self.muting = Muting(journal, self.calendar, self._on_muting)
        self.walk = Walk(journal, self._name, self._on_muting)
        self._problems = problems = Problems(journal.problems, config.incidents, self.muting)
        self._incidents = Incidents(
            journal.problems.incidents, problems, self._name, lambda draft: journal.events.record(None, draft).payload
        )
        composer = Composer(problems, self._incidents, self._name, partial(self._compose, None), self.calendar)
        self.recipients = Recipients(journal.told, Facts(problems, self._incidents, composer, self.calendar))
        self.reconfigure(config)
        journal.alarms.on_alarm = self._observe_site
        for key in {*journal.alarms.active, *problems.of(None)}:
            self._observe_site(key, None)

    def reconfigure(self, config: Config) -> None:
        problems, uses = self._problems, Counter(each.name for each in config.devices.values())
        problems.config, self._incidents.groups = config.incidents, Groups(config.devices, config.incidents.group_by)
        for device, each in config.devices.items():  # those of removed devices are kept for their last messages
            self._names[device] = plain(each.name) + (f" ({device})" if uses[each.name] > 1 else "")
        self.calendar.zone = config.zone
        for problem in problems if self.recipients else ():  # while each `select` still has the removed devices
            if problem.device and problem.device not in config.devices:
                self._remove(problem)
        self.recipients.reconfigure(config.outputs)
        for problem in problems:
            owner = config.devices.get(problem.device or "")
            if problem.device and not (owner and (problem.name != LINK or driver_for(owner).watches_link)):
                self._remove(problem)
            elif owner and owner.in_service is False and problem.released:
                self._retire(problem)
        self.muting.reconfigure(config.devices, now := Instant.now())
        self.walk.reconfigure(config)
        # At a start, a recovery may have held while the daemon was away.
        self._offer(
            [each for each in problems if problems.can_be_told(each) and problems.ends_at(each) > now.monotonic]
        )
        problems.forget_devices(config.devices)
        self._observed.clear()
        problems.changed_incidents.update(self._incidents.open)
        self.publish_incidents()
        self._wakeup.set()

    def correct_times(self) -> None:
        """After the wall clock has been set, and the journal has corrected its records."""
        for problem in self._problems:
            self._problems.put(problem)
        for ledger in self.recipients.ledgers():
            ledger.correct_times()
        self.calendar.is_behind, self.muting.deadline = False, -math.inf
        self._wakeup.set()

    async def run(self) -> None:
        while True:
            self.has_crashed = True  # only an exception leaves it so
            self._advance(Instant.now())
            self.has_crashed = False
            own = self._problems.deadline, self._incidents.deadline, self.muting.deadline, self._acknowledged_until
            await self._wakeup.wait(
                min(*own, self.walk.deadline, *(each.deadline for each in self.recipients.ledgers()))
            )
            await anyio.sleep(PAUSE)

    def record(self, device: str, draft: EventDraft) -> Event:
        if device in self.muting:
            draft = replace(draft, details={**draft.details, **self.muting.marks(device)})
        return self._journal.events.record(device, draft)

    def observe(self, device: str, machine: DeviceStateMachine, events: Sequence[tuple[EventDraft, Event]]) -> None:
        """After each report of a device, with the events that it has caused."""
        texts, is_up, is_unsure = seen = machine.troubles(), machine.link.up, machine.is_unsure
        if self._observed.get(device) == seen and not events:
            return
        self._observed[device], problems, now = seen, self._problems, Instant.now()
        (problems.unsure.add if is_unsure else problems.unsure.discard)(device)
        self._end(problems.take_ended(now, problems.of(device).values()))
        troubles = {_problem_name(reason): Trouble(reason, text) for reason, text in texts.items()}
        causes = {
            (_problem_name(draft.reason), draft.event_type in ("loss", "error")): event
            for draft, event in events
            if draft.event_type != "change"
        }
        for name in [*troubles, *sorted(problems.of(device).keys() - troubles.keys())]:
            # A dead chip, or a signal that has yet to hold, mends no link.
            if name != LINK or name in troubles or is_up:
                self._observe(device, name, troubles.get(name), causes.get((name, name in troubles)), now)
        self._wakeup.set()

    def status(self, device: str) -> Json:
        """Its part of a device's state."""
        acknowledged = common_acknowledgement(self._problems.lasting(device))
        status = self.muting.status(device) | self.walk.status(device)
        return {"acknowledged": acknowledged and asdict(acknowledged), **status}

    def since(self, device: str, reason: str) -> str | None:
        """When the device's loss or alarm of this reason began."""
        problem = self._problems.of(device).get(_problem_name(reason))
        return problem.changed.time if problem else None

    def intermittent_devices(self) -> list[str]:
        """Those with a fault that is gone for now, but keeps coming back."""
        ended = {each.device for each in self._problems if each.device and each.end}
        return sorted(device for device in ended if any(each.end for each in self._problems.lasting(device)))

    def acknowledged_site_alarms(self) -> Json:
        lasting = self._problems.lasting(None)
        return {each.name: asdict(each.acknowledged) for each in lasting if each.acknowledged and not each.end}

    def acknowledge(self, device: str | None, by: str, note: str | None) -> bool:
        """None is the site, with its alarms. Tells whether there was anything to acknowledge."""
        given = Acknowledgement(by, timestamp(time.time()), note)
        if not (covered := self._problems.acknowledge(device, given)):
            return False
        self._acknowledged += [(each, given) for each in covered if not each.acknowledged or each.acknowledged.by != by]
        self._acknowledged_until = min(self._acknowledged_until, time.monotonic() + GATHER_ACKNOWLEDGEMENTS)
        alarms = {} if device else {"alarms": sorted(each.name for each in covered)}
        self._record_change(device, "acknowledged", f"was acknowledged by {by}", {"by": by, "note": note, **alarms})
        return True

    def announce(self, event: Event) -> None:
        """Tells people of a `change` event of the site, once."""
        now, facts = Instant.now(), event.payload
        notice = Problem(facts["id"], None, facts["reason"], now, facts["reason"], facts["message"], Change(facts, now))
        for ledger in self.recipients.ledgers():
            ledger.announce(notice, now)
        self._wakeup.set()

    def publish_incidents(self) -> None:
        listing = self._incidents.listing()
        if [listing] != [each.listing for each in self._message_bus.latest(messages.Incidents)]:
            self._message_bus.publish(messages.Incidents(listing))

    def _advance(self, now: Instant) -> None:
        self.walk.advance(now)
        self.muting.advance(now, self._is_well)
        changed = self._problems.advance(now)
        self._offer(released := self._incidents.advance(now))
        self._end(ended := self._problems.take_ended(now))
        for ledger in self.recipients.ledgers():
            ledger.advance(now)
            for problem, given in self._acknowledged if now.monotonic >= self._acknowledged_until else ():
                ledger.acknowledge(problem, given)
        if now.monotonic >= self._acknowledged_until:
            self._acknowledged, self._acknowledged_until = [], math.inf
        for device in {each.device for each in (*changed, *ended) if each.device and each.acknowledged}:
            self._on_status(device)
        self.publish_incidents()
        self._problems.changed_incidents.clear()
        self.recipients.wake()
        if released or ended or changed:
            self._message_bus.publish(messages.SiteChanged())

    def _offer(self, problems: Sequence[Problem]) -> None:
        for ledger in self.recipients.ledgers():
            for problem in problems:
                ledger.offer(problem, Instant.now())

    def _end(self, problems: Sequence[Problem]) -> None:
        for ledger in self.recipients.ledgers():
            for problem in problems:
                ledger.end(problem)

    def _observe_site(self, key: str, event: Event | None) -> None:
        text, now = self._journal.alarms.active.get(key), Instant.now()
        self._end(self._problems.take_ended(now, self._problems.of(None).values()))
        self._observe(None, key, None if text is None else Trouble(key.partition("/")[0], text), event, now)
        self._wakeup.set()

    def _observe(
        self, device: str | None, name: str, trouble: Trouble | None, event: Event | None, now: Instant
    ) -> None:
        def payload() -> Json:
            """There is no event after a restore, or for a site alarm from before the start."""
            return event.payload if event else self._compose(device, self._draft(device, name, trouble))

        if not (trouble or name in self._problems.of(device)):
            return
        self._problems.observe(device, name, trouble, payload, now)
        if trouble and self._problems.can_be_told(problem := self._problems.of(device)[name]):
            self._offer([problem])  # its reason may have changed to one that passes a filter

    def _remove(self, problem: Problem) -> None:
        """Its device has left the config. An event says so, for those who had the start of a fault that still lasts."""
        now, problems = Instant.now(), self._problems
        if problem.pending and (problem.end or not problems.is_muted(problem.device)):
            self._offer(list(filter(None, [problems.release(problem, problem.incident, now)])))
        if not problem.end:
            text = f"{self._name(problem.device)} has been removed from the config"
            draft = EventDraft("clear", problem.reason, "cleared", text, {"ending": "removed"})
            problem = replace(problem, end=Change(self.record(problem.device or "", draft).payload, now))
        problems.forget(problem)
        self._end([problem])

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

    def _is_well(self, device: str) -> bool:
        return device in self._observed and device not in self._problems.unsure and not self._problems.lasting(device)

    def _on_muting(self, device: str, change: tuple[str, str, Json] | None) -> None:
        if device not in self.muting:
            self._problems.unmute(device, Instant.now())
            self._offer(list(filter(self._problems.can_be_told, self._problems.of(device).values())))
        if change:
            self._record_change(device, *change)
        else:
            self._status_changed(device)

    def _status_changed(self, device: str) -> None:
        self._on_status(device)
        self._problems.changed_incidents.update(self._incidents.groups.subjects(device))
        self._wakeup.set()

    def _record_change(self, device: str | None, reason: str, text: str, details: Json) -> None:
        message = f"{self._name(device)} {text}" + (f": {details['note']}" if details["note"] else "")
        draft = EventDraft("change", reason, "info", message, details)
        if device:
            self.record(device, draft)
            self._status_changed(device)
        else:
            self._journal.events.record(None, draft)
            self._message_bus.publish(messages.SiteChanged())
        self._wakeup.set()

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

    def _name(self, device: str | None) -> str:
        return self._names.get(device) or device or "The site"


def _problem_name(reason: str | None) -> str:
    """A lock has no reason."""
    return CHIP if reason in FAILURES else reason if reason in ALARMS else LINK
