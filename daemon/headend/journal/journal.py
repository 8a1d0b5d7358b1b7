"""Numbers events, commits them, and only then lets them out. When the disk fails it lets them out regardless."""

import asyncio
import random
import sqlite3
import time
import uuid
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import anyio

from headend.config.model import JournalConfig
from headend.journal.events import Event, EventDraft
from headend.journal.feed import Feed
from headend.journal.layout import HORIZON, LIVENESS_INTERVAL
from headend.journal.opening import is_corrupt
from headend.journal.outbox import CURSOR, Outbox
from headend.journal.retention import Retention
from headend.journal.store import Statement, Store, note_statements
from headend.support import limits
from headend.support.log import log
from headend.support.payloads import timestamp, to_json
from headend.support.wakeup import Wakeup

T = TypeVar("T")

LAZY_DELAY = 1.0
RETRY_INTERVAL = 2.0
COMMIT_TIMEOUT = 5.0
_ALARMS = "site/alarms"


class Journal:
    def __init__(
        self, site: str, folder: Path, retention: JournalConfig, on_alarms: Callable[[dict[str, str]], object]
    ) -> None:
        self.outboxes: dict[str, Outbox] = {}
        self._site, self._on_alarms = site, on_alarms
        self._store = Store(folder)
        self._thread = ThreadPoolExecutor(1, "journal")
        self._wakeup = Wakeup()
        self._notes: dict[str, Any] = {}
        self._changed_notes: set[str] = set()
        self._held: list[Event] = []
        self._unsaved: list[Statement] = []
        self._deferred: dict[Hashable, Statement] = {}
        self._haste, self._last_haste = LAZY_DELAY, 0.0
        self._flushes: list[asyncio.Future[bool]] = []
        self._commit_due = self._retry_due = 0.0
        self._chance = random.Random()  # seeded by the system; uuid4 would make a system call for each event
        self._run_id = uuid.uuid4().hex
        self.first_clock = self._clock_offset = 0.0
        self.numbered = self._saved = 0
        self._feed = Feed(partial(self._ask, self._store.read))
        self.retention = Retention(self, retention, self._prune)

    @property
    def path(self) -> Path:
        return self._store.path

    @property
    def last_seq(self) -> int:
        """The last event that has been let out."""
        return self._feed.last_seq

    @property
    def clock(self) -> float:
        """The site clock: the seconds for which the daemon has run, over all its runs."""
        return self.clock_at(time.monotonic())

    def clock_at(self, monotonic: float) -> float:
        return monotonic + self._clock_offset

    async def open(self) -> None:
        contents = await self._in_thread(self._store.load)
        self._notes = contents.notes
        self.numbered = self._saved = self._feed.last_seq = contents.last_seq
        self.first_clock, self._clock_offset = contents.clock, contents.clock - time.monotonic()
        self._on_alarms(self.note(_ALARMS, {}))
        if contents.set_aside:
            self._start_afresh(contents.set_aside)
        else:
            self.site_alarm("journal_corrupt", None)

    async def close(self) -> None:
        if self._retry_due:  # the disk may have come back since the last try
            await asyncio.wait([asyncio.ensure_future(self._commit())], timeout=1)
        await asyncio.wait([self._in_thread(self._store.close)], timeout=1)
        self._thread.shutdown(wait=False)

    def record(self, device: str | None, notice: EventDraft) -> None:
        self.numbered += 1
        payload = {
            "id": str(uuid.UUID(int=self._chance.getrandbits(128), version=4)),
            "seq": self.numbered,
            "time": timestamp(time.time()),
            "site": self._site,
            "device": device,
            "event_type": notice.event_type,
            "reason": notice.reason,
            "severity": notice.severity,
            "message": notice.message,
            **notice.details,
        }
        event = Event(self.numbered, device, to_json(payload))
        self._held.append(event)
        row = (event.seq, self.clock, payload["time"], device, notice.event_type, event.text)
        self.write("REPLACE INTO events VALUES (?, ?, ?, ?, ?, ?)", row)
        write = log.warning if notice.event_type in ("loss", "error") else log.info
        write(notice.message, device=device, event_type=notice.event_type, reason=notice.reason, seq=event.seq)

    def write(self, sql: str, parameters: Iterable[Any]) -> None:
        """Adds a statement to the next commit. It must do no harm if it runs twice."""
        self._unsaved.append((sql, tuple(parameters)))
        self._commit_by(0)

    def write_later(self, key: Hashable, sql: str, parameters: Iterable[Any], *, soon: bool) -> None:
        """As `write`, but it replaces the last statement with this key, and waits for a commit made anyway.

        `soon` brings one about, after a delay that doubles for as long as such writes keep coming.
        """
        self._deferred[key] = (sql, tuple(parameters))
        now = time.monotonic()
        if soon:
            if now - self._last_haste > 3 * LIVENESS_INTERVAL:
                self._haste = LAZY_DELAY
            self._last_haste = now
            if now + self._haste < self._commit_due:
                self._commit_by(now + self._haste)
                self._haste *= 2

    def site_alarm(self, key: str, message: str | None, severity: str = "major") -> bool:
        """Raises, or with None clears, an alarm of the whole site, and tells whether that was news.

        `key` is `reason`, or `reason/subject` where there can be several.
        """
        alarms = dict(self.note(_ALARMS, {}))
        if (key in alarms) == (message is not None):
            return False
        reason, _, subject = key.partition("/")
        details = {"subject": subject} if subject else {}
        if message is None:
            del alarms[key]
            self.record(None, EventDraft("clear", reason, "cleared", f"The site's {key} alarm has ended", details))
        else:
            alarms[key] = message
            self.record(None, EventDraft("error", reason, severity, message, details))
        self.set_note(_ALARMS, alarms)
        self._on_alarms(alarms)
        return True

    def note(self, key: str, default: Any = None) -> Any:
        """A JSON value that outlasts restarts. Do not change it in place."""
        return self._notes.get(key, default)

    def set_note(self, key: str, value: Any, *, lazily: bool = False) -> None:
        """It is committed with the events recorded before it. None deletes it, and no change costs no write."""
        if self._notes.get(key) == value:
            return
        if value is None:
            del self._notes[key]
        else:
            self._notes[key] = value
        self._changed_notes.add(key)
        self._commit_by(time.monotonic() + LAZY_DELAY if lazily else 0)

    def note_keys(self, prefix: str) -> list[str]:
        return [key for key in self._notes if key.startswith(prefix)]

    def outbox(self, name: str, *, from_start: bool = False) -> Outbox:
        """A new output begins with the next event, unless it is to begin `from_start`."""
        if self.note(CURSOR + name) is None:
            self.set_note(CURSOR + name, 0 if from_start else self.last_seq)
        return self.outboxes.setdefault(name, Outbox(self, name))

    def remove_outbox(self, name: str) -> None:
        self.outboxes.pop(name, None)
        self.set_note(CURSOR + name, None)

    async def flush(self) -> bool:
        """Commits now, and tells whether that reached the disk."""
        done: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self._flushes.append(done)
        self._commit_by(0)
        return await done

    async def read(self, after: int, limit: int) -> list[Event]:
        return await self._feed.read(after, limit)

    async def run(self) -> None:
        commit: asyncio.Future[None] | None = None
        while True:
            while time.monotonic() < self._commit_due:
                await self._wakeup.wait(self._commit_due)
            self._commit_due = time.monotonic() + LIVENESS_INTERVAL
            events, flushes, self._held, self._flushes = self._held, self._flushes, [], []
            saved = False
            try:
                # A disk that has failed is tried now and then, and never while it still holds the last try.
                if time.monotonic() >= self._retry_due and (commit is None or commit.done()):
                    commit, saved = await self._commit()
            finally:
                self._let_out(events)
                for flush in flushes:
                    if not flush.done():
                        flush.set_result(saved)
            if saved:
                self.retention.wakeup.set()
            else:
                self._commit_by(max(self._retry_due, time.monotonic() + LAZY_DELAY))

    async def _commit(self, *, first_try: bool = True) -> tuple[asyncio.Future[None], bool]:
        keys, self._changed_notes = self._changed_notes, set()
        self._unsaved += self._deferred.values()
        self._deferred = {}
        count, numbered = len(self._unsaved), self.numbered
        run = (self._run_id, self.first_clock, self.clock, time.time(), time.monotonic())
        mark = ("REPLACE INTO runs VALUES (?, ?, ?, ?, ?)", run)
        commit = self._in_thread(self._store.commit, [*self._unsaved, *note_statements(self._notes, keys), mark])
        await asyncio.wait([commit], timeout=COMMIT_TIMEOUT)
        error = commit.exception() if commit.done() else TimeoutError("the disk does not answer")
        if error is None:
            del self._unsaved[:count]
            self._saved, self._retry_due = numbered, 0.0
            self.site_alarm("journal_unwritable", None)
            return commit, True
        self._changed_notes |= keys
        if first_try and is_corrupt(error) and await self._set_aside():
            return await self._commit(first_try=False)
        self._retry_due = time.monotonic() + RETRY_INTERVAL
        self.site_alarm(
            "journal_unwritable",
            f"The journal in {self.path.parent} cannot be written: {error}. Check whether the disk is full or"
            " read-only. Monitoring goes on, but events and settings will not outlast a restart.",
        )
        return commit, False

    def _let_out(self, events: list[Event]) -> None:
        lost = self._feed.extend(events, self._saved)
        self.retention.announce(lost, "the disk cannot be written")
        del self._unsaved[: -2 * limits.UNSAVED_EVENTS]
        for outbox in self.outboxes.values() if events else ():
            outbox.wakeup.set()

    async def _prune(self, oldest_clock: float, max_size: int) -> range:
        deleted = await self._ask(self._store.prune, oldest_clock, max_size)
        self._feed.forget_before(deleted.stop)
        return deleted

    async def _ask(self, work: Callable[..., T], *arguments: Any) -> T:
        try:
            return await self._in_thread(work, *arguments)
        except sqlite3.Error as error:
            if is_corrupt(error):
                await self._set_aside()
            raise

    async def _set_aside(self) -> bool:
        try:
            with anyio.CancelScope(shield=True):  # a reader may be cancelled, and the new file needs the notes
                if aside := await self._in_thread(self._store.set_aside):
                    self._start_afresh(aside)
        except OSError:
            return False
        return True

    def _start_afresh(self, aside: Path) -> None:
        self._changed_notes |= self._notes.keys()
        self.set_note(HORIZON, self.clock)
        for key in self.note_keys(CURSOR):
            self.set_note(key, min(self.note(key), self.last_seq))
        self.site_alarm("journal_corrupt", None)
        self.site_alarm(
            "journal_corrupt",
            f"The journal was corrupt, and has been set aside as {aside}. Its events are not delivered or shown.",
        )

    def _commit_by(self, due: float) -> None:
        if due < self._commit_due:
            self._commit_due = due
            self._wakeup.set()

    def _in_thread(self, work: Callable[..., T], *arguments: Any) -> asyncio.Future[T]:
        return asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)
