"""An MQTT client that speaks version 5 where it can, and keeps within the limits that the broker states."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import NamedTuple

from aiomqtt import Message, MqttCodeError, MqttError, Will
from paho.mqtt.client import MQTTMessage, MQTTMessageInfo
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from headend.bridges.mqtt.connection import ClosedBeforeLogin, Connection, KeptSession, NoAnswer
from headend.config.model import MqttConfig

Handler = Callable[[Message], None]
"""It gets each message as that is read, so that a flood builds no queue."""
FILTERS_AT_A_TIME = 8  # keeps a SUBSCRIBE within any broker's packet size


@dataclass(frozen=True)
class Limits:
    """An MQTT 3.1.1 broker states none."""

    packet_size: int
    in_flight: int
    qos: int
    has_retain: bool
    has_wildcards: bool
    has_subscription_ids: bool

    @classmethod
    def of(cls, connack: Properties) -> "Limits":
        return cls(
            getattr(connack, "MaximumPacketSize", 2**28),
            getattr(connack, "ReceiveMaximum", 65535),
            min(1, getattr(connack, "MaximumQoS", 1)),
            bool(getattr(connack, "RetainAvailable", True)),
            bool(getattr(connack, "WildcardSubscriptionAvailable", True)),
            bool(getattr(connack, "SubscriptionIdentifierAvailable", True)),
        )


class Options(NamedTuple):
    """Of a subscription."""

    qos: int = 1
    no_local: bool = False
    """Leave out our own messages. MQTT 3.1.1 cannot."""
    marks_clearing: bool = False
    """Set `retain` on the empty message that clears a topic, as well as on those from the broker's store."""
    is_live_only: bool = False
    """Leave out what the broker has retained. MQTT 3.1.1 cannot."""


class Refusal(NamedTuple):
    cause: str
    is_too_large: bool = False


TOO_LARGE = Refusal('the broker answers "Packet too large"', is_too_large=True)
Done = Callable[[Refusal | None], None]


class ReplyTo(NamedTuple):
    """A command's Response Topic and Correlation Data."""

    topic: str
    correlation: bytes | None


