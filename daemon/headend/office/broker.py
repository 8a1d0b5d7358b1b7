"""The office's connection to the broker."""

import math
import time
from collections.abc import Callable

import aiomqtt
import anyio

from headend.bridges.mqtt.bulk_paho import BulkClient
from headend.bridges.mqtt.client import Client, Refusal, connect, explain
from headend.bridges.mqtt.connection import KeptSession
from headend.config.model import MqttConfig
from headend.config.outputs import BROKER_UNREACHABLE
from headend.core.service import Backoff
from headend.journal.site_alarms import SiteAlarmStore
from headend.office import limits
from headend.office.fleet import Fleet, News
from headend.office.subscriptions import SETTLE, Subscriptions
from headend.support.errors import HeadendError
from headend.support.log import log

SESSION = KeptSession(7 * 86400, limits.PACKET_BYTES, 500, BulkClient)
ALARM_AFTER = 30.0
TIME_TO_RETURN = 10.0, 70.0
"""The least and the most that sites get to come back after the broker has.

A bridge tries every 30 s. A site whose clock is behind seems late until its next summary, which can take a minute.
"""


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
                await (subscriptions := Subscriptions(client, fleet, self._prefix)).renew()
                log.info("Connected to the MQTT broker", broker=self._address, sites=len(fleet.sites))
                least = TIME_TO_RETURN[0] if self._cause else SETTLE
                fleet.judged_from = time.monotonic() + min(max(least, self._silent_after()), TIME_TO_RETURN[1])
                self.client, self._cause, self._lost_at, fleet.is_current = client, "", math.inf, True
                self._alarms.set(BROKER_UNREACHABLE, None)
                await subscriptions.keep_up()
        finally:
            self.client, fleet.is_current, self._lost_at = None, False, min(self._lost_at, time.monotonic())
            self._on_lost()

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
