"""The daemon's connection to the journal's file. Everything here blocks.

A commit only writes to SQLite's log, and `sync` makes that durable from another thread. So a card whose syncs take
seconds holds up no commit, except during a checkpoint, whose steps must reach the disk in order.
"""

import os
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from io import FileIO
from pathlib import Path

from headend.journal import formats
from headend.journal.lock import StateLock
from headend.journal.opening import (
    Damaged,
    NewerFormat,
    error_code,
    is_corrupt,
    open_untouched,
    ownership_problem,
    require_writable,
)
from headend.support.errors import HeadendError

CHECKED_WHOLE_BELOW = 20_000_000  # bytes; checking a larger file would delay the start
LOG_BYTES = 1024 * 1024
LOG_BYTES_ON_A_SLOW_DISK = 32 * LOG_BYTES
SLOW_SYNC = 0.25  # well below the pause before a checkpoint, so that a sync that has begun to hang counts


class Deleted(Exception):
    """The file that is open is no longer the one in state_dir."""


class Database:
    def __init__(self, folder: Path, lock: StateLock) -> None:
        self.path = folder / formats.FILE_NAME
        self.fault: Damaged | Deleted | None = None
        """Why this file is not used again. It stays until the file has been set aside."""
        self.file_number = 0
        self.sync_began: float | None = None
        self._lock, self._log = lock, Path(f"{self.path}-wal")
        self._db: sqlite3.Connection | None = None
        self._must_close = False
        self._unsynced_file: FileIO | None = None
        self._file: FileIO | None = None  # it outlives the connection: closing it would drop SQLite's locks
        self._log_inode: int | None = None
        self._sync_seconds = 0.0

    def load(self, read: Callable[[sqlite3.Connection], None]) -> None:
        """Lets `read` see where the last run left off, and changes nothing. Of a corrupt file it gets what it can."""
        try:
            # The header is asked first, as this SQLite may take a newer file for a corrupt one.
            with self.path.open("rb") as file:
                header = file.read(64)
            version = int.from_bytes(header[60:64]) if header.startswith(b"SQLite format 3\0") else 0
            if version > formats.FORMAT:
                raise NewerFormat(self.path, version)
            with closing(open_untouched(self.path)) as db:
                if db.execute("SELECT count(*) FROM sqlite_master").fetchone() != (0,):
                    read(db)
                    if self.path.stat().st_size < CHECKED_WHOLE_BELOW:
                        check_integrity(db)
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValueError, TypeError, KeyError, sqlite3.Error) as error:
            is_no_journal = not isinstance(error, OSError) and error_code(error) in (0, sqlite3.SQLITE_ERROR)
            if not (is_corrupt(error) or is_no_journal):
                remedy = ownership_problem(self.path.parent) or "Check the disk, and the file's permissions."
                raise HeadendError(f"{self.path} cannot be read: {error}. {remedy}") from None
            self.fault = Damaged(str(error))

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All or nothing. What it wrote is safe from a kill, and after `sync` from a power cut."""
        with self._connection() as db:
            db.execute("BEGIN IMMEDIATE")
            yield db
            db.execute("COMMIT")

    def check(self) -> None:
        """Raises if the file has been deleted or found damaged."""
        if self.fault is None and self._file and _inode(self.path) != os.fstat(self._file.fileno()).st_ino:
            self.fault = Deleted()
        if self.fault:
            raise self.fault.with_traceback(None)
        if self._db and _inode(self._log) != self._log_inode:  # closing saves what the deleted log held
            self._must_close = True
            self._connect()

    def sync(self, log_only: bool) -> None:
        """It may run in another thread, beside a transaction."""
        self._sync_path(self._log)
        if (file := self._unsynced_file) and not log_only:  # it may be new, and then so are its header and its name
            with suppress(ValueError):  # it has been closed meanwhile
                self._sync(file.fileno())
            self._sync_path(self.path.parent)
            self._unsynced_file = None if self._unsynced_file is file else self._unsynced_file

    def needs_checkpoint(self) -> bool:
        """Commits wait during one, so a slow disk has fewer."""
        waited = 0 if (began := self.sync_began) is None else time.monotonic() - began
        limit = LOG_BYTES_ON_A_SLOW_DISK if max(waited, self._sync_seconds) > SLOW_SYNC else LOG_BYTES
        return self._db is not None and self._log.stat().st_size > limit

    def checkpoint(self) -> None:
        with self._connection() as db:
            db.execute("PRAGMA synchronous = NORMAL")
            db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
            # The next commit restarts the log, whose new header must be synced before any frame is overwritten.
            db.execute(f"PRAGMA user_version = {formats.FORMAT}")
            db.execute("PRAGMA synchronous = OFF")

    def set_aside(self) -> Path | None:
        """Makes way for a new file. Returns where the old one is now, if it still exists."""
        self.close()
        self._lock.acquire()
        aside = move_aside(self.path, "replaced" if isinstance(self.fault, Deleted) else "corrupt")
        self.fault, self.file_number = None, self.file_number + 1
        return aside

    def close(self) -> None:
        """Closing writes, so on a read-only disk it raises OSError, and must be tried again."""
        self._disconnect()
        if self._file:
            self._file.close()
        self._file = None

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        self.check()
        try:
            yield self._connect()
        except BaseException as error:
            if is_corrupt(error):
                self.fault = Damaged(str(error))
            with suppress(OSError):
                self._disconnect()  # which rolls back, and lets a disk that comes back be opened afresh
            raise

    def _connect(self) -> sqlite3.Connection:
        if self._must_close:
            self._disconnect()
        require_writable(self.path)
        if self._db:
            return self._db
        self._lock.acquire()
        self._file = self._file or FileIO(self.path, "a")
        db = self._db = sqlite3.connect(
            self.path, timeout=1, isolation_level=None, cached_statements=16, check_same_thread=False
        )
        db.execute("PRAGMA synchronous = OFF")
        if not formats.format_of(db):
            db.execute("PRAGMA auto_vacuum = FULL")
        db.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 0; PRAGMA cache_size = -200;"
            f"PRAGMA journal_size_limit = {LOG_BYTES}; BEGIN IMMEDIATE"
        )
        formats.upgrade(db)
        db.execute("COMMIT")
        self._log_inode, self._unsynced_file = _inode(self._log), self._file
        return db

    def _disconnect(self) -> None:
        self._must_close = True
        if self._db:
            require_writable(self.path)
            with suppress(sqlite3.Error), closing(self._db):
                self._db.rollback()
                self._db.execute("PRAGMA synchronous = NORMAL")  # closing makes a checkpoint
        self._db, self._must_close = None, False

    def _sync(self, fd: int) -> None:
        began = self.sync_began = time.monotonic()
        try:
            getattr(os, "fdatasync", os.fsync)(fd)
        finally:
            self.sync_began, self._sync_seconds = None, time.monotonic() - began

    def _sync_path(self, path: Path) -> None:
        with suppress(FileNotFoundError):
            fd = os.open(path, os.O_RDONLY)
            try:
                self._sync(fd)
            finally:
                os.close(fd)


def check_integrity(db: sqlite3.Connection) -> None:
    if db.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
        raise Damaged("the integrity check failed")


def move_aside(path: Path, why: str) -> Path | None:
    aside = path.with_name(f"{path.name}.{why}-{datetime.now(UTC):%Y%m%dT%H%M%S.%f}")
    for suffix in ("", "-wal", "-shm", "-journal"):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
    return aside if aside.exists() else None


def _inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except (FileNotFoundError, NotADirectoryError):
        return None
