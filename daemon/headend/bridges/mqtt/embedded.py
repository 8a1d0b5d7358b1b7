"""A small broker (amqtt) inside the process, for the demo and for a box that has no other."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from functools import partial

import anyio
from amqtt.broker import Broker
from amqtt.plugins.base import BaseAuthPlugin
from amqtt.session import Session

from headend.config.model import MqttConfig
from headend.support.errors import HeadendError

SUBSCRIBER_BUFFER = 4_000_000
"""The bytes that may wait for one subscriber, beyond a copy of all that is retained."""
_CONNECT_V5, _UNSUPPORTED_VERSION = b"\x00\x04MQTT\x05", b"\x20\x02\x00\x01"


class _Broker(Broker):  # type: ignore[misc]  # amqtt ships no type information
    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        # amqtt sends a new client what is retained for everybody's subscriptions. One that only publishes and
        # leaves, as mosquitto_pub does, then loses its message.
        if any(subscriber is session for subscriber, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


class _ClientConnection(asyncio.StreamReaderProtocol):
    """amqtt would queue without limit for a subscriber that has stopped reading, and can hang on an MQTT 5 login."""

    def __init__(self, broker: Broker) -> None:
        super().__init__(asyncio.StreamReader(), partial(broker.stream_connected, listener_name="default"))
        self._buffer_limit = SUBSCRIBER_BUFFER + sum(len(each.data) for each in broker.retained_messages.values())
        self._is_new = True

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        self._socket = transport
        transport.set_write_buffer_limits(self._buffer_limit)
        super().connection_made(transport)

    def data_received(self, data: bytes) -> None:
        is_first, self._is_new = self._is_new, False
        if is_first and _CONNECT_V5 in data[:12]:
            self._socket.write(_UNSUPPORTED_VERSION)
            self._socket.close()
        else:
            super().data_received(data)

    def pause_writing(self) -> None:
        self._socket.abort()


class AllowAnonymous(BaseAuthPlugin):  # type: ignore[misc]
    """amqtt's own plug-in imports Argon2, which has no wheels for 32-bit ARM, and which the locks leave out."""

    async def authenticate(self, *, session: Session) -> bool:
        session.is_anonymous = True
        return True


@asynccontextmanager
async def embedded_broker(config: MqttConfig) -> AsyncIterator[None]:
    for noisy in ("amqtt", "transitions"):  # they warn of every client that leaves
        logging.getLogger(noisy).setLevel(logging.CRITICAL)
    address = f"[{config.host}]:{config.port}" if ":" in config.host else f"{config.host}:{config.port}"
    broker = _Broker(
        {
            "listeners": {"default": {"type": "external", "bind": address}},
            # amqtt keeps no session, and so no queue, for an anonymous client.
            "plugins": {f"{__name__}.{AllowAnonymous.__name__}": {}},
        }
    )
    await broker.start()
    try:
        try:
            server = await asyncio.get_running_loop().create_server(
                partial(_ClientConnection, broker), config.host, config.port
            )
        except OSError as error:
            raise HeadendError(
                f"The embedded broker cannot listen on {address}: {error}."
                " Set another mqtt.port, or remove embedded = true to use the broker that is there."
            ) from None
        with closing(server):
            yield
    finally:
        with anyio.move_on_after(1, shield=True):
            await broker.shutdown()
