"""Records events, and gives out those that have been released: the latest from memory, older ones from the disk."""

import asyncio
import random
import time
import uuid
from bisect import bisect_right
from collections.abc import Awaitable, Callable
from operator import attrgetter
from typing import cast

from headend.journal.events import Event, EventDraft
from headend.journal.runs import SiteClock
from headend.journal.sequence import Sequence
from headend.support import limits, wire
from headend.support.log import log
from headend.support.payloads import Json, timestamp, to_json
from headend.support.wakeup import Wakeup

RECENT_EVENTS = 500
_SEQ = attrgetter("seq")


class EventLog:
    def __init__(
        self, site: str, clock: SiteClock, sequence: Sequence, read_stored: Callable[[int, int], Awaitable[list[Event]]]
    ) -> None:
        self.last_recorded = self.last_seq = self.last_saved = 0
        """`last_seq` is the last event that has been released to readers."""
        self.recorded = Wakeup()
        self.common: Json = {}
        """Keys that every event carries."""
        self._site, self._clock, self._sequence, self._read_stored = site, clock, sequence, read_stored
        self._memory: list[Event] = []
        self._released = asyncio.Event()
        self._random = random.Random()  # seeded by the system; uuid4 would make a system call for each event

    def continue_after(self, seq: int) -> None:
        self.last_recorded = self.last_seq = self.last_saved = seq

    def compose(self, device: str | None, draft: EventDraft, stamp: str | None = None) -> str:
        """A payload with the latest event's `seq`. By itself it is for a message that is no event of the journal."""
        payload: wire.Event = {
            "id": str(uuid.UUID(int=self._random.getrandbits(128), version=4)),
            "seq": self.last_recorded,
            "time": stamp or timestamp(time.time()),
            "site": self._site,
            "device": device,
            "event_type": draft.event_type,
            "reason": draft.reason,
            "severity": draft.severity,
            "message": draft.message,
            **cast(wire.Payload, draft.details),
            **cast(wire.Payload, self.common),
        }
        return to_json(payload)

    def record(self, device: str | None, draft: EventDraft) -> Event:
        seq, clock, stamp = self._sequence.next(), self._clock.now(), timestamp(time.time())
        self.last_recorded = seq
        self._memory.append(
            event := Event(seq, clock, stamp, device, draft.event_type, self.compose(device, draft, stamp))
        )
        self.recorded.set()
        write = log.warning if draft.event_type in ("loss", "error") else log.info
        write(draft.message, device=device, event_type=draft.event_type, reason=draft.reason, seq=seq)
        return event

    @property
    def is_ahead_of_disk(self) -> bool:
        return self.last_seq > self.last_saved

    def unsaved(self) -> list[Event]:
        return self._memory[self._index_after(self.last_saved) :]

    def release(self, through: int) -> range:
        """Returns the events that had to go unsaved, to keep memory bounded."""
        if through > self.last_seq:
            self._sequence.published(through)
            self.last_seq = through
            self._released.set()
            self._released = asyncio.Event()
        del self._memory[: max(0, min(self._index_after(self.last_saved), self._index_after(through) - RECENT_EVENTS))]
        if self._index_after(through) <= limits.UNSAVED_EVENTS:
            return range(0)
        first, last = self._memory[0], self._memory[self._index_after(through) - limits.UNSAVED_EVENTS * 9 // 10]
        self.forget_through(last.seq)
        return range(first.seq, last.seq + 1)

    def forget_through(self, seq: int) -> None:
        del self._memory[: self._index_after(min(seq, self.last_seq))]

    async def wait_beyond(self, seq: int) -> None:
        while self.last_seq <= seq:
            await self._released.wait()

    def is_in_memory(self, after: int) -> bool:
        """Whether every released event after that one is still in memory."""
        return after >= self.last_seq or bool(self._memory and not self._sequence.count(after, self._memory[0].seq - 1))

    def in_memory(self, after: int) -> list[Event]:
        return self._memory[self._index_after(after) : self._index_after(self.last_seq)]

    async def read(self, after: int, limit: int) -> list[Event]:
        """The next events that still exist. Raises HeadendError if the disk cannot be read just now."""
        if not self.is_in_memory(after):
            in_memory = self.in_memory(after)[:limit]  # taken first: a slow read must not let them slip out of it
            stored = [event for event in await self._read_stored(after, limit) if event.seq <= self.last_seq]
            return stored if stored and not (in_memory and in_memory[0].seq < stored[0].seq) else in_memory
        return self.in_memory(after)[:limit]

    def _index_after(self, seq: int) -> int:
        return bisect_right(self._memory, seq, key=_SEQ)
