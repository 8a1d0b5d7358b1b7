"""Decides when the journal is written, synced and merged, and notices when the disk fails.

Each of the three has a thread. A write appends to the log, and is then safe from a kill. A sync makes that safe from a
power cut. A merge moves the log into the database.
"""

import asyncio
import math
import sqlite3
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from headend.journal.append_log import MERGED, SEGMENT_BYTES, Segment, merge, read_segments
from headend.journal.changes import Batch, Changes
from headend.journal.database import Database, Deleted
from headend.journal.event_log import EventLog
from headend.journal.formats import FORMAT, format_of
from headend.journal.lock import StateLock
from headend.journal.opening import ownership_problem
from headend.journal.records import read_record
from headend.journal.runs import LIVENESS_INTERVAL, SiteClock
from headend.support import files
from headend.support.errors import HeadendError
from headend.support.log import log
from headend.support.memory import release_free_memory
from headend.support.threads import WorkerThread, settle
from headend.support.wakeup import Wakeup

T = TypeVar("T")

WRITE_TIMEOUT = 0.1
SLOW_WRITE = 1.0
"""A write that takes longer than this may never end."""
SYNC_DELAY = 0.002  # the events that have just been written go out first
LAZY_SYNC_DELAY = 5.0  # so that an event's acknowledgement can share the next event's sync
RETRY_INTERVAL = 2.0
DISK_TIMEOUT = 5.0
MERGE_TIMEOUT = 8 * DISK_TIMEOUT  # the first merge has seven syncs
CLOSE_TIMEOUT = 9.0  # with the rest of a stop, it is within the unit's TimeoutStopSec
UNMERGED_BYTES = 16_000_000  # about 20,000 writes. They are also in memory, so more than this are refused
DISK_ERRORS = (OSError, sqlite3.Error, Deleted, HeadendError)
_CHECK_THE_DISK = "Check whether the disk is full, read-only or worn out."


class _DiskThread:
    """A thread that can tell for how long it has been held up, and what last went wrong in it."""

    def __init__(self, name: str, allowed: float) -> None:
        self.worker, self.allowed = WorkerThread(name), allowed
        self.failure: str | None = None
        self._began = math.inf

    @property
    def busy_for(self) -> float:
        return time.monotonic() - self._began

    async def run(self, work: Callable[[], T]) -> T:
        def timed() -> T:
            self._began = time.monotonic()
            try:
                return work()
            finally:
                self._began = math.inf

        return await self.worker.submit(timed)


