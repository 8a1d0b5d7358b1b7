"""The half of an actor that listens: it feeds the bus's reports to the machine, and tells the site the outcome."""

import math
import time

from headend.buses.requests import PollRequest
from headend.buses.worker import BusWorker
from headend.chips.driver import Sample
from headend.core.link import Link
from headend.core.message_bus import MessageBus
from headend.core.messages import DeviceState
from headend.core.state_machine import DeviceStateMachine
from headend.journal.instants import moment, on_this_boot
from headend.journal.journal import Journal
from headend.journal.recorder import Recorder
from headend.support.errors import ChipError
from headend.support.payloads import Json

LINK_NOTE = "link/"


class StatePublisher:
    def __init__(self, request: PollRequest, worker: BusWorker, message_bus: MessageBus, journal: Journal) -> None:
        self._request, self._worker, self._message_bus, self._journal = request, worker, message_bus, journal
        driver, now = request.driver, time.monotonic()
        self._device: str = driver.config.id
        stored = journal.note(LINK_NOTE + self._device)
        if not stored or stored["kind"] != driver.kind:
            stored = {"up": None, "since": moment(now), "alarms": {}}
        self._since: Json = on_this_boot(stored["since"])
        self._unknown_since: Json | None = None
        self._recorder = Recorder(journal, self._device)
        self._totals: dict[str, int] = {}
        self._published: DeviceState | None = None
        link = Link(driver.config, stored["up"], self._since["monotonic"])
        self.machine = DeviceStateMachine(driver, link, stored["alarms"], now)

    def absorb(self) -> None:
        """Takes in every report so far. Raises if the driver has crashed."""
        reports = self._request.reports
        while reports:
            outcome, when = reports.popleft()
            if isinstance(outcome, Sample):
                self.machine.observe(outcome, when)
                self._totals |= outcome.totals
            elif isinstance(outcome, ChipError):
                self.machine.fail(outcome, when)
            else:
                raise outcome
            self.publish()

    async def wait(self) -> None:
        """Returns when there may be a report. No timer decides anything by itself: it asks the chip again."""
        deadline = self.machine.deadline
        if time.monotonic() >= deadline:
            self._worker.refresh(self._request)
            deadline = math.inf
        await self._request.wakeup.wait(deadline)

    def publish(self) -> None:
        machine, link = self.machine, self.machine.link
        if link.since != self._since["monotonic"]:
            self._since = moment(link.since)
        if events := machine.events:
            machine.events = []
            for event in events:
                self._journal.record(self._device, event)
            kind, alarms = self._request.driver.kind, dict(machine.alarms)
            note = {"kind": kind, "up": link.announced, "since": self._since, "alarms": alarms}
            self._journal.set_note(LINK_NOTE + self._device, note)

        was_known = self._unknown_since is None and self._published is not None
        self._unknown_since = (self._unknown_since or moment(time.monotonic())) if link.up is None else None
        payload = machine.state()
        payload["since"] = (self._unknown_since or self._since)["time"]
        totals = {**self._totals, "losses": link.losses, "glitches": link.glitches}
        if self._request.driver.watches_link:
            self._recorder.link(link.up, link.since if was_known and link.up is not None else time.monotonic())
            self._recorder.count(totals)
        state = DeviceState(self._device, machine.sample is not None, payload, totals, machine.troubles())
        if state != self._published:
            self._published = state
            self._message_bus.publish(state)
