"""The journal's SQLite file. Everything here blocks, and runs in the journal's thread."""

import json
import math
import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from headend.journal.events import Event
from headend.journal.layout import BIN_SECONDS, FILE_NAME, FORMAT, HORIZON, SCHEMA
from headend.journal.opening import Damaged, NewerFormat, error_code, is_corrupt, open_untouched
from headend.support.errors import HeadendError

CHECKED_WHOLE_BELOW = 20_000_000  # bytes; checking a larger file would delay the start
ROWS_AT_ONCE = 32
PRUNE_BATCH = 2000
ALWAYS_KEPT = 100  # the newest events, which would go at once if the notes alone were above max_size

Statement = tuple[str, Sequence[Any]]


@dataclass
class Contents:
    last_seq: int = 0
    clock: float = 0.0
    notes: dict[str, Any] = field(default_factory=dict)
    set_aside: Path | None = None
    """Where a corrupt file has been moved to."""


class Store:
    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self._writer: sqlite3.Connection | None = None
        self._closing: sqlite3.Connection | None = None
        self._is_damaged = False

    def load(self) -> Contents:
        """Reads where the last run left off. A corrupt file is set aside, after saving what can be read of it."""
        contents = Contents()
        try:
            # The header is asked first, as this SQLite may take a newer file for a corrupt one.
            with self.path.open("rb") as file:
                header = file.read(64)
            if header.startswith(b"SQLite format 3\0") and (version := int.from_bytes(header[60:64])) > FORMAT:
                raise NewerFormat(self.path, version)
            with closing(open_untouched(self.path)) as db:
                self._load(db, contents)
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValueError, TypeError, sqlite3.Error) as error:
            is_no_journal = not isinstance(error, OSError) and error_code(error) in (0, sqlite3.SQLITE_ERROR)
            if not (is_corrupt(error) or is_no_journal):
                raise HeadendError(f"{self.path} cannot be read: {error}. Check who owns state_dir.") from None
            self._is_damaged = True
            with suppress(OSError):  # on a read-only disk it stays where it is, and every commit tries again
                contents.set_aside = self.set_aside()
        return contents

    def set_aside(self) -> Path | None:
        """Moves a damaged file out of the way. None if that has been done already."""
        if not self._is_damaged:
            return None
        self.close()
        self._finish_closing()
        aside = self.path.with_name(f"{FILE_NAME}.corrupt-{datetime.now(UTC):%Y%m%dT%H%M%S.%f}")
        for suffix in ("", "-wal", "-shm", "-journal"):
            with suppress(FileNotFoundError):
                Path(f"{self.path}{suffix}").rename(f"{aside}{suffix}")
        self._is_damaged = False
        return aside

    def commit(self, statements: Iterable[Statement]) -> None:
        """All or nothing, and on the disk when it returns."""
        try:
            with self._watching_for_damage():
                db = self._open()
                db.execute("BEGIN IMMEDIATE")
                for sql, parameters in _merged(statements):
                    db.execute(sql, parameters)
                db.execute("COMMIT")
        except BaseException:
            self.close()  # which rolls back, and lets a disk that comes back be opened afresh
            raise

    def read(self, after: int, limit: int) -> list[Event]:
        with self._watching_for_damage():
            if self._writer:
                with suppress(OSError):
                    return _events(self._open(), after, limit)
                self.close()
            if not self.path.exists():
                return []
            with closing(open_untouched(self.path)) as db:
                return _events(db, after, limit)

    def prune(self, oldest_clock: float, max_size: int) -> range:
        """Deletes a batch of events if the journal is too old or too large, and returns their numbers."""
        with self._watching_for_damage():
            return self._prune(self._open(), oldest_clock, max_size)

    def _prune(self, db: sqlite3.Connection, oldest_clock: float, max_size: int) -> range:
        first, first_clock = db.execute("SELECT seq, clock FROM events ORDER BY seq LIMIT 1").fetchone() or (
            0,
            math.inf,
        )
        (first_bin,) = db.execute("SELECT coalesce(min(began), ?) FROM bins", (math.inf,)).fetchone()
        (size,) = db.execute("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size").fetchone()
        if min(first_clock, first_bin) >= oldest_clock and size <= max_size:
            return range(0)
        last, horizon = db.execute(
            "SELECT max(seq), max(clock) FROM events"
            " WHERE seq < ? AND (clock < ? OR ? AND seq <= (SELECT max(seq) FROM events) - ?)",
            (first + min(PRUNE_BATCH, max_size // 5000), oldest_clock, size > max_size, ALWAYS_KEPT),
        ).fetchone()
        if last is None and first_bin == math.inf:
            return range(0)
        if last is None:  # a quiet site has few events, but its error counts still pile up
            horizon = max(oldest_clock, first_bin + BIN_SECONDS if size > max_size else 0)
        self.commit(
            [
                ("DELETE FROM events WHERE seq <= ?", (last,)),
                ("DELETE FROM runs WHERE last_clock < ?", (horizon,)),
                ("DELETE FROM spans WHERE ended < ?", (horizon,)),
                ("DELETE FROM bins WHERE began < ?", (horizon,)),
                (
                    "REPLACE INTO notes SELECT ?1, max(?2, coalesce(max(value + 0), 0)) FROM notes WHERE key = ?1",
                    (HORIZON, horizon),
                ),
            ]
        )
        return range(0) if last is None else range(first, last + 1)

    def close(self) -> None:
        """Closing writes, so on a read-only disk it is put off until the next open."""
        self._closing, self._writer = self._writer or self._closing, None
        with suppress(OSError):
            self._finish_closing()

    def _finish_closing(self) -> None:
        if self._closing:
            self._require_writable()
            with suppress(sqlite3.Error):
                self._closing.close()
            self._closing = None

    def _require_writable(self) -> None:
        """SQLite maps its -shm file into memory. On a disk that has turned read-only, any use of that is a SIGBUS."""
        wal = f"{self.path}-wal"
        if not os.access(wal, os.W_OK):
            with suppress(FileNotFoundError):  # this raises the cause. Closing either other file would drop the locks
                os.close(os.open(wal, os.O_WRONLY))

    @contextmanager
    def _watching_for_damage(self) -> Iterator[None]:
        """A file that has once been found damaged is not used again."""
        if self._is_damaged:
            raise Damaged("it is corrupt, and has not been set aside")
        try:
            yield
        except sqlite3.Error as error:
            self._is_damaged = is_corrupt(error)
            raise

    def _open(self) -> sqlite3.Connection:
        self._finish_closing()
        if self._writer:
            self._require_writable()
        else:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            db = self._writer = sqlite3.connect(
                self.path, timeout=1, isolation_level=None, cached_statements=16, check_same_thread=False
            )
            is_new = db.execute("PRAGMA user_version").fetchone() == (0,)
            if is_new:
                db.execute("PRAGMA auto_vacuum = FULL")
            db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
                "PRAGMA wal_autocheckpoint = 250; PRAGMA journal_size_limit = 1048576; PRAGMA cache_size = -500;"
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
            raise Damaged("the integrity check failed")


def _merged(statements: Iterable[Statement]) -> Iterator[Statement]:
    """Joins rows for one table, in their order. Each statement waits for the interpreter lock, which a storm holds."""
    rows: dict[str, list[Sequence[Any]]] = {}

    def joined(sql: str) -> Statement:
        batch = rows.pop(sql)
        return sql + f", {sql.partition(' VALUES ')[2]}" * (len(batch) - 1), [each for row in batch for each in row]

    for sql, parameters in statements:
        if " VALUES " not in sql:
            yield from map(joined, list(rows))
            yield sql, parameters
            continue
        rows.setdefault(sql, []).append(parameters)
        if len(rows[sql]) == ROWS_AT_ONCE:
            yield joined(sql)
    yield from map(joined, list(rows))


def _events(db: sqlite3.Connection, after: int, limit: int) -> list[Event]:
    """SQLite keeps no checksums, so damage within a row shows only when it is parsed."""
    query = "SELECT seq, CAST(payload AS BLOB) FROM events WHERE seq > ? ORDER BY seq LIMIT ?"
    rows = db.execute(query, (after, limit)).fetchall()
    try:
        return [Event(seq, json.loads(payload)["device"], payload.decode()) for seq, payload in rows]
    except (ValueError, TypeError, KeyError) as error:
        raise Damaged(f"an event after seq {after} is garbled") from error


def note_statements(notes: Mapping[str, Any], keys: Iterable[str]) -> list[Statement]:
    return [
        ("REPLACE INTO notes VALUES (?, ?)", (key, json.dumps(notes[key])))
        if key in notes
        else ("DELETE FROM notes WHERE key = ?", (key,))
        for key in keys
    ]