class Writer:
    def __init__(
        self,
        database: Database,
        lock: StateLock,
        changes: Changes,
        clock: SiteClock,
        events: EventLog,
        on_new_file: Callable[[bool, Path | None], None],
    ) -> None:
        """`on_new_file` is told whether the last one was deleted, and where it has been set aside."""
        self._wakeup, self._sync_wakeup = Wakeup(), Wakeup()
        self.changes, changes.on_due = changes, self._wakeup.set
        self.written = Wakeup()
        self._database, self._lock, self._clock, self._events = database, lock, clock, events
        self._on_new_file = on_new_file
        self._writing, self._syncing, self._merging = self._threads = (
            _DiskThread("journal", DISK_TIMEOUT),
            _DiskThread("journal sync", DISK_TIMEOUT),
            _DiskThread("journal merge", MERGE_TIMEOUT),
        )
        self._waiting: list[asyncio.Future[bool]] = []
        self._segments = [Segment(1)]
        """Those that have not been merged. The last takes the writes, and only the writing thread changes the list."""
        self._unsynced: set[Path] = set()
        self._sync_due, self._merged_at = math.inf, -math.inf
        self._one_merge_at_a_time = asyncio.Lock()

    @property
    def failure(self) -> str | None:
        """What is wrong with the disk, with the remedy."""
        if any(thread.busy_for > thread.allowed for thread in self._threads):
            return f"the disk does not answer. {_CHECK_THE_DISK}"
        return next((thread.failure for thread in self._threads if thread.failure), None)

    def is_stuck(self, seconds: float) -> bool:
        """Whether writes fail, or have been held up for this long."""
        return bool(self._writing.failure) or self._writing.busy_for > seconds

    def needs_merge(self, interval: float) -> bool:
        is_due = time.monotonic() > self._merged_at + interval
        return is_due or len(self._segments) > 1 or bool(self._merging.failure)

    async def load(self, read: Callable[[sqlite3.Connection], None]) -> None:
        def read_with_log(db: sqlite3.Connection) -> None:
            read(db)
            found = read_segments(self._database.path)
            last = max([read_record(db, MERGED, 0), *(segment.number for segment in found)])
            if format_of(db) < FORMAT:  # it has been put back by hand, and this log was another file's
                found = [Segment(segment.number) for segment in found]
            self._segments = [*found, Segment(last + 1)]

        await self._writing.run(partial(self._database.load, read_with_log))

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
            while time.monotonic() < self._sync_due:
                await self._sync_wakeup.wait(self._sync_due)
            if not await self.sync():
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

    async def sync(self) -> bool:
        """After a failed sync, Linux lets the next one succeed and stores nothing. So a merge stores it all again."""
        paths, self._unsynced, self._sync_due = self._unsynced, set(), math.inf
        try:
            for path in paths:
                with suppress(FileNotFoundError):  # it has been merged
                    await self._syncing.run(partial(files.sync, path, data_only=True))
        except OSError as error:
            self._syncing.failure = f"{error}. {_CHECK_THE_DISK}"
        except asyncio.CancelledError:
            self._sync_within(0, paths)
            raise
        if self._syncing.failure:
            try:
                await self.transact(lambda _: None)
                self._syncing.failure = None
            except DISK_ERRORS:
                self._sync_within(0, set())
        return self._syncing.failure is None

    async def transact(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """Merges all that has been written, and does `work` in the same transaction. Raises one of DISK_ERRORS."""

        def in_transaction() -> T:
            with self._database.transaction() as db:
                merge(db, segments)
                result = work(db)
            for segment in segments:
                segment.path(self._database.path).unlink(missing_ok=True)
            release_free_memory()
            return result

        def forget() -> None:
            self._segments = self._segments[len(segments) :]

        async with self._one_merge_at_a_time:
            segments = await self._writing.run(self._end_segment)
            try:
                result = await self._merging.run(in_transaction)
            except DISK_ERRORS as error:
                await self._fail(self._merging, error)
                raise
            await self._writing.run(forget)
        self._merged_at, self._merging.failure = time.monotonic(), None
        return result

    async def check_file(self) -> None:
        """Notices a deleted or damaged file while nothing else is being written."""
        try:
            await self._writing.run(self._database.check)
        except DISK_ERRORS:
            self.changes.write_within(0)

    async def close(self, *, save: bool) -> bool:
        """Saves all that is left, and tells whether it could. `run` must have ended."""
        is_saved = not save
        with suppress(TimeoutError, *DISK_ERRORS):
            async with asyncio.timeout(CLOSE_TIMEOUT):
                if save and (is_saved := await self.write()) and (is_saved := await self.sync()):
                    await self.transact(lambda _: None)
                await self._merging.run(self._database.close)
        if not is_saved:
            log.warning("The journal cannot be written, so what was only in memory is lost")
        for thread in self._threads:
            thread.worker.stop()
        return is_saved

    async def _write(self) -> bool:
        events, mark = self._events.unsaved(), self._clock.mark()
        sync_delay = SYNC_DELAY if events or self.changes.is_urgent else LAZY_SYNC_DELAY
        changes = self.changes.take()
        batch: Batch = {("events", event.seq): event.row for event in events}
        batch |= {**changes, ("runs", mark.id): mark}
        try:
            if self._database.is_older_format:  # the log's rows would not fit it
                await self.transact(lambda _: None)
            paths = await self._writing.run(partial(self._append, batch))
        except BaseException as error:
            self.changes.put_back(changes)
            if not isinstance(error, DISK_ERRORS):
                raise
            await self._fail(self._writing, error)
            return False
        self._events.last_saved, self._writing.failure = events[-1].seq if events else self._events.last_saved, None
        self._sync_within(sync_delay, paths)
        self.written.set()
        return True

    def _append(self, batch: Batch) -> set[Path]:
        """Returns what must be synced."""
        self._database.check()
        self._lock.acquire()
        if sum(len(segment.data) for segment in self._segments) > UNMERGED_BYTES:
            raise HeadendError("too much waits to be merged into the database")
        segment, path = self._segments[-1], self._database.path
        is_new = segment.append(path, batch)
        if len(segment.data) >= SEGMENT_BYTES:
            self._end_segment()
        return {segment.path(path), path.parent} if is_new else {segment.path(path)}

    def _end_segment(self) -> list[Segment]:
        """Returns all that take no more writes."""
        if self._segments[-1].data:
            self._segments.append(Segment(self._segments[-1].number + 1))
        return self._segments[:-1]

    def _sync_within(self, delay: float, paths: set[Path]) -> None:
        self._unsynced |= paths
        self._sync_due = min(self._sync_due, time.monotonic() + delay)
        self._sync_wakeup.set()

    async def _set_aside(self) -> bool:
        was_deleted = isinstance(self._database.fault, Deleted)
        async with self._one_merge_at_a_time:
            try:
                aside = await self._merging.run(self._database.set_aside)
            except DISK_ERRORS as error:
                self._writing.failure = await self._explain(error)
                return False
            self._segments, self._merged_at = [Segment(self._segments[-1].number + 1)], -math.inf
        self._on_new_file(was_deleted, aside)
        return True

    async def _fail(self, thread: _DiskThread, error: Exception) -> None:
        if not self._database.fault:  # which has an alarm of its own
            thread.failure = await self._explain(error)

    async def _explain(self, error: Exception) -> str:
        remedy = await self._writing.run(partial(ownership_problem, self._database.path.parent))
        return f"{str(error).rstrip('.')}. {f'{remedy}.' if remedy else _CHECK_THE_DISK}"
