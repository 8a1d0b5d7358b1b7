"""The daemon's connection to the journal's SQLite file. Everything here blocks, and no event waits for it."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from headend.journal import formats
from headend.journal.append_log import list_segments
from headend.journal.lock import StateLock
from headend.journal.opening import (
    Damaged,
    NewerFormat,
    error_code,
    has_content,
    is_corrupt,
    open_untouched,
    ownership_problem,
    require_writable,
)
from headend.support.errors import HeadendError
from headend.support.files import replacing

CHECKED_WHOLE_BELOW = 20_000_000  # bytes; checking a larger file would delay the start


class Deleted(Exception):
    """The file that is open is no longer the one in state_dir."""


class Database:
    def __init__(self, folder: Path, lock: StateLock) -> None:
        self.path = folder / formats.FILE_NAME
        self.fault: Damaged | Deleted | None = None
        """Why this file is not used again. It stays until the file has been set aside."""
        self.file_number = 0
        self.is_older_format = False
        self._lock, self._wal = lock, Path(f"{self.path}-wal")
        self._db: sqlite3.Connection | None = None
        self._inode: int | None = None
        self._wal_inode: int | None = None
        self._is_partly_checkpointed = False

    def load(self, read: Callable[[sqlite3.Connection], None]) -> None:
        """Lets `read` see where the last run left off, and changes nothing. Of a corrupt file it gets what it can."""
        try:
            if has_content(self.path):
                _refuse_newer_format(self.path)
            elif not (list_segments(self.path) or (self.path.exists() and has_content(self._wal))):
                return
            with closing(open_untouched(self.path)) as db:
                if db.execute("SELECT count(*) FROM sqlite_master").fetchone() != (0,):
                    read(db)
                    if has_content(self.path) and self.path.stat().st_size < CHECKED_WHOLE_BELOW:
                        check_integrity(db)
                self.is_older_format = formats.format_of(db) < formats.FORMAT
        except (OSError, ValueError, TypeError, KeyError, sqlite3.Error) as error:
            is_no_journal = not isinstance(error, OSError) and error_code(error) in (0, sqlite3.SQLITE_ERROR)
            if not (is_corrupt(error) or is_no_journal):
                remedy = ownership_problem(self.path.parent) or "Check the disk, and the file's permissions."
                raise HeadendError(f"{self.path} cannot be read: {error}. {remedy}") from None
            self.fault = Damaged(str(error))

    def check(self) -> None:
        """Raises if the file has been deleted or found damaged. Any thread may call it."""
        if self.fault is None and (inode := self._inode) and inode != _inode(self.path):
            self.fault = Deleted()
        if self.fault:
            raise self.fault.with_traceback(None)

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All or nothing. What it wrote is safe from a power cut."""
        self.check()
        try:
            db = self._connect()
            with db:
                db.execute("BEGIN IMMEDIATE")
                formats.upgrade(db)
                yield db
            self.is_older_format = False
            self._checkpoint(db)
        except sqlite3.Error as error:
            if is_corrupt(error):
                self.fault = Damaged(str(error))
            raise

    def set_aside(self) -> Path | None:
        """Makes way for a new file. Returns where the old one is now, if it still exists."""
        self.close()
        self._lock.acquire()
        aside = move_aside(self.path, "replaced" if isinstance(self.fault, Deleted) else "corrupt")
        self._inode, self.is_older_format, self._is_partly_checkpointed = None, False, False
        self.fault, self.file_number = None, self.file_number + 1
        return aside

    def close(self) -> None:
        """Closing writes, so on a read-only disk it raises OSError, and must be tried again."""
        if self._db:
            require_writable(self.path)
            self._db.close()
        self._db = None

    def _connect(self) -> sqlite3.Connection:
        require_writable(self.path)
        if self._db and _inode(self._wal) == self._wal_inode:
            return self._db
        self._lock.acquire()
        self.close()  # which saves what a deleted write-ahead log held
        if not has_content(self.path):
            self._create()
        self._inode, self._wal_inode = _inode(self.path), None
        self._db = _open(self.path)
        self._wal_inode = _inode(self._wal)
        return self._db

    def _create(self) -> None:
        """Under another name, as readers would be locked out for as long as that takes."""
        with replacing(self.path, 0o644) as new, closing(sqlite3.connect(new, isolation_level=None)) as db:
            db.executescript("PRAGMA synchronous = OFF; PRAGMA auto_vacuum = FULL")  # it is synced when it is whole
            formats.upgrade(db)
            db.execute("PRAGMA journal_mode = WAL")
            self._wal.unlink(missing_ok=True)  # that of a deleted file would be taken for this one's

    def _checkpoint(self, db: sqlite3.Connection) -> None:
        """SQLite repeats a checkpoint whose sync has failed, but not an earlier part that a reader left unsynced."""
        try:
            _, frames, copied = db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
        except sqlite3.Error as error:
            if self._is_partly_checkpointed and error.sqlite_errorcode == sqlite3.SQLITE_IOERR_FSYNC:
                raise Damaged("the disk has failed to store a part of it") from error
            raise
        self._is_partly_checkpointed = 0 < copied < frames


def _open(path: Path) -> sqlite3.Connection:
    db = sqlite3.connect(path, timeout=1, isolation_level=None, cached_statements=16, check_same_thread=False)
    try:
        db.executescript(
            "PRAGMA synchronous = FULL; PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 0;"
            "PRAGMA cache_size = -200; SELECT count(*) FROM sqlite_master"
        )
    except BaseException:
        db.close()
        raise
    return db


def _refuse_newer_format(path: Path) -> None:
    """The header is asked first, as this SQLite may take a newer file for a corrupt one."""
    with path.open("rb") as file:
        header = file.read(64)
    if header.startswith(b"SQLite format 3\0") and (version := int.from_bytes(header[60:64])) > formats.FORMAT:
        raise NewerFormat(path, version)


def check_integrity(db: sqlite3.Connection) -> None:
    if db.execute("PRAGMA main.quick_check(1)").fetchone() != ("ok",):
        raise Damaged("the integrity check failed")


def move_aside(path: Path, why: str) -> Path | None:
    aside = path.with_name(f"{path.name}.{why}-{datetime.now(UTC):%Y%m%dT%H%M%S.%f}")
    segments = [segment.path(path).name.removeprefix(path.name) for segment in list_segments(path)]
    for suffix in ("", "-wal", "-shm", "-journal", *segments):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
    return aside if aside.exists() else None


def _inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except (FileNotFoundError, NotADirectoryError):
        return None
