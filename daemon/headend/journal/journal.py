"""Puts the journal's stores together, and runs the tasks that write, release and prune."""

import asyncio
import sqlite3
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import anyio

from headend.config.model import JournalConfig
from headend.journal.append_log import list_segments
from headend.journal.counts import Counts
from headend.journal.database import Database
from headend.journal.devices import LinkRecord, SettingsRecord
from headend.journal.event_log import EventLog
from headend.journal.events import Event, last_stored_seq, read_events
from headend.journal.formats import FORMAT, format_of
from headend.journal.instants import CLOCK_TOLERANCE, wall_offset
from headend.journal.lock import StateLock
from headend.journal.opening import Damaged, is_corrupt, open_for_reading
from headend.journal.outboxes import Outboxes
from headend.journal.problems import ProblemStores
from headend.journal.records import Records, Single, decoder, record_row
from headend.journal.retained import Retained
from headend.journal.retention import prune
from headend.journal.roster import Roster
from headend.journal.runs import HORIZON, SiteClock
from headend.journal.sequence import Sequence
from headend.journal.site_alarms import Listener, SiteAlarmStore
from headend.journal.spans import Spans
from headend.journal.told import ToldStores
from headend.journal.walks import WalkStores
from headend.journal.watch import WATCH, Watch
from headend.journal.writer import DISK_ERRORS, DISK_TIMEOUT, RETRY_INTERVAL, Writer
from headend.support.errors import HeadendError

CHECK_INTERVAL = 1.0
UPKEEP_PAUSE = 0.5  # what has just been written goes out first
MERGE_INTERVAL = 6 * 3600  # at the longest. Old events are deleted only in a merge


