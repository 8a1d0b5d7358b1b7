"""Holds the daemon's one connection to the broker, and carries what the bridges want said over it."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

import aiomqtt
import anyio
from anyio.abc import TaskGroup

from headend.bell import Bell
from headend.bridges.mqtt.client import Handler, connect, explain, is_silence
from headend.bridges.mqtt.topics import Topics
from headend.config.model import MqttConfig
from headend.core.service import Backoff
from headend.errors import ConfigError
from headend.journal.journal import Journal
from headend.log import log

WINDOW = 64
"""Events in flight, and apart from them retained messages in flight."""
BULKY_WINDOW = 8
"""Bulky messages in flight: all that an event can find ahead of it on the wire."""
WAITING_MESSAGES = 10_000
SHORT_LIFE = 45.0
"""Two connections in a row that the broker closes sooner than this point to a rival with the same client id."""
_RETAINED_NOTE = "retained/"


class Session:
    """It outlasts connections: after each reconnect it subscribes again and repeats every retained message."""

    def __init__(self, journal: Journal, topics: Topics) -> None:
        self.topics = topics
        self.connected = False
        self._journal = journal
        self._outbox = journal.outbox("mqtt", from_start=True)
        self._retained: dict[str, str] = {}
        self._unsent: dict[str, None] = {}
        self._bulky: dict[str, Callable[[], str]] = {}
        self._unsent_bulky: dict[str, None] = {}
        self._bulky_in_flight = 0
        self._owes_status = False
        self._waiting: deque[tuple[str, str, int]] = deque(maxlen=WAITING_MESSAGES)
        self._handlers: dict[str, Handler] = {}
        self._subscribed: set[str] = set()
        self._in_flight = 0
        self._bell = Bell()

    def own(self, owner: str, topics: Iterable[str]) -> None:
        """Names all of an owner's retained topics. Any other that it has had, in this run or before, is cleared."""
        topics = sorted(topics)
        stale = {*self._journal.note(_RETAINED_NOTE + owner, ()), *self._stale()} - {*topics}
        self._journal.set_note(_RETAINED_NOTE, sorted(stale) or None)
        self._journal.set_note(_RETAINED_NOTE + owner, topics or None)
        for topic in stale:
            self._bulky.pop(topic, None)
            self._unsent_bulky.pop(topic, None)
            self.retain(topic, "")

    def retain(self, topic: str, payload: str) -> None:
        if self._retained.get(topic) != payload:
            self._retained[topic] = payload
            self._unsent[topic] = None
            self._bell.ring()

    def retain_bulky(self, topic: str, render: Callable[[], str]) -> None:
        """For a large payload that state and events must not wait for. It is rendered each time it is sent."""
        if self._bulky.get(topic) != render:
            self._retained.pop(topic, None)  # it may still be waiting to be cleared
            self._unsent.pop(topic, None)
            self._bulky[topic] = render
            self._unsent_bulky[topic] = None
            self._bell.ring()

    @property
    def has_delivered_bulky(self) -> bool:
        return self.connected and not (self._unsent_bulky or self._bulky_in_flight)

    def repeat_retained(self, first: Iterable[str] = ()) -> None:
        """Sends every retained message again, beginning with these topics."""
        self._unsent = dict.fromkeys([*(topic for topic in first if topic in self._retained), *self._retained])
        self._unsent_bulky, self._owes_status = dict.fromkeys(self._bulky), True
        self._bell.ring()

    def send(self, topic: str, payload: str, qos: int = 1) -> None:
        """It goes out after the retained messages so far, and is dropped if it waits too long for a broker."""
        self._waiting.append((topic, payload, qos))
        self._bell.ring()

    @contextmanager
    def subscribe(self, topic_filter: str, handler: Handler) -> Iterator[None]:
        self._handlers[topic_filter] = handler
        self._bell.ring()
        try:
            yield
        finally:
            del self._handlers[topic_filter]

    async def drain(self) -> None:
        """Returns when the broker has everything, or there is no broker."""
        while self.connected and (self._outbox.depth or self._unsent or self._waiting or self._in_flight):  # noqa: ASYNC110
            await anyio.sleep(0.01)

    async def run(self, config: MqttConfig, client_id: str) -> None:
        backoff, complaint, short_lives = Backoff(0.1, 5), "", 0
        where = {"broker": f"{config.host}:{config.port}", "client_id": client_id}
        while True:
            began, was_connected, was_silent, cause = time.monotonic(), False, False, ""
            try:
                will = aiomqtt.Will(self.topics.status, "offline", qos=1, retain=True)
                async with connect(config, client_id, will, self._dispatch) as client:
                    was_connected = True
                    # While a rival keeps taking over, only a connection that lasts is news.
                    news = asyncio.get_running_loop().call_later(
                        SHORT_LIFE if short_lives > 1 else 0, partial(log.info, "Connected to the MQTT broker", **where)
                    )
                    try:
                        await self._converse(client)
                    finally:
                        news.cancel()
            except* (aiomqtt.MqttError, ConfigError) as failure:
                cause, was_silent = explain(failure, config), is_silence(failure)
            was_thrown_out = was_connected and not was_silent and time.monotonic() - began < SHORT_LIFE
            short_lives = short_lives + 1 if was_thrown_out else 0
            if short_lives > 1:
                cause = (
                    "the broker keeps closing the connection. The likely cause is a duplicate client id: another"
                    f" client is using {client_id!r}. Give each daemon its own site or mqtt.client_id."
                )
            elif was_connected:
                backoff.reset()
                complaint = ""
            if complaint != (complaint := cause):
                log.warning(f"No MQTT connection: {cause}", retrying=True, **where)
            await backoff.sleep()

    async def _converse(self, client: aiomqtt.Client) -> None:
        self._subscribed, self._in_flight, self._bulky_in_flight, self.connected = set(), 0, 0, True
        try:
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._pump, client, tasks)
                async for _ in client.messages:  # yields nothing, and raises when the connection is lost
                    pass
        except anyio.get_cancelled_exc_class():
            with anyio.move_on_after(1, shield=True), suppress(aiomqtt.MqttError):
                await client.publish(self.topics.status, "offline", qos=1, retain=True)
                await client.__aexit__(None, None, None)
            raise
        finally:
            self.connected = False

    async def _pump(self, client: aiomqtt.Client, tasks: TaskGroup) -> None:
        """Tasks start in the order they are made and publish before they first wait, so order is kept."""
        # `online` goes last: whoever sees it can send commands, and finds no state left from the last run.
        self.repeat_retained()
        is_online = False
        while True:
            if new_filters := self._handlers.keys() - self._subscribed:
                self._subscribed |= new_filters
                await self._subscribe(client, sorted(new_filters))
            while self._unsent_bulky and self._bulky_in_flight < BULKY_WINDOW and len(self._unsent) <= WINDOW:
                topic = next(iter(self._unsent_bulky))
                del self._unsent_bulky[topic]
                self._bulky_in_flight += 1
                tasks.start_soon(self._publish_bulky, client, topic, self._bulky[topic]())
            while self._unsent and self._in_flight < WINDOW:
                topic = next(iter(self._unsent))
                del self._unsent[topic]
                self._in_flight += 1
                tasks.start_soon(self._publish_retained, client, topic, self._retained[topic])
            if not self._unsent:
                if self._owes_status:
                    self._owes_status = False
                    tasks.start_soon(_publish, client, self.topics.status, "online", 1, True)
                if not is_online:
                    is_online = True
                    tasks.start_soon(self._send_events, client, tasks)
                while self._waiting and self._in_flight < 2 * WINDOW:
                    self._in_flight += 1
                    tasks.start_soon(self._publish_once, client, *self._waiting.popleft())
            await self._bell.wait()

    async def _subscribe(self, client: aiomqtt.Client, filters: list[str]) -> None:
        granted = await client.subscribe([(topic_filter, 1) for topic_filter in filters])
        for topic_filter, code in zip(filters, granted, strict=False):
            if getattr(code, "is_failure", False):
                log.warning("The broker refused a subscription. Check its ACL.", topic=topic_filter)

    async def _publish_retained(self, client: aiomqtt.Client, topic: str, payload: str) -> None:
        await _publish(client, topic, payload, 1, True)
        if not payload and self._retained.get(topic) == "" and topic not in self._unsent:
            del self._retained[topic]
            still_stale = [each for each in self._stale() if each != topic]
            self._journal.set_note(_RETAINED_NOTE, still_stale or None, lazily=True)
        self._landed()

    async def _publish_bulky(self, client: aiomqtt.Client, topic: str, payload: str) -> None:
        await _publish(client, topic, payload, 1, True)
        self._bulky_in_flight -= 1
        self._bell.ring()

    async def _publish_once(self, client: aiomqtt.Client, topic: str, payload: str, qos: int) -> None:
        await _publish(client, topic, payload, qos, False)
        self._landed()

    async def _send_events(self, client: aiomqtt.Client, tasks: TaskGroup) -> None:
        in_flight: dict[int, bool] = {}
        room = Bell()

        async def send(seq: int, topic: str, payload: str) -> None:
            await _publish(client, topic, payload, 1, False)
            in_flight[seq] = True
            while in_flight and in_flight[oldest := next(iter(in_flight))]:
                del in_flight[oldest]
                self._outbox.acknowledge(oldest)
            room.ring()

        sent = self._outbox.cursor
        while True:
            for event in await self._outbox.next(after=sent, limit=500):
                while len(in_flight) >= WINDOW:
                    await room.wait()
                sent, in_flight[event.seq] = event.seq, False
                tasks.start_soon(send, event.seq, self.topics.event(event.device), event.text)

    def _landed(self) -> None:
        self._in_flight -= 1
        if self._unsent or self._waiting or self._unsent_bulky:
            self._bell.ring()

    def _stale(self) -> list[str]:
        """Topics that are still to be cleared on the broker."""
        return list(self._journal.note(_RETAINED_NOTE, ()))

    def _dispatch(self, message: aiomqtt.Message) -> None:
        for topic_filter, handler in self._handlers.items():
            if message.topic.matches(topic_filter):
                try:
                    handler(message)
                except Exception:  # aiomqtt would take it for a lost connection
                    log.exception("A message could not be handled", topic_filter=topic_filter)
                return


async def _publish(client: aiomqtt.Client, topic: str, payload: str, qos: int, retain: bool) -> None:
    await client.publish(topic, payload, qos, retain, timeout=math.inf)  # the keep-alive notices a silent broker
