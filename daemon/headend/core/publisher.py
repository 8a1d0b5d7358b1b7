"""The I/O around a device's state machine: the bus's reports go in, and events, history and state come out."""

import time

from headend.alarms.condition import Judgement, judge
from headend.buses.requests import PollRequest
from headend.chips.driver import Sample
from headend.chips.faults import FAILURES
from headend.core.alarm_manager import AlarmManager
from headend.core.link import Link
from headend.core.message_bus import MessageBus
from headend.core.messages import DeviceState
from headend.core.state_machine import DeviceStateMachine
from headend.journal.counts import Count
from headend.journal.devices import LinkRecord
from headend.journal.instants import Instant
from headend.journal.journal import Journal
from headend.journal.last_day import LastDays
from headend.support.errors import ChipError
from headend.support.payloads import Json
from headend.support.selectors import attributes


class StatePublisher:
    last_days: LastDays | None = None
    """Set by the site, as it outlasts a reload of the device."""

    def __init__(self, request: PollRequest, message_bus: MessageBus, journal: Journal, alarms: AlarmManager) -> None:
        self._alarms = alarms
        self._request, self._message_bus, self._journal = request, message_bus, journal
        driver, now = request.driver, time.monotonic()
        self._device: str = driver.config.id
        stored = journal.links.get(self._device)
        if not stored or stored.kind != driver.kind:
            stored = LinkRecord(driver.kind, None, Instant.at(now), {})
        self._since = stored.since.by_present_clocks()
        self._unknown_since: Instant | None = None
        self._totals: dict[str, int] = {}
        self._counted = Count()
        self._published: DeviceState | None = None
        link = Link(driver.config, stored.up, self._since.monotonic)
        self.machine = DeviceStateMachine(driver, link, stored.alarms, now)

    def take_reports(self) -> None:
        """Raises if the driver has crashed."""
        reports = self._request.reports
        while reports:
            outcome, when = reports.pop(0)
            if isinstance(outcome, Sample):
                self.machine.observe(outcome, when)
                self._totals |= outcome.totals
            elif isinstance(outcome, ChipError):
                self.machine.fail(outcome, when)
            else:
                raise outcome
            self.publish()

    def correct_times(self) -> None:
        """After the wall clock has been set."""
        self._since = self._since.by_present_clocks()
        self._unknown_since = self._unknown_since and self._unknown_since.by_present_clocks()
        self.machine.link.since = self._since.monotonic
        self.republish()

    def republish(self) -> None:
        if self._published:
            self.publish()

    def publish(self) -> None:
        machine, link, journal, now = self.machine, self.machine.link, self._journal, time.monotonic()
        if link.since != self._since.monotonic:
            self._since = Instant.at(link.since)
        events, machine.events = [(draft, self._alarms.record(self._device, draft)) for draft in machine.events], []
        self._alarms.observe(self._device, machine, events)
        if events:
            record = LinkRecord(self._request.driver.kind, link.announced, self._since, dict(machine.alarms))
            journal.links.put(self._device, record)

        was_known = self._unknown_since is None and self._published is not None
        self._unknown_since = (self._unknown_since or Instant.at(now)) if link.up is None else None
        payload = machine.state() | self._alarms.status(self._device)
        payload["since"] = (self._unknown_since or self._since).time
        totals = {**self._totals, "losses": link.losses, "glitches": link.glitches}
        if self._published is None:
            config = self._request.driver.config
            journal.roster.join(self._device, config.name, attributes(config.bus, config.labels), now)
        if self._request.driver.watches_link:
            since = link.since if was_known and link.up is not None else now
            journal.spans.record(self._device, link.up, since, is_undecided=not machine.alarms.keys() & FAILURES.keys())
            if (counted := Count(*(totals.get(name, 0) for name in Count._fields))) != self._counted:
                added, self._counted = counted.minus(self._counted), counted
                journal.counts.add(self._device, added)
                if self.last_days:
                    self.last_days.add(self._device, added)
        payload.update(self._judge(payload))
        state = DeviceState(self._device, machine.sample is not None, payload, totals, machine.troubles())
        if state != self._published:
            self._published = state
            self._message_bus.publish(state)

    def _judge(self, state: Json) -> Judgement:
        last_day = self.last_days.get(self._device) if self.last_days else None
        times = {reason: self._alarms.since(self._device, reason) for reason in state["alarms"]}
        return judge(state, self._request.driver.watches_link, last_day, self.machine.advice(), times)