class Client:
    limits: Limits

    def __init__(self, connection: Connection, handler: Handler, unused_filter: str) -> None:
        self.connection = connection
        self.in_flight: dict[int, str] = {}
        """The topics of the messages that have been sent, and not answered."""
        self._paho, self._handler, self._unused_filter = connection.paho, handler, unused_filter
        self._queue: deque[tuple[str, Callable[[], MQTTMessageInfo], Done, bool]] = deque()
        self._numbers = count()
        self._is_one_alone = False
        self._seen_retained: set[str] = set()
        self._paho.on_message = lambda _, __, message: self._receive(message)

    def post(
        self, topic: str, payload: str, retain: bool, done: Done, *, alone: bool = False, to: ReplyTo | None = None
    ) -> None:
        """Publishes in order, without waiting. A message sent `alone` is the only one in flight.

        `done` gets None when the broker has taken the message. It is not called if the connection fails first.
        A reply goes `to` a topic of its own, and `topic` only stands for it in `in_flight`.
        """
        body, target, properties, correlation_size = payload.encode(), to.topic if to else topic, None, 0
        if to and to.correlation is not None:
            properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            properties.CorrelationData, correlation_size = to.correlation, 4 + len(to.correlation)
        length = 2 + len(target.encode()) + 2 * self.limits.qos + 1 + correlation_size + len(body)
        if (size := 1 + (length.bit_length() + 6) // 7 + length) > self.limits.packet_size:
            done(
                Refusal(f"its {size} bytes exceed the broker's maximum packet size of {self.limits.packet_size}", True)
            )
        else:
            send = partial(
                self._paho.publish, target, body, self.limits.qos, retain and self.limits.has_retain, properties
            )
            self._queue.append((topic, send, done, alone))
            self._send_queued()

    async def publish(self, topic: str, payload: str, retain: bool = False) -> Refusal | None:
        answer: asyncio.Future[Refusal | None] = asyncio.get_running_loop().create_future()
        self.post(topic, payload, retain, answer.set_result)
        await self.connection.wait_for(answer)
        return answer.result()

    async def subscribe(self, filters: Sequence[str], wanted: Options) -> list[str]:
        """Returns the filters that the broker has refused."""
        qos, no_local, marks_clearing, is_live_only = wanted
        refused = [each for each in filters if not self.limits.has_wildcards and {"+", "#"} & {*each}]
        filters = [each for each in filters if each not in refused]
        options = partial(SubscribeOptions, qos, noLocal=no_local, retainAsPublished=marks_clearing)
        only_live = options(retainHandling=SubscribeOptions.RETAIN_DO_NOT_SEND)
        for start in range(0, len(filters), FILTERS_AT_A_TIME):
            some = filters[start : start + FILTERS_AT_A_TIME]
            if self.connection.is_v5:
                _, mid = self._paho.subscribe([(each, only_live if is_live_only else options()) for each in some])
            else:
                _, mid = self._paho.subscribe([(each, qos) for each in some])
            codes = await self.connection.answer_to(mid)
            refused += [each for each, code in zip(some, codes, strict=False) if code.is_failure]
            if marks_clearing and self.connection.is_v5 and self.limits.has_subscription_ids:
                # Live messages now keep their retain flag too. An identifier tells them from the stored ones.
                live = Properties(PacketTypes.SUBSCRIBE)  # type: ignore[no-untyped-call]
                live.SubscriptionIdentifier = 1
                _, mid = self._paho.subscribe([(each, only_live) for each in some], properties=live)
                await self.connection.answer_to(mid)
        return refused

    def subscribe_without_waiting(self, filters: Sequence[str], qos: int) -> None:
        """The broker takes it before whatever is sent next."""
        self._paho.subscribe([(each, qos) for each in filters])

    async def round_trip(self) -> None:
        """Returns once what the broker had already queued for us has arrived."""
        await self.unsubscribe([self._unused_filter])

    async def unsubscribe(self, filters: list[str]) -> None:
        await self.connection.answer_to(self._paho.unsubscribe(filters)[1])

    def _send_queued(self) -> None:
        while self._queue and len(self.in_flight) < self.limits.in_flight:
            topic, send, done, alone = self._queue[0]
            if self.in_flight and (alone or self._is_one_alone):
                return
            self._queue.popleft()
            self._is_one_alone = alone
            self.in_flight[number := next(self._numbers)] = topic
            mid: int | None = send().mid
            if not self.limits.qos:  # there is no PUBACK, so a round trip shows that the broker has read it
                mid = self._paho.unsubscribe(self._unused_filter)[1]
            self.connection.expect(mid, partial(self._answered, number, done))

    def _answered(self, number: int, done: Done, code: ReasonCode) -> None:
        del self.in_flight[number]
        if self.limits.qos and code.is_failure:
            done(TOO_LARGE if code == "Packet too large" else Refusal(f'the broker answers "{code}"'))
        else:
            done(None)
        self._send_queued()

    def _receive(self, message: MQTTMessage) -> None:
        topic, payload, retain = message.topic, bytes(message.payload), bool(message.retain)
        if self.connection.is_v5:
            retain &= not (payload and hasattr(message.properties, "SubscriptionIdentifier"))
        elif retain:
            self._seen_retained.add(topic)
        elif not payload and topic in self._seen_retained:  # MQTT 3.1.1 does not say that it clears the topic
            self._seen_retained.remove(topic)
            retain = True
        self._handler(Message(topic, payload, message.qos, retain, message.mid, message.properties))


@asynccontextmanager
async def connect(
    config: MqttConfig, client_id: str, handler: Handler, will: Will | None = None, kept: KeptSession | None = None
) -> AsyncIterator[Client]:
    """Raises MqttError, or ConfigError for an unreadable secret. Secrets are read anew each time."""
    is_v5 = config.protocol != "3.1.1" and not config.embedded
    while True:
        with closing(Connection(config, client_id, will, is_v5, kept)) as connection:
            client = Client(connection, handler, f"{config.prefix}/none")  # a kept session's messages come at once
            try:
                client.limits = Limits.of(await connection.open())
            except MqttError as error:
                connection.close()
                code = getattr(error, "rc", None)
                if will and will.retain and code == "Retain not supported":
                    will = replace(will, retain=False)
                elif will and will.qos and code == "QoS not supported":
                    will = replace(will, qos=0)
                elif (
                    is_v5
                    and config.protocol == "auto"
                    and await _refuses_v5(error, config, client_id + "-probe" * bool(kept))
                ):
                    is_v5 = False
                else:
                    raise
                continue
            yield client
            await connection.disconnect()
            return


async def _refuses_v5(error: MqttError, config: MqttConfig, client_id: str) -> bool:
    async def failure_of(is_v5: bool, config: MqttConfig) -> MqttError | None:
        with closing(Connection(config, client_id, None, is_v5)) as probe:
            try:
                await probe.open()
            except MqttError as answer:
                return answer
        return None

    failure: MqttError | None = error
    v5_config = config
    if isinstance(failure, NoAnswer):
        # amqtt hangs on a version 5 will or login. Asking without them tells it from a broker that was only slow.
        failure = await failure_of(True, v5_config := config.model_copy(update={"username": None}))
    if isinstance(failure, ClosedBeforeLogin):
        # So does a broker that is dying, or a proxy without its broker. One that answers 3.1.1 is asked once more.
        old = await failure_of(False, config)
        if old and not isinstance(old, MqttCodeError):
            return False
        failure = await failure_of(True, v5_config)
    return isinstance(failure, ClosedBeforeLogin) or getattr(failure, "rc", None) == "Unsupported protocol version"


def explain(error: BaseException) -> str:
    """Why a connection failed, and what to look at."""
    if isinstance(error, BaseExceptionGroup):
        return explain(error.exceptions[0])
    if isinstance(error, MqttCodeError) and error.rc in ("Bad user name or password", "Not authorized"):
        return f"the broker refused the login ({error}). Check mqtt.username and the password."
    if isinstance(error, MqttCodeError) and error.rc == "Unsupported protocol version":
        return 'the broker does not speak this version of MQTT. Set mqtt.protocol to "auto".'
    return str(error)
