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
from headend.core import messages
from headend.core.message_bus import MessageBus
from headend.core.recipients import Recipients
from headend.core.state_machine import DeviceStateMachine
from headend.journal.events import Event, EventDraft
from headend.journal.instants import Instant
from headend.journal.journal import Journal
from headend.journal.problems import CHIP, LINK, Acknowledgement, Change, Maintenance, Problem
from headend.support.payloads import Json, timestamp
from headend.support.wakeup import Wakeup
from headend.support.wording import plain, spoken_duration

PAUSE = 0.1  # the devices' own events go out first, and a storm is looked at ten times a second


class AlarmManager:
    def __init__(
        self, config: Config, journal: Journal, message_bus: MessageBus, on_status: Callable[[str], None]
    ) -> None:
        """`on_status` is called with a device whose acknowledgement or maintenance has been changed."""
        self._journal, self._message_bus, self._on_status = journal, message_bus, on_status
        self._wakeup, self._names = Wakeup(), dict[str | None, str]()
        self._observed: dict[str, object] = {}
        self._problems = problems = Problems(journal.problems, config.incidents)
        self._maintenance, self._next_expiry = problems.maintenance, -math.inf
        self._incidents = Incidents(
            journal.problems.incidents, problems, self._name, lambda draft: journal.events.record(None, draft).payload
        )
        composer = Composer(problems, self._incidents, self._name, partial(self._compose, None))
        self.recipients = Recipients(journal.told, Facts(problems, self._incidents, composer))
        self.reconfigure(config)
        journal.alarms.on_alarm = self._observe_site
        for key in {*journal.alarms.active, *problems.of(None)}:
            self._observe_site(key, None)

    def reconfigure(self, config: Config) -> None:
        problems, uses = self._problems, Counter(each.name for each in config.devices.values())
        problems.config, self._incidents.groups = config.incidents, Groups(config.devices, config.incidents.group_by)
        for device, each in config.devices.items():  # those of removed devices are kept for their last messages
            self._names[device] = plain(each.name) + (f" ({device})" if uses[each.name] > 1 else "")
        self.recipients.reconfigure(config.outputs)
        for problem in problems:
            owner = config.devices.get(problem.device or "")
            if problem.device and not (owner and (problem.name != LINK or driver_for(owner).watches_link)):
                self._remove(problem)
        for gone in self._maintenance.keys() - config.devices.keys():
            self.end_maintenance(gone, "config", None)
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
        self._wakeup.set()

    async def run(self) -> None:
        while True:
            self._advance(Instant.now())
            await self._wakeup.wait(min(self._problems.deadline, self._incidents.deadline, self._next_expiry))
            await anyio.sleep(PAUSE)

    def record(self, device: str, draft: EventDraft) -> Event:
        if device in self._maintenance:
            draft = replace(draft, details={**draft.details, "maintenance": True})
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
            if (
                name != LINK or name in troubles or is_up
            ):  # a dead chip, or a signal that has yet to hold, mends no link
                self._observe(device, name, troubles.get(name), causes.get((name, name in troubles)), now)
        self._wakeup.set()

    def status(self, device: str) -> Json:
        """Its part of a device's state."""
        acknowledged, maintenance = (
            common_acknowledgement(self._problems.lasting(device)),
            self._maintenance.get(device),
        )
        return {
            "acknowledged": acknowledged and asdict(acknowledged),
            "maintenance": maintenance and _shown(maintenance),
        }

    def since(self, device: str, reason: str) -> str | None:
        """When the device's loss or alarm of this reason began."""
        problem = self._problems.of(device).get(_problem_name(reason))
        return problem.changed.time if problem else None

    def acknowledged_site_alarms(self) -> Json:
        lasting = self._problems.lasting(None)
        return {each.name: asdict(each.acknowledged) for each in lasting if each.acknowledged and not each.end}

    def acknowledge(self, device: str | None, by: str, note: str | None) -> bool:
        """None is the site, with its alarms. Tells whether there was anything to acknowledge."""
        if not (covered := self._problems.acknowledge(device, Acknowledgement(by, timestamp(time.time()), note))):
            return False
        alarms = {} if device else {"alarms": sorted(each.name for each in covered)}
        self._record_change(device, "acknowledged", f"was acknowledged by {by}", {"by": by, "note": note, **alarms})
        return True

    def begin_maintenance(self, device: str, seconds: float, by: str, note: str | None) -> bool:
        """Tells whether it has begun. If the device's present maintenance ends later, that one holds."""
        maintenance = Maintenance(Instant.now(), seconds, by, note)
        if device in self._maintenance and self._maintenance[device].end > maintenance.end:
            return False
        self._maintenance.put(device, maintenance)
        self._next_expiry = min(self._next_expiry, maintenance.end)
        self._journal.roster.record_maintenance(device, seconds)
        text = f"was put under maintenance for {spoken_duration(seconds)} by {by}"
        self._record_change(device, "maintenance", text, _shown(maintenance))
        return True

    def end_maintenance(self, device: str, by: str | None, note: str | None) -> bool:
        """Tells whether it was under maintenance. With no `by`, its time is up."""
        if device not in self._maintenance:
            return False
        self._maintenance.put(device, None)
        self._problems.unmute(device, Instant.now())
        if by:
            self._journal.roster.record_maintenance(device, 0)
        text = f"was taken out of maintenance by {by}" if by else "has come to the end of its maintenance"
        self._record_change(device, "maintenance", text, {"by": by, "until": None, "note": note})
        return True

    def publish_incidents(self) -> None:
        listing = self._incidents.listing()
        if [listing] != [each.listing for each in self._message_bus.latest(messages.Incidents)]:
            self._message_bus.publish(messages.Incidents(listing))

    def _advance(self, now: Instant) -> None:
        if now.monotonic >= self._next_expiry:
            for device in [device for device, each in self._maintenance.items() if each.end <= now.monotonic]:
                self.end_maintenance(device, None, None)
            self._next_expiry = min((each.end for each in self._maintenance.values()), default=math.inf)
        changed = self._problems.advance(now)
        self._offer(released := self._incidents.advance(now))
        self._end(ended := self._problems.take_ended(now))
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
                ledger.offer(problem)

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
        if (problem := self._problems.of(device)[name]) and not (problem.pending or problem.end):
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

    def _record_change(self, device: str | None, reason: str, text: str, details: Json) -> None:
        message = f"{self._name(device)} {text}" + (f": {details['note']}" if details["note"] else "")
        draft = EventDraft("change", reason, "info", message, details)
        if device:
            self.record(device, draft)
            self._on_status(device)
            self._problems.changed_incidents.update(self._incidents.groups.subjects(device))
        else:
            self._journal.events.record(None, draft)
            self._message_bus.publish(messages.SiteChanged())
        self._wakeup.set()

    def _draft(self, device: str | None, name: str, trouble: Trouble | None) -> EventDraft:
        subject = name.partition("/")[2]
        details = {"subject": subject} if subject else {}
        if trouble:
            severity = ALARMS[trouble.reason].severity if trouble.reason in ALARMS else "major"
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


def _shown(maintenance: Maintenance) -> Json:
    return {
        "by": maintenance.by,
        "until": timestamp(maintenance.began.wall + maintenance.seconds),
        "note": maintenance.note,
    }
