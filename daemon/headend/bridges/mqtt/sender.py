"""Sends over one connection, many messages at a time. Each kind has its own window, so none can starve another."""

from collections import OrderedDict
from collections.abc import Callable
from functools import partial

from headend.bridges.mqtt.client import Client
from headend.bridges.mqtt.outgoing import Outgoing
from headend.bridges.mqtt.topics import Topics
from headend.journal.outboxes import Outbox
from headend.support.wakeup import Wakeup

EVENT_WINDOW = 256
WINDOW = 64
LOW_PRIORITY_WINDOW = 8
"""The most large messages that can be queued ahead of an event."""


class Sender:
    def __init__(self, client: Client, outgoing: Outgoing, outbox: Outbox, topics: Topics) -> None:
        self._client, self._outgoing, self._outbox, self._topics = client, outgoing, outbox, topics
        self.in_flight = {"retained": 0, "once": 0, "low_priority": 0}
        self._events: OrderedDict[int, bool] = OrderedDict()
        """Whether each event in flight has been acknowledged."""
        self._room_for_events = Wakeup()
        self._online = Wakeup()
        self._is_online = False

    def send_waiting(self) -> None:
        # While events wait, other messages go one at a time.
        events_first = self._is_online and self._outbox.is_behind
        self._fill("retained", 1 if events_first else WINDOW, self._outgoing.take_retained)
        self._fill("once", WINDOW, self._outgoing.take_once)
        if self._is_online:
            self._fill("low_priority", 1 if events_first else LOW_PRIORITY_WINDOW, self._outgoing.take_low_priority)

    async def send_events(self) -> None:
        await self._online.wait()
        sent = self._outbox.cursor
        while True:
            for event in await self._outbox.next(after=sent, limit=500):
                while len(self._events) >= EVENT_WINDOW:
                    await self._room_for_events.wait()
                sent, self._events[event.seq] = event.seq, False
                self._client.post(self._topics.event(event.device), event.text, False, partial(self._delivered, sent))

    def _fill(self, kind: str, window: int, take: Callable[[], tuple[str, str] | None]) -> None:
        while self.in_flight[kind] < window and (message := take()):
            topic, payload = message
            self.in_flight[kind] += 1
            self._client.post(topic, payload, kind != "once", partial(self._acked, kind, None if payload else topic))
            if topic == self._topics.status:
                self._is_online = True
                self._online.set()

    def _acked(self, kind: str, cleared: str | None, refusal: object) -> None:
        self.in_flight[kind] -= 1
        if cleared:
            self._outgoing.cleared(cleared)
        if self._outgoing.has_low_priority or not self._outgoing.is_empty:
            self._outgoing.wakeup.set()

    def _delivered(self, seq: int, refusal: object) -> None:
        self._events[seq] = True
        while self._events and self._events[oldest := next(iter(self._events))]:
            del self._events[oldest]
            self._outbox.acknowledge(oldest)
        self._room_for_events.set()
