"""The retained `info` of a site: what its box runs, and how that box is."""

import time
from dataclasses import dataclass

import anyio

from headend.bridges.mqtt.session import Session
from headend.config.model import Config
from headend.config.redaction import config_hash
from headend.core.box_health import BoxHealth, measure, update_disk_alarm
from headend.core.messages import Message
from headend.core.site import Site
from headend.journal.instants import Instant
from headend.support import wire
from headend.support.payloads import to_json
from headend.support.version import __version__
from headend.support.wakeup import Wakeup

MEASURE_INTERVAL = 5.0
FIRST_MEASUREMENT_TIMEOUT = 0.5
CELSIUS_STEP, DISK_STEP = 5.0, 0.05
"""Smaller changes, in degrees and as a share of what is free, wait for the REFRESH."""
REFRESH = 3600.0


@dataclass(frozen=True)
class Info(Message):
    payload: wire.Info

    @property
    def subject(self) -> str:
        return "info"


class InfoBridge:
    def __init__(self, site: Site, session: Session) -> None:
        self._site, self._session = site, session
        self._started, self._hash = Instant.now(), ""
        self._health, self._health_at = BoxHealth(), -REFRESH
        self._measured = Wakeup()

    async def set_config(self, config: Config) -> None:
        """At the start it waits a little for a measurement, so that the first payload is whole."""
        if not self._hash:
            with anyio.move_on_after(FIRST_MEASUREMENT_TIMEOUT):
                await self._measured.wait()
        self._hash = await anyio.to_thread.run_sync(config_hash, config)
        self._session.outgoing.own("info", [self._session.topics.info])
        self._publish()

    async def run(self) -> None:
        journal = self._site.journal
        while True:
            health = await anyio.to_thread.run_sync(measure, journal.folder, abandon_on_cancel=True)
            update_disk_alarm(health, journal.folder, journal.alarms)
            if _differs(self._health, health) or time.monotonic() >= self._health_at + REFRESH:
                self._health, self._health_at = health, time.monotonic()
            self._measured.set()
            if self._hash:
                self._publish()
            await anyio.sleep(MEASURE_INTERVAL)

    def _publish(self) -> None:
        self._started, health = self._started.by_present_clocks(), self._health
        payload: wire.Info = {
            "version": __version__,
            "started": self._started.time,
            "config_hash": self._hash,
            "clock_synced": health.clock_synced,
            "disk_free_mb": health.free_bytes and health.free_bytes // 10**6,
            "cpu_celsius": health.cpu_celsius,
        }
        if self._site.config.is_simulated:
            payload["simulated"] = True
        self._site.message_bus.publish(Info(payload))
        self._session.outgoing.retain(self._session.topics.info, to_json(payload))


def _differs(shown: BoxHealth, now: BoxHealth) -> bool:
    def has_moved(old: float | None, new: float | None, step: float) -> bool:
        return old != new if old is None or new is None else abs(new - old) > step

    return (
        shown.clock_synced != now.clock_synced
        or has_moved(shown.cpu_celsius, now.cpu_celsius, CELSIUS_STEP)
        or has_moved(shown.free_bytes, now.free_bytes, DISK_STEP * (shown.free_bytes or 0))
    )
