"""A site's alarms: its devices' troubles and its users' commands go in, and events and due messages come out."""

import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from headend.alarms.device_details import with_device_details
from headend.alarms.groups import Groups
from headend.alarms.links import place_of, with_link
from headend.alarms.problems import FLAPPING, Trouble, common_acknowledgement, problem_name
from headend.chips.registry import driver_for
from headend.config.model import Config
from headend.config.outputs import OutputConfig
from headend.core import messages
from headend.core.alerting import Alerting
from headend.core.message_bus import MessageBus
from headend.core.muting import Muting
from headend.core.state_machine import DeviceStateMachine
from headend.core.walk import Walk
from headend.journal.events import Event, EventDraft
from headend.journal.instants import Instant
from headend.journal.journal import Journal
from headend.journal.problems import LINK, Acknowledgement, Problem
from headend.support import wire
from headend.support.payloads import Json, timestamp
from headend.support.wording import plain


class AlarmManager(Alerting):
    def __init__(
        self, config: Config, journal: Journal, message_bus: MessageBus, on_status: Callable[[str], None]
    ) -> None:
        """`on_status` is called with a device whose acknowledgement or maintenance has been changed."""
        super().__init__(journal, config.incidents)
        self._message_bus, self._on_status = message_bus, on_status
        self._names: dict[str | None, str] = {}
        self._observed: dict[str, object] = {}
        self.muting = Muting(journal, self.calendar, self._on_muting)
        self.walk = Walk(journal, self._name, self._on_muting)
        self.reconfigure(config)
        self._follow_site_alarms()

    def reconfigure(self, config: Config) -> None:
        self._config = config
        problems, uses = self._problems, Counter(each.name for each in config.devices.values())
        problems.config, self._incidents.groups = config.incidents, Groups(config.devices, config.incidents.group_by)
        for device, each in config.devices.items():  # those of removed devices are kept for their last messages
            self._names[device] = plain(each.name) + (f" ({device})" if uses[each.name] > 1 else "")
        self.calendar.zone = config.zone
        for problem in problems if self.recipients else ():  # while each `select` still has the removed devices
            if problem.device and problem.device not in config.devices:
                self._remove_from_config(problem)
        self.recipients.reconfigure(config.outputs)
        for problem in problems:
            owner = config.devices.get(problem.device or "")
            if problem.device and not (owner and (problem.name != LINK or driver_for(owner).watches_link)):
                self._remove_from_config(problem)
            elif owner and owner.in_service is False and problem.released:
                self._retire(problem)
        self.muting.reconfigure(config.devices, now := Instant.now())
        self.walk.reconfigure(config)
        self._offer_all(now)
        problems.forget_devices(config.devices)
        self._observed.clear()
        problems.changed_incidents.update(self._incidents.open)
        self.publish_incidents()
        self._wakeup.set()

    def correct_times(self) -> None:
        super().correct_times()
        self.muting.deadline = -math.inf

    def is_muted(self, device: str | None) -> bool:
        return device in self.muting

    def is_flapping(self, device: str) -> bool:
        return (link := self._journal.links.get(device)) is not None and FLAPPING in link.alarms

    def for_output(self, event: Json, output: OutputConfig) -> Json:
        event = with_device_details(event, self._config.devices) if output.templates else event
        return with_link(event, self._config.dashboard_url, place_of, output.is_for_people)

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
        troubles = {problem_name(reason): Trouble(reason, text) for reason, text in texts.items()}
        causes = {
            (problem_name(draft.reason), draft.event_type in ("loss", "error")): event.read
            for draft, event in events
            if draft.event_type != "change"
        }
        for name in [*troubles, *sorted(problems.of(device).keys() - troubles.keys())]:
            # A dead chip, or a signal that has yet to hold, mends no link.
            if name != LINK or name in troubles or is_up:
                self._observe(device, name, troubles.get(name), causes.get((name, name in troubles)), now)
        self._wakeup.set()

    def status(self, device: str) -> wire.Attention:
        """Its part of a device's state."""
        acknowledged = common_acknowledgement(self._problems.lasting(device))
        return {
            "acknowledged": acknowledged.shown if acknowledged else None,
            **self.muting.status(device),
            "walk_test": self.walk.passed(device),
        }

    def since(self, device: str, reason: str) -> str | None:
        """When the device's loss or alarm of this reason began."""
        problem = self._problems.of(device).get(problem_name(reason))
        return problem.changed.time if problem else None

    def intermittent_devices(self) -> list[str]:
        """Those with a fault that is gone for now, but keeps coming back."""
        ended = {each.device for each in self._problems if each.device and each.end}
        return sorted(device for device in ended if any(each.end for each in self._problems.lasting(device)))

    def acknowledge(self, device: str | None, by: str, note: str | None) -> bool:
        """None is the site, with its alarms. Tells whether there was anything to acknowledge."""
        if not (covered := self._acknowledge(device, Acknowledgement(by, timestamp(time.time()), note))):
            return False
        alarms = {} if device else {"alarms": sorted(each.name for each in covered)}
        self._record_change(device, "acknowledged", f"was acknowledged by {by}", {"by": by, "note": note, **alarms})
        return True

    def publish_incidents(self) -> None:
        listing = self._incidents.listing()
        if [listing] != [each.listing for each in self._message_bus.latest(messages.Incidents)]:
            self._message_bus.publish(messages.Incidents(listing))

    def _step(self, now: Instant) -> float:
        self.walk.advance(now)
        self.muting.advance(now, self._is_well)
        changed, released = self._advance(now)
        for device in {each.device for each in changed if each.device and each.acknowledged}:
            self._on_status(device)
        self.publish_incidents()
        self._problems.changed_incidents.clear()
        if changed or released:
            self._message_bus.publish(messages.SiteChanged())
        return min(self.muting.deadline, self.walk.deadline)

    def _remove_from_config(self, problem: Problem) -> None:
        self._remove(problem, self.record, f"{self._name(problem.device)} has been removed from the config")

    def _is_well(self, device: str) -> bool:
        return device in self._observed and device not in self._problems.unsure and not self._problems.lasting(device)

    def _on_muting(self, device: str, change: tuple[str, str, Json] | None) -> None:
        if device not in self.muting:
            self._unmute(device)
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

    def _name(self, device: str | None) -> str:
        return self._names.get(device) or device or "The site"
