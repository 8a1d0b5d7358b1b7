"""Puts the office together."""

import secrets
import socket
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial

import anyio

from headend.config.model import JournalConfig
from headend.config.outputs import CONFIG_REJECTED
from headend.core.box_health import measure, update_disk_alarm
from headend.core.message_bus import MessageBus
from headend.core.service import Services, Wanted, import_and_run
from headend.core.unwatched import Unwatched
from headend.journal.journal import Journal
from headend.office.alarms.manager import OfficeAlarms
from headend.office.alarms.mirror import AlarmStores
from headend.office.broker import ALARM_AFTER, Broker
from headend.office.commands import Commands
from headend.office.config import NAME, OfficeConfig
from headend.office.fleet import Fleet, News
from headend.office.history.catch_up import CatchUp
from headend.office.history.database import Database, DatabaseError
from headend.office.history.live import REMEMBERED, LiveHistory
from headend.office.history.recorder import Recorder
from headend.office.history.rows import fact_row, read_facts, read_texts
from headend.office.retained import clear_retained
from headend.office.site import WatchedSite
from headend.outputs.running import MESSAGE_DRAIN_SECONDS, change_outputs, match_outboxes, output_services
from headend.support.errors import HeadendError, NeedsRestart, Refused
from headend.support.log import log
from headend.support.payloads import to_json
from headend.web.listener import listen

STUCK_AFTER = 10.0
UPKEEP_INTERVAL = 1.0
JOURNAL = JournalConfig(max_age=30 * 86400.0)
"""The office's own journal has only what its outputs are to be sent."""
_FIXED = ("state_dir", "database", "database_file", "mqtt", "http")


