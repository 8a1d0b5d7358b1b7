"""Puts the daemon together, and takes it apart in an order that loses nothing."""

import socket
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from types import TracebackType

import anyio

from headend.bridges import history, onvif, summary, watchdog
from headend.bridges.homeassistant import bridge as homeassistant
from headend.bridges.info import InfoBridge
from headend.bridges.mqtt import bridge as mqtt_bridge
from headend.bridges.mqtt import uplink
from headend.bridges.mqtt.session import Session
from headend.bridges.mqtt.topics import Topics
from headend.buses.bus import Backend
from headend.config import Config
from headend.config.outputs import CONFIG_REJECTED
from headend.core.message_bus import MessageBus
from headend.core.messages import SiteAlarms
from headend.core.service import Service, Services, Wanted, import_and_run
from headend.core.site import Site
from headend.core.unwatched import Unwatched
from headend.journal.journal import Journal
from headend.outputs.running import MESSAGE_DRAIN_SECONDS, change_outputs, match_outboxes, output_services
from headend.support.errors import ConfigError, HeadendError, NeedsRestart
from headend.support.log import log
from headend.web.listener import listen

DRAIN_SECONDS = 2.0


class Daemon:
    """Runs a site for as long as its `async with` lasts. Entering raises HeadendError if it cannot start.

    `backends` stand in for installed backends of the same name, as in `{"sim": Simulator()}`.
    """

    site: Site
    session: Session

    def __init__(self, config: Config, *, backends: Mapping[str, Backend] | None = None) -> None:
        self.config = config
        self._backends = backends or {}
        self._listener: socket.socket | None = None
        self._lifespan = self._run()

    async def __aenter__(self) -> "Daemon":
        await self._lifespan.__aenter__()
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        await self._lifespan.__aexit__(kind, error, traceback)

    @property
    def journal(self) -> Journal:
        return self.site.journal

    def is_alive(self) -> bool:
        return watchdog.is_alive(self.site)

    def status_line(self) -> str:
        return watchdog.status_line(self.site, self.session.connected)

    async def reload(self, config: Config) -> None:
        """Changes only what differs. Raises ConfigError, with nothing changed, for what needs a restart."""
        old, new = _fixed_while_running(self.config), _fixed_while_running(config)
        if fixed := [key for key in old if old[key] != new[key]]:
            raise NeedsRestart(*(f"{key}: cannot change in a reload. Restart the daemon for it." for key in fixed))
        if _address(config) != _address(self.config):
            await self._move_http(config)
        self.config = config
        self.site.journal.limits = config.journal
        await change_outputs(self.site, self._bridges, self.site.config.outputs, config.outputs)
        await self.site.reconfigure(config)
        self.site.journal.alarms.set(CONFIG_REJECTED, None)
        await self._match_bridges()
        await self._info.set_config(config)

    def _wanted_bridges(self) -> Wanted:
        config, site, session = self.config, self.site, self.session
        client_id = config.mqtt.client_id or f"headend-{config.site}"
        connect = partial(session.run, config.mqtt, client_id)
        if config.is_simulated:
            from headend.client import real_daemon

            connect = partial(real_daemon.run_while_absent, config, connect, self._end_simulation)
        wanted: Wanted = {
            "mqtt topics": (None, partial(mqtt_bridge.run, site, session)),
            "summary": (None, partial(summary.run, site, session)),
            "history": (None, partial(history.run, site, session)),
            "uplink": (None, partial(uplink.run, session)),
            # These two run even when they are off, to take back what they have published before.
            "home assistant": (config.homeassistant, partial(homeassistant.run, site, session)),
            "onvif": (config.onvif, partial(onvif.run, site, session)),
            "mqtt": (config.mqtt, connect),
        }
        outputs = {name: each for name, each in config.outputs.items() if each.type != "heartbeat" or not config.real}
        for name in config.outputs.keys() - outputs.keys():
            log.info("A simulation sends no heartbeat, as that would vouch for the real site", output=name)
        wanted |= output_services(site, outputs, partial(watchdog.why_silent, site, session))
        if self._listener:
            wanted["http"] = config.http, partial(import_and_run, "web.routes", site, session, self._listener)
        return wanted

    def _end_simulation(self) -> None:
        """Ends a simulation, as the real daemon has come."""
        self.session.owns_status = False
        self._until_replaced.cancel()

    async def _move_http(self, config: Config) -> None:
        """The old port is let go first, as the new address may overlap it. If that fails, it is taken back."""
        await self._bridges.stop("http")
        try:
            self._listen(config)
        except HeadendError as error:
            with suppress(HeadendError):
                self._listen(self.config)
            await self._match_bridges()
            raise ConfigError(str(error)) from None

    def _listen(self, config: Config | None) -> None:
        if self._listener:
            self._listener.close()
        self._listener = None
        if config and config.http:
            self._listener = listen(config.http)

    async def _match_bridges(self) -> None:
        await self._bridges.match(self._wanted_bridges())

    @asynccontextmanager
    async def _run(self) -> AsyncIterator[None]:
        config, message_bus = self.config, MessageBus()
        journal = Journal(
            config.site, config.state_dir, config.journal, lambda alarms: message_bus.publish(SiteAlarms(alarms))
        )
        if config.is_simulated:
            from headend.client import real_daemon

            journal.events.common = {"simulated": True}
            await real_daemon.refuse_if_online(config)
        failure: Exception | None = None
        async with journal, AsyncExitStack() as stack:
            stack.callback(self._listen, None)
            self._listen(config)
            if config.mqtt.embedded:
                from headend.bridges.mqtt.embedded import embedded_broker

                await stack.enter_async_context(embedded_broker(config.mqtt))
            self._tasks = await stack.enter_async_context(anyio.create_task_group())
            self._bridges = Services(self._tasks)
            self.site = Site(config, message_bus, journal, self._tasks, self._backends)
            self.session = Session(journal, Topics.of(config))
            self._info = InfoBridge(self.site, self.session)
            try:
                with anyio.CancelScope() as self._until_replaced:
                    async with self._running():
                        yield
                if self._until_replaced.cancel_called:
                    raise real_daemon.RealDaemonOnline(config.site)
            except Exception as error:  # kept out of the task group, which would wrap it in a group
                failure = error
        if failure:
            raise failure

    @asynccontextmanager
    async def _running(self) -> AsyncIterator[None]:
        site, services, unwatched = self.site, [], None
        try:
            match_outboxes(site.journal, self.config.outputs)  # first, so that a new one misses no event
            await site.start()
            site.journal.alarms.set(CONFIG_REJECTED, None)
            unwatched = Unwatched(site.journal, site.alarms)
            services = [
                Service(self._tasks, "journal", site.journal.run),
                Service(self._tasks, "supervisor", site.supervise),
                Service(self._tasks, "last days", site.last_days.run),
                Service(self._tasks, "info", self._info.run),
                Service(self._tasks, "unwatched", unwatched.run),
            ]
            await site.first_reads()  # only the bridges wait: a hung bus must not keep the others from being watched
            services.append(Service(self._tasks, "alarms", site.alarms.run))  # now it knows what is still wrong
            await self._info.set_config(self.config)
            await self._match_bridges()
            yield
        finally:
            with anyio.CancelScope(shield=True):
                if self._bridges:  # so that an office knows until when the links were watched
                    summary.publish(site, self.session)
                await site.stop()
                messages_until = anyio.current_time() + (MESSAGE_DRAIN_SECONDS if self._bridges else 0)
                with anyio.move_on_after(DRAIN_SECONDS if services else 0):
                    await site.journal.events.wait_beyond(site.journal.events.last_recorded - 1)
                    await self.session.drain()
                await site.alarms.recipients.drain(self.config.outputs, messages_until)
                await self._bridges.stop_all()
                for service in services:
                    await service.stop()
                if unwatched:
                    unwatched.stop()


def _address(config: Config) -> str | None:
    return config.http.listen if config.http else None


def _fixed_while_running(config: Config) -> dict[str, object]:
    mqtt = config.mqtt
    return {
        "site": config.site,
        "state_dir": config.state_dir,
        "mqtt.prefix": mqtt.prefix,
        "mqtt.embedded": mqtt.embedded and (mqtt.host, mqtt.port),
    }
