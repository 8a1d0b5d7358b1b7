"""Keeps the journal within its age and size, and says so when that costs an output an event."""

import sqlite3
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING

import anyio

from headend.config.model import JournalConfig
from headend.support.log import log
from headend.support.wakeup import Wakeup

if TYPE_CHECKING:
    from headend.journal.journal import Journal

PAUSE = 0.5
_ANNOUNCEMENT = "site/dropped"


class Retention:
    def __init__(
        self, journal: "Journal", limits: JournalConfig, prune: Callable[[float, int], Awaitable[range]]
    ) -> None:
        self.limits = limits
        self.wakeup = Wakeup()
        """Set after each commit."""
        self._journal, self._prune = journal, prune

    @property
    def _announcement(self) -> int:
        """The seq of the last `events_dropped` error."""
        return int(self._journal.note(_ANNOUNCEMENT, 0))

    async def run(self) -> None:
        complaint = ""
        while True:
            await self.wakeup.wait()
            await anyio.sleep(PAUSE)  # what has just been committed goes out first
            try:
                while deleted := await self._prune(self._journal.clock - self.limits.max_age, self.limits.max_size):
                    self.announce(range(1, deleted.stop), "the journal reached its max_age or max_size")
            except (OSError, sqlite3.Error) as error:
                if complaint != (complaint := str(error)):
                    log.warning("Old events could not be deleted", error=complaint)
            if all(outbox.cursor >= self._announcement for outbox in self._journal.outboxes.values()):
                self._journal.site_alarm("events_dropped", None)

    def announce(self, dropped: range, cause: str) -> None:
        """The alarm lasts until every output has taken an event from after the gap."""
        if not dropped:
            return
        behind = {name: box.cursor for name, box in self._journal.outboxes.items() if box.cursor < dropped[-1]}
        if not behind:
            return
        if self._announcement < dropped.stop:  # the last announcement has itself been dropped
            self._journal.site_alarm("events_dropped", None)
        first = max(dropped.start, min(behind.values()) + 1)
        if self._journal.site_alarm(
            "events_dropped",
            f"Events from seq {first} on were dropped before {' and '.join(behind)} took them, because {cause}.",
        ):
            self._journal.set_note(_ANNOUNCEMENT, self._journal.numbered)