class Journal:
    def __init__(self, site: str, folder: Path, limits: JournalConfig, on_alarms: Listener) -> None:
        self.folder, self.limits = folder, limits
        self.on_clock_set: Callable[[], object] = lambda: None
        self._lock = StateLock(folder)
        self._database = Database(folder, self._lock)
        self._on_alarms = on_alarms
        self._may_write = True
        """An older format is left alone until the daemon has started, so that a failed upgrade can go back."""
        self.clock = SiteClock()
        self.records = records = Records()
        self._sequence = Sequence(records)
        self.events = EventLog(site, self.clock, self._sequence, self._read_stored)
        self.alarms = SiteAlarmStore(records, self.events, on_alarms)
        self.outboxes = Outboxes(records, self.events, self._sequence, self.alarms)
        self.links = records.store("link/", LinkRecord.decode)
        self.settings = records.store("settings/", SettingsRecord.decode)
        self.spans = Spans(records, self.clock)
        self.roster = Roster(records, self.clock)
        self.counts = Counts(records.changes, self.clock)
        self.recent_glitches = records.store("glitches/", decoder(tuple[tuple[int, int], ...]))
        """By device: the site clock at which each of its latest minutes with glitches began, and their number."""
        self.retained = Retained(records)
        self.walks = WalkStores(records)
        self.watch: Single[Watch | None] = records.single(WATCH, decoder(Watch), None)
        self.problems, self.told = ProblemStores(records), ToldStores(records)
        self.writer = Writer(self._database, self._lock, records.changes, self.clock, self.events, self._begin_new_file)

    async def __aenter__(self) -> "Journal":
        """Raises HeadendError if the folder is in use, or its file is newer or cannot be read."""
        self._lock.__enter__()
        try:
            await self.writer.load(self._load)
        except BaseException:
            self._lock.__exit__()
            raise
        must_sync = self._sequence.start(self.events.last_seq, self.clock.last_run_ended)
        self._correct_times()
        self._on_alarms(self.alarms.active)
        for alarm in ("journal_corrupt", "journal_deleted"):
            self.alarms.set(alarm, None)
        self.outboxes.report_unwritten(self._sequence.lost)
        with suppress(TimeoutError):
            async with asyncio.timeout(DISK_TIMEOUT):
                if self._may_write and await self.writer.write() and must_sync:
                    await self.writer.sync()
        return self

    async def __aexit__(self, *_: object) -> None:
        """`run` must have ended."""
        with anyio.CancelScope(shield=True):
            self._sequence.stop()
            self._sequence.close(is_saved=await self.writer.close(save=self._may_write))
            self._lock.__exit__()

    async def run(self) -> None:
        self._may_write = True
        async with anyio.create_task_group() as tasks:
            for task in (self.writer.run, self.writer.keep_synced, self._release_events, self._check, self._upkeep):
                tasks.start_soon(task)

    def _load(self, db: sqlite3.Connection) -> None:
        self.events.continue_after(last_stored_seq(db))
        self.clock.load(db)
        self.records.load(db)
        self._may_write = format_of(db) == FORMAT

    async def _release_events(self) -> None:
        """An event waits until it is written, and so safe from a kill, but not for long."""
        while True:
            await self.events.recorded.wait()
            through = self.events.last_recorded
            if not await self.writer.flush():
                self._lock.set_up_to_date(False)
                self._update_alarm()
            self.outboxes.report_dropped(self.events.release(through), "the disk cannot be written")

    async def _check(self) -> None:
        offset, checking = wall_offset(), None
        while True:
            self._update_alarm()
            self._lock.set_up_to_date(not self.writer.is_stuck(CHECK_INTERVAL) and not self.events.is_ahead_of_disk)
            if abs(offset - (offset := wall_offset())) > CLOCK_TOLERANCE:
                self.records.changes.write_within(0)  # the new reading dates this whole run, even after a kill
                self._correct_times()
                self.on_clock_set()
            if checking is None or checking.done():  # it may hang, and then the alarm is still needed
                checking = asyncio.ensure_future(self.writer.check_file())
            await anyio.sleep(CHECK_INTERVAL)

    def _correct_times(self) -> None:
        """After a reboot it would be too late, as the monotonic clock begins again."""
        for device, link in self.links.items():
            if (since := link.since.by_present_clocks()).time != link.since.time:
                self.links.put(device, replace(link, since=since))
        for store in (*vars(self.problems).values(), *vars(self.told).values(), self.walks.findings):
            store.correct_times()

    def _update_alarm(self) -> None:
        failure = self.writer.failure
        self.alarms.set(
            "journal_unwritable",
            failure
            and f"The journal in {self.folder} cannot be written: {failure}"
            " Monitoring goes on, but events and settings will not outlast a restart.",
        )

    async def _upkeep(self) -> None:
        while True:
            try:
                if self.writer.needs_merge(min(MERGE_INTERVAL, self.limits.max_age / 100)):
                    while (last_deleted := await self._prune()) is not None:
                        self.events.forget_through(last_deleted)
                        cause = "the journal reached its max_age or max_size"
                        self.outboxes.report_dropped(range(1, last_deleted + 1), cause)
            except DISK_ERRORS:  # the writer has the cause, for the alarm
                await anyio.sleep(RETRY_INTERVAL)
                continue
            await self.writer.written.wait()
            await anyio.sleep(UPKEEP_PAUSE)
            self.outboxes.clear_alarm_once_delivered()

    async def _prune(self) -> int | None:
        limits, now, devices = self.limits, self.clock.now(), self.spans.devices
        return await self.writer.transact(lambda db: prune(db, now, limits.max_age, limits.max_size, devices))

    async def _read_stored(self, after: int, limit: int) -> list[Event]:
        """On a connection and a thread of its own, so that it never waits for a write."""
        database, file_number = self._database, self._database.file_number

        def read() -> list[Event]:
            if database.fault or not (list_segments(database.path) or database.path.exists()):
                return []
            with closing(open_for_reading(database.path)) as db:
                return read_events(db, after, limit) if format_of(db) else []

        try:
            return await anyio.to_thread.run_sync(read, abandon_on_cancel=True)
        except (OSError, sqlite3.Error) as error:
            if not is_corrupt(error) or file_number != database.file_number:
                raise HeadendError(f"{database.path} cannot be read: {error}.") from None
            database.fault = Damaged(str(error))
        await self.writer.flush(DISK_TIMEOUT)  # which sets it aside
        return []

    def _begin_new_file(self, was_deleted: bool, aside: Path | None) -> None:
        """It gets all records, and the undelivered events that are still in memory."""
        self.events.last_saved = min(self.events.last_saved, self.outboxes.rewind_to(self.events.last_seq))
        self.records.save_all()
        for device, maintenance in self.problems.maintenance.items():
            self.roster.record_maintenance(device, maintenance.end - time.monotonic())
        self.records.changes.put("notes", HORIZON, record_row(HORIZON, self.clock.now()))
        alarm, message = "journal_corrupt", f"The journal was corrupt, and has been set aside as {aside}."
        if was_deleted:
            alarm, message = "journal_deleted", f"The journal in {self.folder} was deleted or replaced."
        self.alarms.set(alarm, None)
        self.alarms.set(alarm, f"{message} A new one has the settings, but not the earlier events and history.")
