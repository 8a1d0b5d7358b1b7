"""Decides when the journal is written and synced, and notices when the disk fails. Nobody waits long for it."""

import asyncio
import sqlite3
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from headend.journal.changes import Batch, Changes, write_batch
from headend.journal.database import SLOW_SYNC, Database, Deleted
from headend.journal.event_log import EventLog
from headend.journal.opening import ownership_problem
from headend.journal.runs import LIVENESS_INTERVAL, SiteClock
from headend.support.errors import HeadendError
from headend.support.log import log
from headend.support.threads import WorkerThread, settle
from headend.support.wakeup import Wakeup

T = TypeVar("T")

WRITE_TIMEOUT = 0.1
SLOW_WRITE = 1.0
"""A write that takes longer than this may never end."""
SYNC_DELAY = 0.002  # the events that have just been written go out first
RETRY_INTERVAL = 2.0
DISK_TIMEOUT = 5.0
CHECKPOINT_TIMEOUT = 4 * DISK_TIMEOUT  # it syncs the log, its folder (the first time), the file, and the log again
CLOSE_TIMEOUT = 9.0  # each of these two, with the rest of a stop, is within the unit's TimeoutStopSec
DISK_ERRORS = (OSError, sqlite3.Error, Deleted, HeadendError)
_CHECK_THE_DISK = "Check whether the disk is full, read-only or worn out."


class Writer:
    def __init__(
        self,
        database: Database,
        changes: Changes,
        clock: SiteClock,
        events: EventLog,
        on_new_file: Callable[[bool, Path | None], None],
    ) -> None:
        """`on_new_file` is told whether the last one was deleted, and where it has been set aside."""
        self._wakeup, self._unsynced = Wakeup(), Wakeup()
        self.changes, changes.on_due = changes, self._wakeup.set
        self.written = Wakeup()
        self._database, self._clock, self._events, self._on_new_file = database, clock, events, on_new_file
        self._thread, self._sync_thread = WorkerThread("journal"), WorkerThread("journal sync")
        self._job: tuple[float, float] | None = None
        """When the thread began what it is doing, and how long that may take."""
        self._waiting: list[asyncio.Future[bool]] = []
        self._write_failure: str | None = None
        self._sync_failure: str | None = None

    @property
    def failure(self) -> str | None:
        """What is wrong with the disk, with the remedy."""
        now, sync_began = time.monotonic(), self._database.sync_began
        began, allowed = self._job or (now, 0)
        if now > began + allowed or (sync_began is not None and now > sync_began + DISK_TIMEOUT):
            return f"the disk does not answer. {_CHECK_THE_DISK}"
        return self._write_failure or self._sync_failure

    def is_stuck(self, seconds: float) -> bool:
        """Whether writes fail, or have been held up for this long."""
        job = self._job
        return bool(self._write_failure or (job and time.monotonic() - job[0] > seconds))

    async def flush(self, timeout: float = WRITE_TIMEOUT) -> bool:
        """Writes now, and tells whether that was done in time. If not, it is still done when the disk allows."""
        self.changes.write_within(0)
        if self.is_stuck(timeout):
            return False
        loop = asyncio.get_running_loop()
        done: asyncio.Future[bool] = loop.create_future()
        self._waiting.append(done)
        timer = loop.call_later(timeout, settle, done, False)
        try:
            return await done
        finally:
            timer.cancel()

    async def run(self) -> None:
        while True:
            while time.monotonic() < self.changes.due:
                await self._wakeup.wait(self.changes.due)
            if not await self.write():
                await asyncio.sleep(RETRY_INTERVAL)

    async def keep_synced(self) -> None:
        while True:
            await self._unsynced.wait()
            await asyncio.sleep(SYNC_DELAY)
            if not await self.sync():
                self._unsynced.set()
                await asyncio.sleep(RETRY_INTERVAL)

    async def write(self) -> bool:
        waiting, self._waiting = self._waiting, []
        is_saved = await self._write()
        if not is_saved and self._database.fault and await self._set_aside():
            is_saved = await self._write()
        self.changes.write_within(LIVENESS_INTERVAL)
        for done in waiting:
            settle(done, is_saved)
        return is_saved

    async def sync(self, *, log_only: bool = False) -> bool:
        try:
            await self._sync_thread.submit(lambda: self._database.sync(log_only))
            self._sync_failure = None
        except OSError as error:
            self._sync_failure = f"{error}. {_CHECK_THE_DISK}"
        return self._sync_failure is None

    async def transact(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """Raises one of DISK_ERRORS. What it changes is synced with the next write."""

        def in_transaction() -> T:
            with self._database.transaction() as db:
                return work(db)

        return await self.in_thread(in_transaction)

    async def check_file(self) -> None:
        """Notices a deleted file while nothing else is being written."""
        try:
            await self.in_thread(self._database.check)
        except DISK_ERRORS:
            self.changes.write_within(0)

    async def checkpoint_if_needed(self) -> None:
        """Commits wait during one, so a sync is tried first: the disk may have turned slow since the last."""
        if not await self.in_thread(self._database.needs_checkpoint):
            return
        await asyncio.wait([asyncio.ensure_future(self.sync())], timeout=2 * SLOW_SYNC)
        if await self.in_thread(self._database.needs_checkpoint):
            await self.in_thread(self._database.checkpoint, CHECKPOINT_TIMEOUT)

    async def in_thread(self, work: Callable[[], T], allowed: float = DISK_TIMEOUT) -> T:
        def timed() -> T:
            self._job = time.monotonic(), allowed
            try:
                return work()
            finally:
                self._job = None

        return await self._thread.submit(timed)

    async def close(self, *, save: bool) -> bool:
        """Saves all that is left, and tells whether it could. `run` must have ended."""
        is_saved, (began, allowed) = False, self._job or (0, 0)  # the write comes after a checkpoint that has begun
        with suppress(TimeoutError, *DISK_ERRORS):
            async with asyncio.timeout(max(CLOSE_TIMEOUT, began + allowed - time.monotonic())):
                is_saved = not save or await self.write()
                await asyncio.gather(self.sync(), self.in_thread(self._database.close))
        if not is_saved:
            log.warning("The journal cannot be written, so what was only in memory is lost")
        self._thread.stop()
        self._sync_thread.stop()
        return is_saved

    async def _write(self) -> bool:
        changes, events, mark = self.changes.take(), self._events.unsaved(), self._clock.mark()
        batch: Batch = {("events", event.seq): event.row for event in events}
        batch |= {**changes, ("runs", mark.id): mark}
        try:
            await self.transact(lambda db: write_batch(db, batch))
            self._unsynced.set()
        except BaseException as error:
            self.changes.put_back(changes)
            if not isinstance(error, DISK_ERRORS):
                raise
            if not self._database.fault:
                await self._fail(error)
            return False
        self._events.last_saved, self._write_failure = events[-1].seq if events else self._events.last_saved, None
        self.written.set()
        return True

    async def _set_aside(self) -> bool:
        was_deleted = isinstance(self._database.fault, Deleted)
        try:
            aside = await self.in_thread(self._database.set_aside, CHECKPOINT_TIMEOUT)
        except DISK_ERRORS as error:
            await self._fail(error)
            return False
        self._on_new_file(was_deleted, aside)
        return True

    async def _fail(self, error: Exception) -> None:
        remedy = await self.in_thread(lambda: ownership_problem(self._database.path.parent))
        self._write_failure = f"{str(error).rstrip('.')}. {f'{remedy}.' if remedy else _CHECK_THE_DISK}"
