"""Sends all but events over one connection. Each kind has its own window, so none can starve another."""

from collections import Counter
from collections.abc import Callable
from functools import partial

from headend.bridges.mqtt.client import Client, Refusal, ReplyTo
from headend.bridges.mqtt.events import EventSender
from headend.bridges.mqtt.outgoing import Outgoing
from headend.bridges.mqtt.refusals import Kind, Refusals
from headend.bridges.mqtt.topics import Topics
from headend.support.wakeup import Wakeup

WINDOW = 64
LOW_PRIORITY_WINDOW = 8
"""The most large messages that can be queued ahead of an event."""
REPLIES = "a command's response topic"
"""Senders make up topics without end, so all of them are remembered, and logged, as this one."""


class Sender:
    def __init__(
        self, client: Client, outgoing: Outgoing, events: EventSender, refusals: Refusals, topics: Topics
    ) -> None:
        self._client, self._outgoing, self._events, self._refusals = client, outgoing, events, refusals
        self._status_topic = topics.status
        self.in_flight: Counter[Kind] = Counter()
        self._unanswered: Counter[str] = Counter()
        self._refused: set[str] = set()
        self._online = Wakeup()
        self._is_online = False

    @property
    def is_idle(self) -> bool:
        return self._outgoing.is_empty and not (self._events.is_behind or self.in_flight.total())

    @property
    def has_delivered_low_priority(self) -> bool:
        return not (self._outgoing.has_low_priority or self.in_flight["low_priority"])

    def is_pending(self, topic: str) -> bool:
        """Whether the broker has yet to take our latest message on a retained topic."""
        return topic in self._unanswered or topic in self._refused or self._outgoing.is_unsent(topic)

    def send_waiting(self) -> None:
        # While events wait, other messages go one at a time.
        window = 1 if self._is_online and self._events.is_behind else min(WINDOW, self._client.limits.in_flight)
        self._fill("retained", window, self._outgoing.take_retained)
        while self.in_flight["once"] < WINDOW and (message := self._outgoing.take_once()):
            self._post("once", *message)
        if self._is_online:
            self._fill("low_priority", min(window, LOW_PRIORITY_WINDOW), self._outgoing.take_low_priority)

    async def send_events(self) -> None:
        await self._online.wait()
        await self._events.run()

    def retry_refused(self) -> None:
        self._events.retry_refused()
        for topic in filter(self._refusals.is_due, self._refused):
            self._outgoing.repeat(topic)

    def _fill(self, kind: Kind, window: int, take: Callable[[], tuple[str, str] | None]) -> None:
        while self.in_flight[kind] < window and (message := take()):
            self._post(kind, *message)

    def _post(self, kind: Kind, topic: str, payload: str, reply_to: ReplyTo | None = None) -> None:
        def answered(refusal: Refusal | None) -> None:
            if reply_to:  # only now, so that a broker which hangs up on the reply has the result
                self.in_flight[kind] += 1
                self._unanswered[REPLIES] += 1
                replied = partial(self._answered, kind, REPLIES, False)
                self._refusals.post(self._client, kind, REPLIES, payload, replied, reply_to)
            self._answered(kind, topic, not payload, refusal)

        self.in_flight[kind] += 1
        self._unanswered[topic] += 1
        self._refusals.post(self._client, kind, topic, payload, answered)
        if topic == self._status_topic:
            self._is_online = True
            self._online.set()

    def _answered(self, kind: Kind, topic: str, is_clearing: bool, refusal: Refusal | None) -> None:
        self.in_flight[kind] -= 1
        self._unanswered[topic] -= 1
        if not self._unanswered[topic]:
            del self._unanswered[topic]
        was_refused = topic in self._refused
        self._refused.discard(topic)
        if is_clearing and not refusal:
            self._outgoing.cleared(topic)
        elif refusal and not is_clearing and kind != "once":
            self._refused.add(topic)
            if refusal.is_too_large and kind == "retained" and not was_refused:
                self._client.post(topic, "", True, lambda refusal: None)  # or the one before would pass for current
                if topic in self._unanswered:  # that may also clear a newer one, which is small enough
                    self._outgoing.repeat(topic)
        if self._outgoing.has_low_priority or not self._outgoing.is_empty:
            self._outgoing.wakeup.set()
