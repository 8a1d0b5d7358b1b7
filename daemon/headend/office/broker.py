"""The office's connection to the broker."""

import math
import time
from collections.abc import Callable

import aiomqtt
import anyio

from headend.bridges.mqtt.bulk_paho import BulkClient
from headend.bridges.mqtt.client import Client, Options, Refusal, connect, explain
from headend.bridges.mqtt.connection import KeptSession
from headend.client.sites import OVERVIEW
from headend.config.model import MqttConfig
from headend.config.outputs import BROKER_UNREACHABLE
from headend.core.service import Backoff
from headend.journal.site_alarms import SiteAlarmStore
from headend.office import limits
from headend.office.fleet import Fleet, News
from headend.support.errors import ConfigError, HeadendError
from headend.support.log import log

EVENTS = ("event", "device/+/event")
"""Only these have QoS 1, so the broker keeps nothing else for the office. An old status or state would mislead."""
ANSWERS = ("result", "device/+/result", "history")
STATES = "device/+/state"
RETAINED = ("devices", "incidents", *OVERVIEW, STATES)
SESSION = KeptSession(7 * 86400, limits.PACKET_BYTES, 500, BulkClient)
STATES_AT_ONCE = 500
"""By default Mosquitto drops whatever would make more than 1,000 packets wait for a client."""
ALARM_AFTER = 30.0
TIME_TO_RETURN = 10.0, 45.0
"""The least and the most that sites get to come back after the broker has. A bridge tries every 30 s."""
ASK_AGAIN_AFTER = 2.0
SETTLE = 2.0
"""States and their summary come a moment apart."""


class Broker:
    def __init__(
        self,
        config: MqttConfig,
        fleet: Fleet,
        alarms: SiteAlarmStore,
        silent_after: Callable[[], float],
        on_news: Callable[[News], None],
        on_lost: Callable[[], None],
    ) -> None:
        self.client: Client | None = None
        self._config, self._fleet, self._alarms = config, fleet, alarms
        self._silent_after, self._on_news, self._on_lost = silent_after, on_news, on_lost
        self._prefix = f"{config.prefix}/"
        self._lost_at, self._cause = time.monotonic(), ""

    def send(self, site: str, path: str, payload: str, on_refusal: Callable[[str], object]) -> None:
        def answered(refusal: Refusal | None) -> None:
            if refusal:
                on_refusal(refusal.cause)

        if self.client:
            self.client.post(f"{self._prefix}{site}/{path}", payload, False, answered)

    async def run(self, client_id: str) -> None:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._raise_alarm_when_lost)
            backoff = Backoff(0.1, 1)  # sooner than the sites, which send what they have kept as soon as they are back
            while True:
                try:
                    async with connect(self._config, client_id, self._take, kept=SESSION) as client:
                        backoff.reset()
                        await self._serve(client)
                except* (aiomqtt.MqttError, HeadendError) as failure:
                    if self._cause != (cause := explain(failure).rstrip(".")):
                        log.warning(f"No MQTT connection: {cause}", broker=self._address, retrying=True)
                    self._cause = cause
                await backoff.sleep()

    @property
    def _address(self) -> str:
        return f"{self._config.host}:{self._config.port}"

    async def _serve(self, client: Client) -> None:
        fleet = self._fleet
        for site in fleet:
            site.view.status = None  # the broker may have forgotten it
        try:
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(client.connection.raise_when_lost)
                await self._subscribe(client)
                log.info("Connected to the MQTT broker", broker=self._address, sites=len(fleet.sites))
                least = TIME_TO_RETURN[0] if self._cause else SETTLE
                fleet.judged_from = time.monotonic() + min(max(least, self._silent_after()), TIME_TO_RETURN[1])
                self.client, self._cause, self._lost_at, fleet.is_current = client, "", math.inf, True
                self._alarms.set(BROKER_UNREACHABLE, None)
                await self._fetch_what_is_missing(client)
        finally:
            self.client, fleet.is_current, self._lost_at = None, False, min(self._lost_at, time.monotonic())
            self._on_lost()

    async def _subscribe(self, client: Client) -> None:
        for paths, qos in ((EVENTS, 1), (ANSWERS, 0), *(((path,), 0) for path in RETAINED)):
            options = Options(qos, is_live_only=paths == (STATES,))
            if refused := await client.subscribe([f"{self._prefix}+/{each}" for each in paths], options):
                raise ConfigError(f"the broker refused a subscription to {refused[0]}. Check its ACL")
            await _drain(client)
        some, count = list[str](), 0
        for site in self._fleet if client.connection.is_v5 else ():
            some.append(f"{self._prefix}{site.name}/{STATES}")
            if (count := count + len(site.devices or range(STATES_AT_ONCE))) >= STATES_AT_ONCE:
                await _fetch(client, some)
                some, count = [], 0
        await _fetch(client, some)

    async def _fetch_what_is_missing(self, client: Client) -> None:
        checked: dict[str, float] = {}
        retries: dict[str, tuple[float, Backoff]] = {}
        while True:
            for site in self._fleet:
                now, (due, backoff) = time.monotonic(), retries.get(site.name, (0, None))
                is_settled = now > site.changed_at + SETTLE or site.devices is None or not site.cameras
                if now < due or not is_settled or checked.get(site.name) == site.changed_at:
                    continue
                if not site.is_incomplete:
                    checked[site.name] = site.changed_at
                    retries.pop(site.name, None)
                    continue
                backoff = backoff or Backoff(5, 600)
                retries[site.name] = now + backoff.next_delay(), backoff
                await _fetch(client, [f"{self._prefix}{site.name}/{each}" for each in RETAINED])
            await anyio.sleep(0.5)

    async def _raise_alarm_when_lost(self) -> None:
        while True:
            await anyio.sleep(0.25)
            if self._cause and time.monotonic() > self._lost_at + min(self._silent_after(), ALARM_AFTER):
                text = f"The office cannot reach its broker, so it watches no site: {self._cause}."
                self._alarms.set(BROKER_UNREACHABLE, text)

    def _take(self, message: aiomqtt.Message) -> None:
        topic = message.topic.value
        try:
            is_ours = topic.startswith(self._prefix) and "/" in (topic := topic.removeprefix(self._prefix))
            if is_ours and (news := self._fleet.take(topic, message.payload, not message.retain)):
                self._on_news(news)
        except Exception:  # it would end the connection, and so harm every other site
            log.exception("A message could not be handled", topic=topic[:200])


async def _fetch(client: Client, filters: list[str]) -> None:
    """Has the broker send what it retains there."""
    if filters:
        await client.subscribe(filters, Options(0))
        await _drain(client, filters)


async def _drain(client: Client, filters: list[str] | None = None) -> None:
    """Unsubscribes, and waits for all that the broker had queued. When its queue is full it drops its answer too."""
    backoff = Backoff(ASK_AGAIN_AFTER, math.inf)  # so that a slow line answers in the end
    while True:
        with anyio.move_on_after(backoff.next_delay()):
            return await (client.unsubscribe(filters) if filters else client.round_trip())
