"""The half of an actor that listens: it feeds the bus's reports to the monitor, and tells the site the outcome."""

import math
import time

from headend.buses.orders import Order
from headend.buses.worker import BusWorker
from headend.chips.driver import Sample
from headend.core.link import Link
from headend.core.moments import moment, on_this_boot
from headend.core.monitor import Monitor
from headend.errors import ChipError
from headend.hub import Hub
from headend.journal.journal import Journal
from headend.journal.recorder import Recorder
from headend.messages import DeviceState, Json

LINK_NOTE = "link/"


class Watcher:
    def __init__(self, order: Order, worker: BusWorker, hub: Hub, journal: Journal) -> None:
        self._order, self._worker, self._hub, self._journal = order, worker, hub, journal
        driver, now = order.driver, time.monotonic()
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
        self.monitor = Monitor(driver, link, stored["alarms"], now)

    def absorb(self) -> None:
        """Takes in every report so far. Raises if the driver has crashed."""
        reports = self._order.reports
        while reports:
            outcome, when = reports.popleft()
            if isinstance(outcome, Sample):
                self.monitor.observe(outcome, when)
                self._totals |= outcome.totals
            elif isinstance(outcome, ChipError):
                self.monitor.fail(outcome, when)
            else:
                raise outcome
            self.publish()

    async def wait(self) -> None:
        """Returns when there may be a report. No timer decides anything by itself: it asks the chip again."""
        deadline = self.monitor.deadline
        if time.monotonic() >= deadline:
            self._worker.refresh(self._order)
            deadline = math.inf
        await self._order.bell.wait(deadline)

    def publish(self) -> None:
        monitor, link = self.monitor, self.monitor.link
        if link.since != self._since["monotonic"]:
            self._since = moment(link.since)
        if notices := monitor.notices:
            monitor.notices = []
            for notice in notices:
                self._journal.record(self._device, notice)
            kind, alarms = self._order.driver.kind, dict(monitor.alarms)
            note = {"kind": kind, "up": link.announced, "since": self._since, "alarms": alarms}
            self._journal.set_note(LINK_NOTE + self._device, note)

        was_known = self._unknown_since is None and self._published is not None
        self._unknown_since = (self._unknown_since or moment(time.monotonic())) if link.up is None else None
        payload = monitor.state()
        payload["since"] = (self._unknown_since or self._since)["time"]
        totals = {**self._totals, "losses": link.losses, "glitches": link.glitches}
        if self._order.driver.watches_link:
            self._recorder.link(link.up, link.since if was_known and link.up is not None else time.monotonic())
            self._recorder.count(totals)
        state = DeviceState(self._device, monitor.sample is not None, payload, totals, monitor.troubles())
        if state != self._published:
            self._published = state
            self._hub.publish(state)
