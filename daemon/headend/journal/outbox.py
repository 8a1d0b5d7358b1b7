"""One output's place in the journal."""

from typing import TYPE_CHECKING

from headend.journal.events import Event
from headend.support.wakeup import Wakeup

if TYPE_CHECKING:
    from headend.journal.journal import Journal

CURSOR = "cursor/"


class Outbox:
    """An event leaves only when it is acknowledged, so after a failure it is handed out again."""

    def __init__(self, journal: "Journal", name: str) -> None:
        self.name = name
        self.wakeup = Wakeup()
        self._journal = journal

    @property
    def cursor(self) -> int:
        """The last event that has been acknowledged, with all before it."""
        return int(self._journal.note(CURSOR + self.name))

    @property
    def depth(self) -> int:
        return max(0, self._journal.last_seq - self.cursor)

    @property
    def is_behind(self) -> bool:
        """Whether any event is still to come through here, even one that is not committed yet."""
        return self.cursor < self._journal.numbered

    async def next(self, after: int | None = None, limit: int = 100) -> list[Event]:
        """Waits for the events after the cursor, or after `after` for a sender that has some in flight."""
        while True:
            start = self.cursor if after is None else after
            events = await self._journal.read(start, limit)
            # Whatever took them, and even if a crash swallowed the announcement, no gap is passed in silence.
            missing = range(start + 1, events[0].seq if events else self._journal.last_seq + 1)
            self._journal.retention.announce(missing, "the journal no longer has them")
            if events:
                return events
            await self.wakeup.wait()

    def acknowledge(self, seq: int) -> None:
        if seq > self.cursor:
            self._journal.set_note(CURSOR + self.name, seq, lazily=True)
