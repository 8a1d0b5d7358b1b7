"""The journal's SQLite file. Everything here blocks, and runs in the journal's thread."""

import json
import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from headend.errors import HeadendError
from headend.messages import Event

FILE_NAME = "journal.sqlite3"
FORMAT = 1

# `clock` is the site clock: the seconds for which the daemon has run, summed over all runs. It never steps.
SCHEMA = """
CREATE TABLE events (
    seq INTEGER PRIMARY KEY AUTOINCREMENT, clock REAL NOT NULL, time TEXT NOT NULL,
    device TEXT, event_type TEXT NOT NULL, payload TEXT NOT NULL);
CREATE TABLE notes (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE runs (id TEXT PRIMARY KEY, first_clock REAL NOT NULL, last_clock REAL NOT NULL, last_wall REAL NOT NULL);
"""
CHECKED_WHOLE_BELOW = 20_000_000  # bytes; checking a larger file would delay the start
PRUNE_BATCH = 2000

Statement = tuple[str, Sequence[Any]]


class NewerFormat(HeadendError):
    def __init__(self, path: Path, version: int) -> None:
        super().__init__(
            f"{path} was written by a newer release of headend (format {version}; this one reads {FORMAT})."
            " It has not been touched. Upgrade headend, or use another state_dir."
        )


@dataclass
class Contents:
    last_seq: int = 0
    clock: float = 0.0
    notes: dict[str, Any] = field(default_factory=dict)
    set_aside: Path | None = None
    """Where a corrupt file has been moved to."""


def is_corrupt(error: BaseException) -> bool:
    return _code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def _code(error: BaseException) -> int:
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def open_for_reading(path: Path) -> sqlite3.Connection:
    """Works beside a running daemon, and on a full or read-only disk. Raises NewerFormat."""
    connection = sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True, check_same_thread=False)
    try:
        (version,) = connection.execute("PRAGMA user_version").fetchone()
    except sqlite3.DatabaseError as error:
        connection.close()
        if is_corrupt(error):
            raise
        # A reader in WAL mode needs to make a file beside the database. Where it cannot, nobody is writing.
        return sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True, check_same_thread=False)
    if version > FORMAT:
        connection.close()
        raise NewerFormat(path, version)
    return connection


class Store:
    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self._writer: sqlite3.Connection | None = None

    def load(self) -> Contents:
        """Reads where the last run left off. A corrupt file is set aside, after saving what can be read of it."""
        contents = Contents()
        try:
            # Even a read-only connection leaves files behind, so the header is asked first.
            with self.path.open("rb") as file:
                header = file.read(64)
            if header.startswith(b"SQLite format 3\0") and (version := int.from_bytes(header[60:64])) > FORMAT:
                raise NewerFormat(self.path, version)
            with closing(open_for_reading(self.path)) as db:
                self._load(db, contents)
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValueError, sqlite3.Error) as error:
            is_no_journal = isinstance(error, ValueError) or _code(error) == sqlite3.SQLITE_ERROR  # a table is missing
            if not (is_corrupt(error) or is_no_journal):
                raise HeadendError(f"{self.path} cannot be read: {error}. Check who owns state_dir.") from None
            with suppress(OSError):  # on a read-only disk it stays where it is, and the first write fails
                contents.set_aside = self.set_aside()
        return contents

    def set_aside(self) -> Path:
        self.close()
        aside = self.path.with_name(f"{FILE_NAME}.corrupt-{datetime.now(UTC):%Y%m%dT%H%M%S.%f}")
        for suffix in ("", "-wal", "-shm"):
            with suppress(FileNotFoundError):
                Path(f"{self.path}{suffix}").rename(f"{aside}{suffix}")
        return aside

    def commit(self, statements: Iterable[Statement]) -> None:
        """All or nothing, and on the disk when it returns."""
        try:
            db = self._open()
            db.execute("BEGIN IMMEDIATE")
            for sql, parameters in statements:
                db.execute(sql, parameters)
            db.execute("COMMIT")
        except (OSError, sqlite3.Error):
            self.close()  # which rolls back, and lets a disk that comes back be opened afresh
            raise

    def read(self, after: int, limit: int) -> list[Event]:
        query = "SELECT seq, device, payload FROM events WHERE seq > ? ORDER BY seq LIMIT ?"
        if self._writer:
            return [Event(*row) for row in self._writer.execute(query, (after, limit))]
        if not self.path.exists():
            return []
        with closing(open_for_reading(self.path)) as db:
            return [Event(*row) for row in db.execute(query, (after, limit))]

    def prune(self, oldest_clock: float, max_size: int) -> range:
        """Deletes a batch of events if the journal is too old or too large, and returns their numbers."""
        db = self._open()
        first, first_clock = db.execute("SELECT seq, clock FROM events ORDER BY seq LIMIT 1").fetchone() or (0, None)
        (size,) = db.execute("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size").fetchone()
        if first_clock is None or (first_clock >= oldest_clock and size <= max_size):
            return range(0)
        batch = min(PRUNE_BATCH, max_size // 5000)
        last, clock = db.execute(
            "SELECT max(seq), max(clock) FROM events WHERE seq < ? AND (clock < ? OR ?)",
            (first + batch, oldest_clock, size > max_size),
        ).fetchone()
        self.commit(
            [("DELETE FROM events WHERE seq <= ?", (last,)), ("DELETE FROM runs WHERE last_clock < ?", (clock,))]
        )
        return range(first, last + 1)

    def close(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            with suppress(sqlite3.Error):
                writer.close()

    def _open(self) -> sqlite3.Connection:
        if self._writer is None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            db = self._writer = sqlite3.connect(self.path, timeout=1, isolation_level=None, check_same_thread=False)
            is_new = db.execute("PRAGMA user_version").fetchone() == (0,)
            if is_new:
                db.execute("PRAGMA auto_vacuum = FULL")
            db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
                "PRAGMA wal_autocheckpoint = 250; PRAGMA journal_size_limit = 1048576;"
            )
            if is_new:
                db.executescript(f"BEGIN; {SCHEMA} PRAGMA user_version = {FORMAT}; COMMIT;")
        return self._writer

    def _load(self, db: sqlite3.Connection, contents: Contents) -> None:
        if db.execute("SELECT count(*) FROM sqlite_master").fetchone() == (0,):
            return
        (contents.last_seq,) = db.execute("SELECT coalesce(max(seq), 0) FROM sqlite_sequence").fetchone()
        contents.notes = {key: json.loads(value) for key, value in db.execute("SELECT key, value FROM notes")}
        (contents.clock,) = db.execute("SELECT coalesce(max(last_clock), 0) FROM runs").fetchone()
        if self.path.stat().st_size < CHECKED_WHOLE_BELOW and db.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise ValueError("the integrity check failed")


def note_statements(notes: Mapping[str, Any], keys: Iterable[str]) -> list[Statement]:
    return [
        ("REPLACE INTO notes VALUES (?, ?)", (key, json.dumps(notes[key])))
        if key in notes
        else ("DELETE FROM notes WHERE key = ?", (key,))
        for key in keys
    ]
