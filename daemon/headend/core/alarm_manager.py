"""The I/O around the alarm engine: devices' troubles and the clock go in, and events and notices come out."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace

import anyio

from headend.alarms import wording
from headend.alarms.engine import (
    ALARM,
    FAULT,
    FLAPPING,
    LOSS,
    NO_ANSWER,
    Began,
    ClosedIncident,
    Ended,
    Engine,
    MaintenanceOver,
    OpenIncident,
    Outcome,
    problem_key,
)
from headend.alarms.groups import Groups
from headend.chips.faults import ALARMS, FAILURES
from headend.config.model import Config
from headend.core.message_bus import MessageBus
from headend.core.messages import Incidents
from headend.core.notices import NoticeQueues
from headend.core.state_machine import DeviceStateMachine
from headend.journal.events import Event, EventDraft
from headend.journal.instants import Instant
from headend.journal.journal import Journal
from headend.journal.problems import Acknowledgement, Maintenance, Notice, Trouble
from headend.support.payloads import Json, timestamp
from headend.support.selectors import natural_order
from headend.support.wakeup import Wakeup
from headend.support.wording import spoken_duration

PAUSE = 0.1  # the devices' own events go out first, and a storm is looked at ten times a second
_FAULT_ALARMS = {*FAILURES, "flapping"}


class AlarmManager:
    def __init__(
        self, config: Config, journal: Journal, message_bus: MessageBus, on_status: Callable[[str], None]
    ) -> None:
        """`on_status` is called with a device whose acknowledgement or maintenance has been changed."""
        self._config, self._journal, self._message_bus, self._on_status = config, journal, message_bus, on_status
        self._stores, self._wakeup = journal.problems, Wakeup()
        self._observed: set[str] = set()
        self.notices = NoticeQueues(self._stores.notices)
        self._engine = Engine(self._stores, Groups({}, ()), config.incidents, time.monotonic())
        self.correct_times()
        self.reconfigure(config)
        journal.alarms.on_event = self._observe_site
        self._observe_site(None)

    def reconfigure(self, config: Config) -> None:
        for device in {*self._stores.maintenance, *(each.device or "" for each in self._stores.problems.values())}:
            if device and device not in config.devices:
                self._forget(device)
        self._config, self._engine.config = config, config.incidents
        self._engine.groups = Groups(config.devices, config.incidents.group_by)
        self.notices.reconfigure(config.outputs)
        self._observed.clear()
        self.publish_incidents()
        self._wakeup.set()

    def correct_times(self) -> None:
        """At the start, and after the wall clock has been set."""
        self._stores.correct_times()
        self._wakeup.set()

    async def run(self) -> None:
        while True:
            for outcome in self._engine.advance(Instant.at(time.monotonic())):
                self._tell(outcome)
            self.publish_incidents()
            await self._wakeup.wait(self._engine.deadline)
            await anyio.sleep(PAUSE)

    def record(self, device: str, draft: EventDraft) -> Event:
        if device in self._stores.maintenance:
            draft = replace(draft, details={**draft.details, "maintenance": True})
        return self._journal.events.record(device, draft)

    def observe(self, device: str, machine: DeviceStateMachine, events: Sequence[tuple[EventDraft, Event]]) -> None:
        """After each report of a device, with the events that it has caused."""
        engine = self._engine
        if not events and device in self._observed and machine.is_unsure == (device in engine.unsure):
            return
        self._observed.add(device)
        causes = {
            (FAULT if draft.event_type in ("lock", "loss") or draft.reason in _FAULT_ALARMS else draft.reason,
             draft.event_type in ("loss", "error")): event.text
            for draft, event in events
        }  # fmt: skip
        troubles = {reason: Trouble(ALARM, reason, text) for reason, text in machine.alarms.items()}
        now, names = Instant.at(time.monotonic()), list(ALARMS.keys() - _FAULT_ALARMS)
        if fault := self._fault(device, machine):
            troubles[FAULT] = fault
        (engine.unsure.add if machine.is_unsure else engine.unsure.discard)(device)
        for name in [FAULT, *names] if fault or not machine.is_unsure else names:
            engine.observe(device, name, troubles.get(name), causes.get((name, name in troubles)), now)
        self._wakeup.set()

    def status(self, device: str) -> Json:
        """Its part of a device's state."""
        acknowledged, maintenance = self._engine.acknowledgement(device), self._stores.maintenance.get(device)
        return {
            "acknowledged": acknowledged and asdict(acknowledged),
            "maintenance": maintenance and _shown(maintenance),
        }

    def since(self, device: str, reason: str) -> str | None:
        """When the device's loss or alarm of this reason began."""
        name = reason if reason in ALARMS.keys() - _FAULT_ALARMS else FAULT
        problem = self._stores.problems.get(problem_key(device, name))
        return problem.since.time if problem else None

    def acknowledge(self, device: str, by: str, note: str | None) -> bool:
        """Tells whether there was anything to acknowledge."""
        if not self._engine.acknowledge(device, Acknowledgement(by, timestamp(time.time()), note)):
            return False
        self._record_change(device, "acknowledged", f"was acknowledged by {by}", {"by": by, "note": note})
        return True

    def begin_maintenance(self, device: str, seconds: float, by: str, note: str | None) -> None:
        self._engine.begin_maintenance(
            device, maintenance := Maintenance(Instant.at(time.monotonic()), seconds, by, note)
        )
        self._journal.roster.record_maintenance(device, seconds)
        text = f"was put under maintenance for {spoken_duration(seconds)} by {by}"
        self._record_change(device, "maintenance", text, _shown(maintenance))

    def end_maintenance(self, device: str, by: str, note: str | None) -> bool:
        """Tells whether it was under maintenance."""
        if device not in self._stores.maintenance:
            return False
        self._engine.end_maintenance(device, time.monotonic())
        self._journal.roster.record_maintenance(device, 0)
        text = f"was taken out of maintenance by {by}"
        self._record_change(device, "maintenance", text, {"by": by, "until": None, "note": note})
        return True

    def reminders(self) -> Iterator[Notice]:
        """One for each thing that has been told, is still wrong, and has not been acknowledged."""
        now = time.monotonic()
        for each in self._engine.unattended():
            if isinstance(each, Began):
                about, device, since, trouble = each.key, each.problem.device, each.problem.since, each.problem.trouble
                draft, text = _draft(each.key, trouble), trouble.message
            else:
                about, device, since = each.subject, None, each.since
                draft, text = _incident_draft(each), wording.incident_advice(each, self._names)
            event = self._journal.events.compose(device, replace(draft, details={**draft.details, "reminder": True}))
            yield Notice(about, False, event, f"Still wrong after {spoken_duration(now - since.monotonic)}: {text}")

    def _tell(self, outcome: Outcome) -> None:
        log = self._journal.events
        match outcome:
            case MaintenanceOver(device):
                details = {"by": None, "until": None, "note": None}
                self._record_change(device, "maintenance", "has come to the end of its maintenance", details)
            case Began(key, problem):
                event = problem.event or log.compose(problem.device, _draft(key, problem.trouble))
                self.notices.add(Notice(key, False, event, problem.trouble.message))
            case Ended(key, problem):
                text = wording.problem_end(problem, problem.device and self._name(problem.device))
                if problem.device and problem.device not in self._config.devices:
                    text = f"{problem.device} has been removed from the config"
                draft = replace(_draft(key, problem.trouble), event_type="clear", severity="cleared", message=text)
                self.notices.add(Notice(key, True, problem.end_event or log.compose(problem.device, draft), text))
            case OpenIncident(subject):
                event = log.record(None, _incident_draft(outcome)).text
                self.notices.add(Notice(subject, False, event, wording.incident_advice(outcome, self._names)))
            case ClosedIncident(subject, incident):
                seconds = (incident.ended.monotonic if incident.ended else time.monotonic()) - incident.since.monotonic
                text = wording.incident_end(outcome, seconds, self._names)
                facts = {
                    "subject": subject,
                    "devices": sorted(incident.devices, key=natural_order),
                    "down_seconds": round(seconds, 3),
                }
                event = log.record(None, EventDraft("clear", "incident", "cleared", text, facts)).text
                self.notices.add(Notice(subject, True, event, text))

    def _record_change(self, device: str, reason: str, text: str, details: Json) -> None:
        message = f"{self._name(device)} {text}" + (f": {details['note']}" if details["note"] else "")
        self.record(device, EventDraft("change", reason, "info", message, details))
        self._on_status(device)
        self._wakeup.set()

    def _observe_site(self, event: Event | None) -> None:
        active, now = self._journal.alarms.active, Instant.at(time.monotonic())
        for key in {*active, *(key[1:] for key in self._engine.problems_of(None))}:
            trouble = Trouble(ALARM, key.partition("/")[0], active[key]) if key in active else None
            self._engine.observe(None, key, trouble, event.text if event else None, now)
        self._wakeup.set()

    def _forget(self, device: str) -> None:
        self.end_maintenance(device, "config", None)
        self._engine.unsure.discard(device)
        for key in self._engine.problems_of(device):
            self._engine.observe(device, key.partition("/")[2], None, None, Instant.at(time.monotonic()))

    def publish_incidents(self) -> None:
        listing = [
            {
                "subject": each.subject,
                "since": each.since.time,
                "message": wording.incident_now(each),
                "advice": wording.what_to_check(each),
                "devices": _devices(each),
                "acknowledged": (acknowledged := each.acknowledged) and asdict(acknowledged),
                "maintenance": all(device in self._stores.maintenance for device in each.faults),
            }
            for each in self._engine.incidents()
        ]
        if [listing] != [each.listing for each in self._message_bus.latest(Incidents)]:
            self._message_bus.publish(Incidents(listing))

    @property
    def _names(self) -> dict[str, str]:
        return {device: config.name for device, config in self._config.devices.items()}

    def _name(self, device: str) -> str:
        return config.name if (config := self._config.devices.get(device)) else device

    def _fault(self, device: str, machine: DeviceStateMachine) -> Trouble | None:
        troubles = machine.troubles()
        for reason in troubles.keys() & FAILURES.keys():
            return Trouble(NO_ANSWER, reason, troubles[reason])
        if "flapping" in troubles:
            return Trouble(FLAPPING, "flapping", troubles["flapping"])
        if machine.link.announced is not False:
            return None
        for reason in troubles.keys() - machine.alarms.keys():
            return Trouble(LOSS, reason, troubles[reason])
        # The chip has not been read yet, or the signal is back and has not yet held.
        known = self._stores.problems.get(problem_key(device, FAULT))
        return known.trouble if known else Trouble(LOSS, "no_signal", f"{self._name(device)} has no link.")


def _draft(key: str, trouble: Trouble) -> EventDraft:
    """In place of a device's own event: for a reminder, or for a trouble that no event of this run has told."""
    subject = key.split("/", 2)[2:]
    details = {"subject": subject[0]} if subject else {}
    severity = ALARMS[trouble.reason].severity if trouble.reason in ALARMS else "major"
    return EventDraft("loss" if trouble.kind == LOSS else "error", trouble.reason, severity, trouble.message, details)


def _devices(opened: OpenIncident) -> list[str]:
    return sorted(opened.faults, key=natural_order)


def _incident_draft(opened: OpenIncident) -> EventDraft:
    details = {"subject": opened.subject, "devices": _devices(opened)}
    return EventDraft("error", "incident", "major", wording.incident(opened), details)


def _shown(maintenance: Maintenance) -> Json:
    return {
        "by": maintenance.by,
        "until": timestamp(maintenance.began.wall + maintenance.seconds),
        "note": maintenance.note,
    }
