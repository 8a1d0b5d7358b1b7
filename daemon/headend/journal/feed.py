"""The events that have been let out: the latest from memory, and older ones from the disk."""

import sqlite3
from collections import deque
from collections.abc import Awaitable, Callable
from itertools import islice

import anyio

from headend.journal.events import Event
from headend.journal.opening import is_corrupt
from headend.support import limits
from headend.support.log import log

RECENT_EVENTS = 500
READ_PATIENCE = 10.0


class Feed:
    def __init__(self, read_stored: Callable[[int, int], Awaitable[list[Event]]]) -> None:
        self.last_seq = 0
        self._read_stored = read_stored
        self._recent: deque[Event] = deque()

    def extend(self, events: list[Event], saved: int) -> range:
        """Those after `saved` exist only here. Returns the ones among them that had to go."""
        if events:
            self._recent += events
            self.last_seq = events[-1].seq
        self.forget_before(min(saved, self.last_seq - RECENT_EVENTS) + 1)
        if len(self._recent) <= limits.UNSAVED_EVENTS:
            return range(0)
        lost = range(self._recent[0].seq, self.last_seq + 1 - limits.UNSAVED_EVENTS * 9 // 10)
        self.forget_before(lost.stop)
        return lost

    def forget_before(self, seq: int) -> None:
        while self._recent and self._recent[0].seq < seq:
            self._recent.popleft()

    async def read(self, after: int, limit: int) -> list[Event]:
        """The next events that still exist."""
        while after < self.last_seq:
            if self._recent and self._recent[0].seq <= after + 1:
                start = after + 1 - self._recent[0].seq
                return list(islice(self._recent, start, start + limit))
            if stored := [event for event in await self._from_disk(after, limit) if event.seq <= self.last_seq]:
                return stored
            after = max(after, self._recent[0].seq - 1) if self._recent else self.last_seq
        return []

    async def _from_disk(self, after: int, limit: int) -> list[Event]:
        """A passing fault must cost no event, and a dead disk must not hold up the newer ones for good."""
        failure: Exception | str = "the disk does not answer"
        with anyio.move_on_after(READ_PATIENCE):
            while True:
                try:
                    return await self._read_stored(after, min(limit, self.last_seq - after))
                except (OSError, sqlite3.Error) as error:
                    failure = error
                if is_corrupt(failure):
                    break
                await anyio.sleep(0.5)
        log.warning("The journal cannot be read, so older events are skipped", error=str(failure))
        return []
