"""The in-process message bus. Publishing never waits, so a slow subscriber delays nobody."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from headend.core.messages import Message
from headend.support.wakeup import Wakeup

MessageT = TypeVar("MessageT", bound=Message)
BACKLOG = 10_000


class Subscription:
    """Yields batches. States are merged, and past BACKLOG other messages are dropped: the journal has the events."""

    def __init__(self, types: tuple[type[Message], ...]) -> None:
        self._types = types
        self._waiting: dict[Hashable, Message] = {}
        self._wakeup = Wakeup()

    def offer(self, message: Message) -> None:
        if isinstance(message, self._types) and (message.subject or len(self._waiting) < BACKLOG):
            self._waiting[message.subject or id(message)] = message
            self._wakeup.set()

    def withdraw(self, subject: Hashable) -> None:
        self._waiting.pop(subject, None)

    def take(self) -> list[Message]:
        """Whatever is waiting, without waiting for more."""
        batch, self._waiting = list(self._waiting.values()), {}
        return batch

    def __aiter__(self) -> "Subscription":
        return self

    async def __anext__(self) -> list[Message]:
        while not self._waiting:
            await self._wakeup.wait()
        return self.take()


class MessageBus:
    def __init__(self) -> None:
        self._latest: dict[Hashable, Message] = {}
        self._subscriptions: list[Subscription] = []

    def publish(self, message: Message) -> None:
        if message.subject:
            self._latest[message.subject] = message
        for subscription in self._subscriptions:
            subscription.offer(message)

    def withdraw(self, subject: Hashable) -> None:
        self._latest.pop(subject, None)
        for subscription in self._subscriptions:
            subscription.withdraw(subject)

    def latest(self, kind: type[MessageT]) -> list[MessageT]:
        return [message for message in self._latest.values() if isinstance(message, kind)]

    @contextmanager
    def subscribe(self, *types: type[Message]) -> Iterator[Subscription]:
        """The subscription starts with the latest message on every subject."""
        subscription = Subscription(types)
        for message in self._latest.values():
            subscription.offer(message)
        self._subscriptions.append(subscription)
        try:
            yield subscription
        finally:
            self._subscriptions.remove(subscription)
