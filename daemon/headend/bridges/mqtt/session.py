"""Holds the daemon's one connection to the broker."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import aiomqtt
import anyio

from headend.bridges.mqtt.client import Client, Handler, connect, explain
from headend.bridges.mqtt.connection import NoAnswer
from headend.bridges.mqtt.outgoing import Outgoing
from headend.bridges.mqtt.sender import Sender
from headend.bridges.mqtt.topics import Topics
from headend.config.model import MqttConfig
from headend.core.service import Backoff
from headend.journal.journal import Journal
from headend.support.errors import ConfigError
from headend.support.log import log

SHORT_CONNECTION = 45.0
"""Two connections in a row that the broker closes sooner than this point to a duplicate client id."""


class Session:
    """It outlasts connections: after each reconnect it subscribes again and repeats every retained message."""

    def __init__(self, journal: Journal, topics: Topics) -> None:
        self.topics = topics
        self.connected_since = 0.0
        """The monotonic time at which the latest connection began."""
        self.outgoing = Outgoing(journal.retained, topics.status)
        self.owns_status = True
        """False once another daemon has the site, which a last `offline` would belie."""
        self._outbox = journal.outboxes.get("mqtt", from_start=True)
        self._handlers: dict[str, Handler] = {}
        self._marking_clearing: set[str] = set()
        self._sender: Sender | None = None

    @property
    def connected(self) -> bool:
        return self._sender is not None

    @property
    def has_delivered_low_priority(self) -> bool:
        return self._sender is not None and not (
            self.outgoing.has_low_priority or self._sender.in_flight["low_priority"]
        )

    @contextmanager
    def subscribe(self, topic_filter: str, handler: Handler, *, marks_clearing: bool = False) -> Iterator[None]:
        """See `Client.subscribe`."""
        if marks_clearing:
            self._marking_clearing.add(topic_filter)
        self._handlers[topic_filter] = handler
        self.outgoing.wakeup.set()
        try:
            yield
        finally:
            del self._handlers[topic_filter]

    async def drain(self) -> None:
        """Returns when the broker has everything, or there is no broker."""
        while self._sender:
            if self.outgoing.is_empty and not (self._outbox.depth or any(self._sender.in_flight.values())):
                return
            await anyio.sleep(0.01)

    async def run(self, config: MqttConfig, client_id: str) -> None:
        backoff, logged_cause, short_connections = Backoff(0.1, 5), "", 0
        where = {"broker": f"{config.host}:{config.port}", "client_id": client_id}
        while True:
            began, was_connected, timed_out, cause = time.monotonic(), False, False, ""
            try:
                will = aiomqtt.Will(self.topics.status, "offline", qos=1, retain=True)
                async with connect(config, client_id, self._dispatch, will) as client:
                    was_connected, self.connected_since = True, time.monotonic()
                    # With a duplicate client id, only a connection that lasts is logged.
                    delay = SHORT_CONNECTION if short_connections > 1 else 0
                    log_connected = asyncio.get_running_loop().call_later(delay, _log_connected, client, where)
                    try:
                        await self._serve(client)
                    finally:
                        log_connected.cancel()
            except* (aiomqtt.MqttError, ConfigError) as failure:
                cause, timed_out = explain(failure), bool(failure.subgroup(NoAnswer))
            was_cut_short = was_connected and not timed_out and time.monotonic() - began < SHORT_CONNECTION
            short_connections = short_connections + 1 if was_cut_short else 0
            if short_connections > 1:
                cause = (
                    "the broker keeps closing the connection. The likely cause is a duplicate client id: another"
                    f" client is using {client_id!r}. Give each daemon its own site or mqtt.client_id."
                )
            elif was_connected:
                backoff.reset()
                logged_cause = ""
            if logged_cause != (logged_cause := cause):
                log.warning(f"No MQTT connection: {cause}", retrying=True, **where)
            await backoff.sleep()

    async def _serve(self, client: Client) -> None:
        self._sender = Sender(client, self.outgoing, self._outbox, self.topics)
        try:
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._subscribe_and_send, client, self._sender)
                tasks.start_soon(self._sender.send_events)
                await client.connection.raise_when_lost()
        except anyio.get_cancelled_exc_class():
            with anyio.move_on_after(1, shield=True), suppress(aiomqtt.MqttError):
                if self.owns_status:
                    await client.publish(self.topics.status, "offline", retain=True)
                await client.connection.disconnect()
            raise
        finally:
            self._sender = None

    async def _subscribe_and_send(self, client: Client, sender: Sender) -> None:
        """It subscribes first, so that whoever sees `online` can send commands."""
        self.outgoing.repeat_retained()
        subscribed: set[str] = set()
        while True:
            for topic_filter in sorted(self._handlers.keys() - subscribed):
                subscribed.add(topic_filter)
                if await client.subscribe([topic_filter], marks_clearing=topic_filter in self._marking_clearing):
                    log.warning("The broker refused a subscription. Check its ACL.", topic=topic_filter)
            sender.send_waiting()
            await self.outgoing.wakeup.wait()

    def _dispatch(self, message: aiomqtt.Message) -> None:
        for topic_filter, handler in self._handlers.items():
            if message.topic.matches(topic_filter):
                try:
                    handler(message)
                except Exception:  # it would end the connection
                    log.exception("A message could not be handled", topic_filter=topic_filter)
                return


def _log_connected(client: Client, where: dict[str, str]) -> None:
    log.info("Connected to the MQTT broker", **where, protocol="5" if client.connection.is_v5 else "3.1.1")
    if not client.limits.has_retain:
        log.warning("The broker does not retain messages, so a new subscriber sees no state at first", **where)
    if not client.limits.qos:
        log.warning("The broker takes only QoS 0, so it cannot say when it drops an event", **where)
