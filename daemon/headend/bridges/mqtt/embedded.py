"""A small broker (amqtt) inside the process, for the demo and for a box that has no other."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import anyio
from amqtt.broker import Broker
from amqtt.errors import BrokerError
from amqtt.session import Session

from headend.config.model import MqttConfig
from headend.support.errors import HeadendError


class _Broker(Broker):  # type: ignore[misc]  # amqtt ships no type information
    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        # amqtt sends a new client what is retained for everybody's subscriptions. One that only publishes and
        # leaves, as mosquitto_pub does, then loses its message.
        if any(subscriber is session for subscriber, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


@asynccontextmanager
async def embedded_broker(config: MqttConfig) -> AsyncIterator[None]:
    for noisy in ("amqtt", "transitions"):  # they warn of every client that leaves
        logging.getLogger(noisy).setLevel(logging.CRITICAL)
    address = f"[{config.host}]:{config.port}" if ":" in config.host else f"{config.host}:{config.port}"
    broker = _Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": address}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    try:
        await broker.start()
    except BrokerError as error:
        raise HeadendError(
            f"The embedded broker cannot listen on {address}: {error.__cause__ or error}."
            " Set another mqtt.port, or remove embedded = true to use the broker that is there."
        ) from None
    try:
        yield
    finally:
        with anyio.move_on_after(1, shield=True):
            await broker.shutdown()