class Office:
    """It runs for as long as an `async with` on `running()` lasts."""

    def __init__(self, config: OfficeConfig) -> None:
        self.config, self.message_bus = config, MessageBus()
        self.journal = journal = Journal(NAME, config.state_dir, JOURNAL, lambda alarms: None)
        self.fleet, self._stores = Fleet(journal), AlarmStores(journal.records)
        self._client_id = journal.records.single("office/client_id", str, "")
        self._database = Database(config, may_create=True)
        self._recorded: dict[str, WatchedSite] = {}

    def is_alive(self) -> bool:
        return time.monotonic() - self.alarms.last_step < STUCK_AFTER

    def status_line(self) -> str:
        heard = sum(site.quiet_since is None for site in self.fleet)
        broker = "connected" if self.fleet.is_current else "not connected"
        return f"Sites: {heard} heard, {len(self.fleet.sites) - heard} not. Broker: {broker}."

    def why_silent(self) -> str | None:
        """Why nobody could be told of a silent site just now."""
        if not self.is_alive():
            return "the office is stuck"
        return self.alarms.why_untold() or (None if self.fleet.is_current else "the broker is out of reach")

    async def reload(self, config: OfficeConfig) -> None:
        if fixed := [key for key in _FIXED if getattr(config, key) != getattr(self.config, key)]:
            raise NeedsRestart(*(f"{key}: cannot change in a reload. Restart the office for it." for key in fixed))
        old, self.config = self.config, config
        await change_outputs(self, self._outputs, old.outputs, config.outputs)
        self.alarms.reconfigure(config)
        self.journal.alarms.set(CONFIG_REJECTED, None)
        await self._outputs.match(output_services(self, config.outputs, self.why_silent))

    async def forget(self, site: WatchedSite) -> None:
        """Raises HeadendError, and then the site is still watched."""
        if site.status(time.monotonic()) == "online":
            raise Refused(f"Site {site.name} is online, and would be found again. Stop headend there first.")
        await clear_retained(self.config.mqtt, site.name)
        self.recorder.rows["facts"].append(fact_row(site.name, "forgotten", to_json(time.time())))
        self._stop_watching(site)

    def _stop_watching(self, site: WatchedSite) -> None:
        if self.fleet.sites.get(site.name) is site:
            log.info("A site has been forgotten", site=site.name)
            self.alarms.forget(site)
            self.fleet.remove(site.name)
            self._live.interrupt(site.name)

    def _take(self, news: News) -> None:
        self._live.take(news)
        if news.site.first_seen is not None:
            self.alarms.take(news)
            self.catch_up.take(news)
            self.commands.take(news)

    async def _upkeep(self) -> None:
        while True:
            health = await anyio.to_thread.run_sync(measure, self.journal.folder, abandon_on_cancel=True)
            update_disk_alarm(health, self.journal.folder, self.journal.alarms)
            await anyio.sleep(5 * UPKEEP_INTERVAL)

    async def _follow_database(self) -> None:
        """It has the sites that the broker has forgotten, and those that `headend office forget` has."""
        is_loaded = False
        while True:
            with suppress(HeadendError):  # the recorder reports it
                forgotten = await self.recorder.read(partial(read_facts, name="forgotten"))
                for site in (each for each in self.fleet if forgotten.get(each.name, 0) > (each.first_seen or 0)):
                    self._stop_watching(site)
                if not is_loaded:
                    await self._load_sites(forgotten)
                    is_loaded = True
                for site in (each for each in self.fleet if self._recorded.get(each.name) is not each):
                    self._recorded[site.name] = site
                    self.recorder.rows["facts"].append(fact_row(site.name, "watched", "true"))
                    self.recorder.rows["facts"] += [fact_row(site.name, "forgotten", "null")] * (site.name in forgotten)
            await anyio.sleep(UPKEEP_INTERVAL)

    async def _load_sites(self, forgotten: dict[str, float]) -> None:
        for name in await self.recorder.read(partial(read_facts, name="watched")):
            if name not in forgotten:
                self.fleet.add(name)
        for leaf in REMEMBERED:
            for name, payload in await self.recorder.read(partial(read_texts, name=leaf)):
                if site := self.fleet.sites.get(name):
                    site.remember(leaf, payload)
                    await anyio.lowlevel.checkpoint()
        self.alarms.reconfigure(self.config)

    @asynccontextmanager
    async def running(self) -> AsyncIterator["Office"]:
        """Raises HeadendError if it cannot start."""
        async with self.journal, AsyncExitStack() as stack:
            listener = stack.enter_context(listen(self.config.http)) if self.config.http else None
            stack.callback(self._database.close)
            await self._check_database()
            if self.config.mqtt.embedded:
                from headend.bridges.mqtt.embedded import embedded_broker

                await stack.enter_async_context(embedded_broker(self.config.mqtt))
            self._make_parts()
            tasks = await stack.enter_async_context(anyio.create_task_group())
            own, self._outputs = Services(tasks), Services(tasks)
            unwatched = Unwatched(self.journal, self.alarms)
            try:
                await own.match(self._services(listener, unwatched))
                await self._outputs.match(output_services(self, self.config.outputs, self.why_silent))
                yield self
            finally:
                with anyio.CancelScope(shield=True):
                    await own.stop("broker")
                    self._live.interrupt()
                    await self.alarms.recipients.drain(
                        self.config.outputs, anyio.current_time() + MESSAGE_DRAIN_SECONDS
                    )
                    await self._outputs.stop_all()
                    await own.stop_all()
                    unwatched.stop()

    async def _check_database(self) -> None:
        """A newer format stops the start. A database that is only away does not."""

        def connect() -> None:
            with suppress(DatabaseError), self._database.transaction():
                pass

        with anyio.move_on_after(STUCK_AFTER):
            await anyio.to_thread.run_sync(connect, abandon_on_cancel=True)

    def _make_parts(self) -> None:
        config, journal, fleet = self.config, self.journal, self.fleet
        fleet.load()
        match_outboxes(journal, config.outputs)
        self.alarms = OfficeAlarms(config, journal, self._stores, fleet)
        journal.on_clock_set = self.alarms.correct_times
        journal.alarms.set(CONFIG_REJECTED, None)
        self.recorder = Recorder(self._database, config.state_dir / "waiting", journal.alarms, self._alarm_after)
        self._live = LiveHistory(self.recorder)
        self.broker = Broker(
            config.mqtt, fleet, journal.alarms, lambda: self.config.silent_after, self._take, self._live.interrupt
        )
        self.catch_up = CatchUp(fleet, self.broker, self.recorder, self.alarms.take_late)
        self.commands = Commands(self.broker, self.alarms)

    def _alarm_after(self) -> float:
        return min(self.config.silent_after, ALARM_AFTER)

    def _services(self, listener: socket.socket | None, unwatched: Unwatched) -> Wanted:
        # A name of its own keeps a second office, or a site that is called "office", from taking over the session.
        self._client_id.put(self._client_id.get() or f"headend-office-{secrets.token_hex(4)}")
        runs: dict[str, Callable[[], Awaitable[None]]] = {
            "journal": self.journal.run,
            "recorder": self.recorder.run,
            "unwatched": unwatched.run,
            "upkeep": self._upkeep,
            "database": self._follow_database,
            "alarms": self.alarms.run,
            "catch up": self.catch_up.run,
            "broker": partial(self.broker.run, self.config.mqtt.client_id or self._client_id.get()),
            **({"http": partial(import_and_run, "office.web.routes", self, listener)} if listener else {}),
        }
        return {name: (None, run) for name, run in runs.items()}
