"""Holds the daemon's one connection to the broker."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict

import aiomqtt
import anyio
from anyio.abc import TaskGroup

from headend.bridges.mqtt.audit import Audit
from headend.bridges.mqtt.client import Client, Handler, Options, connect, explain
from headend.bridges.mqtt.connection import NoAnswer
from headend.bridges.mqtt.events import OUTBOX, EventSender
from headend.bridges.mqtt.outgoing import Outgoing
from headend.bridges.mqtt.refusals import Refusals
from headend.bridges.mqtt.sender import Sender
from headend.bridges.mqtt.subscriptions import Subscriptions
from headend.bridges.mqtt.topics import Topics
from headend.config.model import MqttConfig
from headend.core.service import Backoff
from headend.journal.journal import Journal
from headend.support.errors import ConfigError
from headend.support.log import log

SHORT_CONNECTION = 45.0
"""Two connections in a row that the broker closes sooner than this point to a duplicate client id."""
UPKEEP_INTERVAL = 1.0
FIRST_TRIES = 5.0
"""After this long a connection has tried each kind of message."""


class Session:
    """It outlasts connections: after each reconnect it subscribes again and repeats every retained message."""

    def __init__(self, journal: Journal, topics: Topics) -> None:
        self.topics = topics
        self.connected_since = 0.0
        """The monotonic time at which the latest connection began."""
        self.outgoing = Outgoing(journal.retained, topics.status)
        self.owns_status = True
        """False once another daemon has the site, which a last `offline` would belie."""
        self._journal = journal
        journal.outboxes.get(OUTBOX, from_start=True)
        self._handlers: dict[str, Handler] = {}
        self._options: dict[str, Options] = {}
        self._sender: Sender | None = None
        self._audit: Audit | None = None

    @property
    def connected(self) -> bool:
        return self._sender is not None

    @property
    def has_delivered_low_priority(self) -> bool:
        return self._sender is not None and self._sender.has_delivered_low_priority

    @contextmanager
    def subscribe(self, topic_filter: str, handler: Handler, *, marks_clearing: bool = False) -> Iterator[None]:
        self._options[topic_filter] = Options(marks_clearing=marks_clearing)
        self._handlers[topic_filter] = handler
        self.outgoing.wakeup.set()
        try:
            yield
        finally:
            del self._handlers[topic_filter], self._options[topic_filter]

    async def drain(self) -> None:
        """Returns when the broker has everything, or there is no broker."""
        while self._sender and not self._sender.is_idle:  # noqa: ASYNC110
            await anyio.sleep(0.01)

    async def run(self, config: MqttConfig, client_id: str) -> None:
        backoff, logged_cause, short_connections = Backoff(0.1, 5), "", 0
        refusals, subscriptions = Refusals(self._journal.alarms), Subscriptions()
        where = {"broker": f"{config.host}:{config.port}", "client_id": client_id}
        while True:
            began, client, timed_out, cause = time.monotonic(), None, False, ""
            log.debug("Connecting to the MQTT broker", **where, transport=config.transport, tls=config.tls)
            try:
                will = aiomqtt.Will(self.topics.status, "offline", qos=1, retain=True)
                async with connect(config, client_id, self._dispatch, will) as client:
                    self.connected_since = time.monotonic()
                    log.debug("The MQTT broker has accepted the connection", **where, **asdict(client.limits))
                    # With a duplicate client id, only a connection that lasts is logged.
                    delay = SHORT_CONNECTION if short_connections > 1 else 0
                    log_connected = asyncio.get_running_loop().call_later(delay, _log_connected, client, where)
                    try:
                        await self._serve(client, refusals, subscriptions)
                    finally:
                        log_connected.cancel()
            except* (aiomqtt.MqttError, ConfigError) as failure:
                cause, timed_out = explain(failure), bool(failure.subgroup(NoAnswer))
            is_short = time.monotonic() - began < SHORT_CONNECTION
            log.debug("The MQTT connection has ended" if client else "Could not connect", cause=cause, **where)
            was_subscribing = subscriptions.connection_lost()
            if timed_out or not is_short:
                subscriptions.losses.clear()
            is_unexplained = client and not timed_out and not refusals.connection_lost(client.in_flight.values())
            was_cut_short = bool(is_unexplained and is_short and not was_subscribing)
            # The other client may take over just as something is in flight, which must not undo the diagnosis.
            was_cut_short |= bool(short_connections > 1 and client and is_short and not timed_out)
            short_connections = short_connections + 1 if was_cut_short else 0
            if short_connections > 1:
                cause = (
                    "the broker keeps closing the connection. The likely cause is a duplicate client id: another"
                    f" client is using {client_id!r}. Each daemon needs its own site and mqtt.client_id."
                )
            elif client:
                backoff.reset()
                logged_cause = ""
            if logged_cause != (logged_cause := cause):
                log.warning(f"No MQTT connection: {cause}", retrying=True, **where)
            await backoff.sleep()

    async def _serve(self, client: Client, refusals: Refusals, subscriptions: Subscriptions) -> None:
        events = EventSender(client, self._journal, refusals, self.topics)
        self._sender = sender = Sender(client, self.outgoing, events, refusals, self.topics)
        self._audit = audit = Audit(client, self.outgoing, sender, self.topics)
        try:
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._subscribe_and_send, client, sender, audit, subscriptions, tasks)
                tasks.start_soon(sender.send_events)
                tasks.start_soon(self._upkeep, sender, audit, refusals)
                await client.connection.raise_when_lost()
        except anyio.get_cancelled_exc_class():
            with anyio.move_on_after(1, shield=True), suppress(aiomqtt.MqttError):
                if self.owns_status:
                    await client.publish(self.topics.status, "offline", retain=True)
                await client.connection.disconnect()
            raise
        finally:
            self._sender = self._audit = None

    async def _subscribe_and_send(
        self, client: Client, sender: Sender, audit: Audit, subscriptions: Subscriptions, tasks: TaskGroup
    ) -> None:
        """It subscribes first, so that whoever sees `online` can send commands."""
        self.outgoing.repeat_retained()
        refused = await subscriptions.add(client, audit.filters)
        tasks.start_soon(audit.check_status, self.topics.status not in refused)
        subscribed: set[str] = set()
        while True:
            if new := {each: self._options[each] for each in self._options.keys() - subscribed}:
                subscribed |= new.keys()
                for each in await subscriptions.add(client, new):
                    tasks.start_soon(subscriptions.report, client, each, new[each])
            sender.send_waiting()
            await self.outgoing.wakeup.wait()

    async def _upkeep(self, sender: Sender, audit: Audit, refusals: Refusals) -> None:
        while True:
            await anyio.sleep(UPKEEP_INTERVAL)
            refusals.update_alarms(may_clear_old=time.monotonic() - self.connected_since > FIRST_TRIES)
            sender.retry_refused()
            if self.owns_status:
                audit.correct()

    def _dispatch(self, message: aiomqtt.Message) -> None:
        handlers = (handler for each, handler in self._handlers.items() if message.topic.matches(each))
        try:
            if handler := next(handlers, self._audit and self._audit.take):
                handler(message)
        except Exception:  # it would end the connection
            log.exception("A message could not be handled", topic=message.topic.value[:200])


def _log_connected(client: Client, where: dict[str, str]) -> None:
    log.info("Connected to the MQTT broker", **where, protocol="5" if client.connection.is_v5 else "3.1.1")
    if not client.limits.has_retain:
        log.warning("The broker does not retain messages, so a new subscriber sees no state at first", **where)
    if not client.limits.qos:
        log.warning("The broker takes only QoS 0, so it cannot say when it drops an event", **where)
