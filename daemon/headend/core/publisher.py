"""The I/O around a device's state machine: the bus's reports go in, and events, history and state come out."""

import math
import time

from headend.alarms.condition import Judgement, judge
from headend.buses.requests import PollRequest
from headend.chips.driver import Sample, Signal
from headend.chips.faults import ALARMS, FAILURES
from headend.core.alarm_manager import AlarmManager
from headend.core.degrading import RecentGlitches, is_degrading
from headend.core.link import Link
from headend.core.message_bus import MessageBus
from headend.core.messages import DeviceState
from headend.core.state_machine import DeviceStateMachine
from headend.journal.counts import UNDER_MAINTENANCE, Count
from headend.journal.devices import LinkRecord
from headend.journal.instants import Instant
from headend.journal.journal import Journal
from headend.journal.last_day import LastDays
from headend.support import wire
from headend.support.errors import ChipError
from headend.support.selectors import attributes
from headend.support.wording import counted


class StatePublisher:
    last_days: LastDays | None = None
    recent_glitches: RecentGlitches | None = None
    """Both are set by the site, as they outlast a reload of the device."""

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
        self._drops, self._recount_at = (0, 0), -math.inf
        self._published: DeviceState | None = None
        link = Link(driver.config, stored.up, self._since.monotonic)
        self.machine = DeviceStateMachine(driver, link, stored.alarms, now)

    @property
    def deadline(self) -> float:
        """When a fresh sample is needed, even if nothing has changed."""
        return min(self.machine.deadline, self._recount_at if self._published else math.inf)

    def take_reports(self) -> None:
        """Raises if the driver has crashed."""
        reports = self._request.reports
        while reports:
            outcome, when = reports.pop(0)
            is_lost = isinstance(outcome, Sample) and outcome.signal is not Signal.GOOD
            self.machine.is_muted = self._device in self._alarms.muting or (is_lost and self._alarms.walk.awaits_drop)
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
        if now >= self._recount_at or self._drops != (link.glitches, link.losses):
            self._judge_glitches(now)
        if link.since != self._since.monotonic:
            self._since = Instant.at(link.since)
        for draft in machine.events:
            self._alarms.walk.observe(self._device, draft, link.since)
        events, machine.events = [(draft, self._alarms.record(self._device, draft)) for draft in machine.events], []
        self._alarms.observe(self._device, machine, events)
        if events:
            record = LinkRecord(self._request.driver.kind, link.announced, self._since, dict(machine.alarms))
            journal.links.put(self._device, record)

        was_known = self._unknown_since is None and self._published is not None
        self._unknown_since = (self._unknown_since or Instant.at(now)) if link.up is None else None
        payload: wire.State = {
            **machine.state(),
            **self._alarms.status(self._device),
            "since": (self._unknown_since or self._since).time,
            "condition": "",  # judged below, once the last day has this report's counts
            "problems": [],
        }
        totals = {**self._totals, "losses": link.losses, "glitches": link.glitches}
        if self._published is None:
            config = self._request.driver.config
            journal.roster.join(self._device, config.name, attributes(config.bus, config.labels), now)
        if self._request.driver.watches_link:
            since = link.since if was_known and link.up is not None else now
            journal.spans.record(self._device, link.up, since, is_undecided=not machine.alarms.keys() & FAILURES.keys())
            if (total := Count(*(totals.get(name, 0) for name in Count._fields))) != self._counted:
                added, self._counted = total.minus(self._counted), total
                self._count(added)
        payload["condition"], payload["problems"] = self._judge(payload)
        state = DeviceState(self._device, machine.sample is not None, payload, totals, machine.troubles())
        if state != self._published:
            self._published = state
            self._message_bus.publish(state)

    def _count(self, added: Count) -> None:
        if self._device not in self._alarms.muting:
            self._journal.counts.add(self._device, added)
            if self.last_days:
                self.last_days.add(self._device, added)
        elif self._alarms.status(self._device)["in_service"]:
            self._journal.counts.add(self._device + UNDER_MAINTENANCE, added)

    def _judge_glitches(self, now: float) -> None:
        machine, threshold = self.machine, self._request.driver.config.glitch_threshold
        before, self._drops, self._recount_at = self._drops, (machine.link.glitches, machine.link.losses), math.inf
        count = 0
        if recent := self.recent_glitches:
            if before != self._drops and not machine.is_muted:
                recent.add_drop(self._device, now, is_glitch=before[0] != machine.link.glitches)
            count, self._recount_at = recent.count(self._device, now)
        glitches = counted(threshold, "glitch", "glitches")
        trouble = f"has a cable that is degrading: {glitches} within an hour. {ALARMS['degrading'].advice}"
        machine.set_alarm(
            "degrading", trouble if is_degrading(count, threshold, "degrading" in machine.alarms) else None
        )

    def _judge(self, state: wire.State) -> Judgement:
        last_day = self.last_days.get(self._device) if self.last_days else None
        times = {reason: self._alarms.since(self._device, reason) for reason in state["alarms"]}
        return judge(state, self._request.driver.watches_link, last_day, self.machine.advice(), times)
