"""Sends the journal's events over one connection. A device whose events are refused holds up no other."""

from collections import OrderedDict
from functools import partial

import anyio

from headend.bridges.mqtt.client import Client, Refusal
from headend.bridges.mqtt.refusals import Refusals
from headend.bridges.mqtt.topics import Topics
from headend.journal.events import Event
from headend.journal.journal import Journal
from headend.support.wakeup import Wakeup

OUTBOX = "mqtt"
WINDOW = 256
BATCH, FIRST_BATCH = 500, 16
_OTHERS = "*"


class EventSender:
    """The outbox's cursor stays before the oldest undelivered event. Beyond it, each refused device has its own."""

    def __init__(self, client: Client, journal: Journal, refusals: Refusals, topics: Topics) -> None:
        self._client, self._events, self._refusals, self._topics = client, journal.events, refusals, topics
        self._outbox, self._cursors = journal.outboxes.get(OUTBOX), journal.outboxes.device_cursors
        self._window: OrderedDict[int, tuple[str, bool | None]] = OrderedDict()
        """By seq: the device, and whether the broker has taken the event. None until it answers."""
        self._room = Wakeup()
        self._stopped: set[str] = set()
        """The devices of which no more is sent until the next try."""
        self._frozen: set[str] = set()
        """Those among them whose refusal has reached the head of the window, so that their cursor stays."""
        self._sending_new = anyio.CancelScope()

    @property
    def is_behind(self) -> bool:
        """Whether any event is still to be sent for the first time."""
        return self._position < self._events.last_recorded

    async def run(self) -> None:
        while True:
            await self._catch_up()
            with anyio.CancelScope() as self._sending_new:
                read = self._position
                while True:
                    for event in await self._outbox.next(after=read, limit=BATCH):
                        await self._send(event)
                        read = event.seq
            await self._wait_for_window(0)

    def retry_refused(self) -> None:
        if any(self._refusals.is_due(self._topics.event(device)) for device in self._stopped):
            self._sending_new.cancel()

    @property
    def _position(self) -> int:
        return self._cursors.get(_OTHERS, self._outbox.cursor)

    async def _catch_up(self) -> None:
        """Sends the events that devices with their own cursor have missed, and reads no more than that needs."""
        cursors, end = {device: seq for device, seq in self._cursors.items() if device != _OTHERS}, self._position
        self._stopped = {device for device in cursors if not self._refusals.admits(self._topics.event(device))}
        self._frozen, read = set(self._stopped), 0
        while (needed := min((seq for each, seq in cursors.items() if each not in self._stopped), default=end)) < end:
            if read >= end:
                break
            limit, read = FIRST_BATCH if needed >= read else BATCH, max(read, needed)
            for event in await self._outbox.next(after=read, limit=limit):
                if cursors.get(event.device or "", end) < event.seq <= end:
                    await self._send(event)
                read = event.seq
            if limit == FIRST_BATCH:  # it may be refused again, and then nothing more need be read
                await self._wait_for_window(0)
        await self._wait_for_window(0)
        self._outbox.acknowledge(min([end, *(self._cursors[device] for device in self._stopped)]))
        self._cursors.keep_only(lambda device: device in self._stopped or (device == _OTHERS and bool(self._stopped)))

    async def _send(self, event: Event) -> None:
        await self._wait_for_window(min(WINDOW, self._client.limits.in_flight) - 1)
        device = event.device or ""
        self._window[event.seq] = device, None
        if device in self._stopped:
            self._settle(event.seq, device, is_taken=False)
        else:
            answered = partial(self._answered, event.seq, device)
            self._refusals.post(self._client, "event", self._topics.event(device), event.text, answered)

    async def _wait_for_window(self, size: int) -> None:
        while len(self._window) > size:
            await self._room.wait()

    def _answered(self, seq: int, device: str, refusal: Refusal | None) -> None:
        self._settle(seq, device, is_taken=refusal is None)

    def _settle(self, seq: int, device: str, is_taken: bool) -> None:
        """Cursors move in order of seq, whatever the order of the answers."""
        self._window[seq] = device, is_taken
        if not is_taken:
            self._stopped.add(device)
        while self._window and (head := next(iter(self._window.items())))[1][1] is not None:
            seq, (device, was_taken) = head
            del self._window[seq]
            if was_taken and not self._cursors:
                self._outbox.acknowledge(seq)
                continue
            self._cursors.put(_OTHERS, max(self._position, seq), lazily=True)
            if device not in self._frozen and (not was_taken or device in self._cursors):
                self._cursors.put(device, seq if was_taken else seq - 1, lazily=True)
            if not was_taken:
                self._frozen.add(device)
        self._room.set()
