"""Stores rows in batches, off the event loop. While the database is away, they wait in files."""

import asyncio
import json
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import anyio
from sqlalchemy import Connection

from headend.config.outputs import DATABASE_UNREACHABLE
from headend.journal.site_alarms import SiteAlarmStore
from headend.office.history.database import Database, DatabaseError, NewerDatabase
from headend.office.history.rows import Batch, store
from headend.support.errors import HeadendError
from headend.support.files import replacing
from headend.support.log import log
from headend.support.threads import WorkerThread

T = TypeVar("T")
INTERVAL, RETRY_INTERVAL = 0.2, 1.0
SLOW = 5.0
"""A database that takes longer over a batch may hang, so the next ones go to files."""
BUSY_ROWS = 5000
MOST_IN_MEMORY = 200_000
"""Rows, if the files cannot be written either."""


class Recorder:
    def __init__(
        self, database: Database, folder: Path, alarms: SiteAlarmStore, alarm_after: Callable[[], float]
    ) -> None:
        self.rows: Batch = defaultdict(list)
        """Add to it, and they are stored within a moment."""
        self.stored_events = 0
        """Those that came live, since the start."""
        self._database, self._folder, self._alarms, self._alarm_after = database, folder, alarms, alarm_after
        self._thread = WorkerThread("database")
        self._storing: asyncio.Future[None] | None = None
        self._files = sorted(folder.glob("*.json"))
        self._failure: tuple[float, str] | None = None

    @property
    def is_busy(self) -> bool:
        """Whether what can be asked for later should wait."""
        return bool(self._failure or self._files) or sum(map(len, self.rows.values())) > BUSY_ROWS

    @property
    def is_reachable(self) -> bool:
        return self._failure is None

    @property
    def waiting_batches(self) -> int:
        return len(self._files)

    async def read(self, query: Callable[[Connection], T]) -> T:
        """In a thread of its own. Raises HeadendError."""

        def run() -> T:
            with self._database.transaction() as connection:
                return query(connection)

        with anyio.move_on_after(SLOW * 6):
            return await anyio.to_thread.run_sync(run, abandon_on_cancel=True)
        raise HeadendError("The office's database does not answer.")

    async def run(self) -> None:
        try:
            while True:
                await self._store_all()
                await anyio.sleep(RETRY_INTERVAL if self._failure else INTERVAL)
        finally:
            with anyio.CancelScope(shield=True):
                if not (self._failure or self._files):
                    await self._store_all()
                await self._set_aside()

    async def _store_all(self) -> None:
        """In order, as a later row may replace an earlier one."""
        if self._files:
            await self._set_aside()
            until = time.monotonic() + RETRY_INTERVAL
            while self._files and time.monotonic() < until and await self._try(self._store_file, self._files[0]):
                del self._files[0]
        elif self.rows or self._failure:
            batch, self.rows, is_stored = self.rows, defaultdict(list), False
            try:
                is_stored = await self._try(self._store, batch)
            finally:
                for name, rows in () if is_stored else batch.items():
                    self.rows[name][:0] = rows
            if not is_stored:
                await self._set_aside()

    async def _try(self, work: Callable[[T], None], argument: T) -> bool:
        """A try that hangs is left to its thread, and no other begins until it has ended."""
        cause = "no answer"
        if self._storing is None or self._storing.done():
            self._storing = storing = self._thread.submit(lambda: work(argument))
            storing.add_done_callback(lambda done: done.cancelled() or done.exception())
            await asyncio.wait([storing], timeout=SLOW)
            if storing.done():
                try:
                    storing.result()
                except (DatabaseError, NewerDatabase) as error:
                    cause = error.cause if isinstance(error, DatabaseError) else "a newer release has upgraded it"
                else:
                    self._set_failure(None)
                    return True
        self._set_failure(cause)
        return False

    def _store(self, batch: Batch) -> None:
        with self._database.transaction(writes=True) as connection:
            store(connection, batch)
        self.stored_events += len(batch.get("live", ()))

    def _store_file(self, path: Path) -> None:
        try:
            self._store(json.loads(path.read_bytes()))
        except FileNotFoundError:  # a try that seemed to hang has stored it
            return
        except ValueError:
            log.error("A file of waiting history is damaged, and is left out", file=str(path))
        path.unlink()

    async def _set_aside(self) -> None:
        if not any(self.rows.values()):
            return
        batch, self.rows = self.rows, defaultdict(list)
        path = self._folder / f"{int(self._files[-1].stem) + 1 if self._files else 0:012}.json"

        def write() -> None:
            self._folder.mkdir(exist_ok=True)
            with replacing(path, 0o600) as draft:
                draft.write_text(json.dumps(batch))

        try:
            with anyio.CancelScope(shield=True):
                await anyio.to_thread.run_sync(write)
            self._files.append(path)
        except OSError as error:
            log.error("History can be put neither in the database nor in state_dir", cause=error.strerror)
            for name, rows in batch.items():
                self.rows[name][:0] = rows[-MOST_IN_MEMORY:]

    def _set_failure(self, cause: str | None) -> None:
        if cause is None:
            self._failure = None
            self._alarms.set(DATABASE_UNREACHABLE, None)
            return
        if self._failure is None or self._failure[1] != cause:
            log.warning("The database cannot be used, so history waits in state_dir", cause=cause)
        self._failure = self._failure[0] if self._failure else time.monotonic(), cause
        if time.monotonic() >= self._failure[0] + self._alarm_after():
            text = f"The office cannot use its database ({cause}). Alerts go on, and history waits until it is back."
            self._alarms.set(DATABASE_UNREACHABLE, text)
