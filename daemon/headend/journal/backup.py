"""Copies a journal into one file, with its site's config, and back. Either is done whole or not at all."""

import json
import os
import sqlite3
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from headend.journal import formats
from headend.journal.append_log import merge, read_segments
from headend.journal.database import check_integrity, move_aside
from headend.journal.events import EventFilter, last_stored_seq, search_events
from headend.journal.lock import StateInUse, StateLock
from headend.journal.opening import Damaged, NewerFormat, open_untouched
from headend.journal.reader import connect
from headend.journal.records import read_record, write_record
from headend.journal.sequence import NUMBERING, Numbering
from headend.journal.watch import WATCH
from headend.support.errors import HeadendError
from headend.support.files import replacing, sync
from headend.support.payloads import Json

_MODE = 0o640
_UNREADABLE = (OSError, ValueError, sqlite3.Error, NewerFormat)
_ALARM_RECORDS = (
    "problem/",
    "recent/",
    "incident/",
    "maintenance/",
    "plan/",
    "recipient/",
    "told/",
    "told_incident/",
    "site/alarms",
)


@dataclass(frozen=True)
class Restored:
    last_event: str | None
    """Its time."""
    site: str | None
    set_aside: Path | None
    """Where the journal that was there has gone."""


@dataclass(frozen=True)
class SavedConfig:
    text: str
    """TOML, without secrets."""
    needed: list[str]
    """What must be supplied again."""
    mistakes: list[str]
    """Why the config did not load at the time."""


def back_up(folder: Path, target: Path, config: SavedConfig | None = None) -> None:
    """It works beside a running daemon. An earlier backup at `target` is replaced, and any other file is not."""
    with _failing(f"{folder} cannot be read"):
        segments = read_segments(folder / formats.FILE_NAME)
    with connect(folder) as source, _failing(f"{target} cannot be written"):
        if target.resolve().parent == folder.resolve() and target.resolve().name.startswith(formats.FILE_NAME):
            raise HeadendError(f"{target} is among the journal's own files. Put the backup on another disk.")
        if target.exists() and not (target.is_file() and (_is_journal(target) or not target.stat().st_size)):
            raise HeadendError(f"{target} exists and is no backup, so it is not replaced. Name another file.")
        with replacing(target, _MODE) as temporary, _copy(source, temporary) as copy:
            if formats.format_of(copy) == formats.FORMAT:
                merge(copy, segments)
            _set_config(copy, config)


def saved_config(backup: Path) -> SavedConfig | None:
    _require_backup(backup)
    with _failing(f"{backup} cannot be read"), closing(open_untouched(backup)) as db:
        if not db.execute("SELECT 1 FROM sqlite_master WHERE name = 'saved_config'").fetchone():
            return None
        try:
            return SavedConfig(**{key: json.loads(value) for key, value in db.execute("SELECT * FROM saved_config")})
        except (ValueError, TypeError):
            raise HeadendError(f"The config in {backup} is damaged. Nothing was changed.") from None


def restore(backup: Path, folder: Path) -> Restored:
    path = folder / formats.FILE_NAME
    _require_backup(backup)
    try:
        with (
            _failing(f"{backup} cannot be restored to {folder}"),
            StateLock(folder),
            closing(open_untouched(backup)) as source,
            replacing(path, _MODE) as temporary,
        ):
            with _copy(source, temporary) as copy:
                last = next(search_events(source, EventFilter(), 1, newest=True), None)
                copy.execute("BEGIN")
                _set_config(copy, None)
                formats.upgrade(copy)
                _renumber(copy, _highest_seq(path))
                _carry_over_problems(copy, _records(path))
                copy.execute("COMMIT")
            if os.geteuid() == 0:  # the service's user must be able to write it
                os.chown(temporary, folder.stat().st_uid, folder.stat().st_gid)
            sync(temporary)  # before the journal that is there is moved
            aside = move_aside(path, "replaced")
    except StateInUse:
        raise HeadendError(f"A daemon is running on {folder}. Stop it first (systemctl stop headend).") from None
    return Restored(last.time if last else None, last.payload["site"] if last else None, aside)


def _require_backup(backup: Path) -> None:
    with _failing(f"{backup} cannot be read"):
        backup.open("rb").close()
        if not _is_journal(backup):
            raise HeadendError(f"{backup} is no backup of a headend journal, or is damaged. Nothing was changed.")


def _set_config(db: sqlite3.Connection, config: SavedConfig | None) -> None:
    """It is one more table, so a backup stays a journal that any SQLite program opens."""
    db.execute("DROP TABLE IF EXISTS saved_config")
    if config:
        db.execute("CREATE TABLE saved_config (key TEXT PRIMARY KEY, value TEXT NOT NULL)")
        rows = [(key, json.dumps(value)) for key, value in asdict(config).items()]
        db.executemany("INSERT INTO saved_config VALUES (?, ?)", rows)


def _renumber(db: sqlite3.Connection, highest_used: int) -> None:
    """Under a new id and not stopped cleanly, it makes the daemon jump past all that was used since the backup."""
    numbering = replace(_numbering(db), journal_id=uuid.uuid4().hex, stopped_cleanly=False)
    write_record(db, NUMBERING, numbering.skipping(last_stored_seq(db), highest_used))


def _carry_over_problems(db: sqlite3.Connection, replaced: Json) -> None:
    """The journal that is replaced knows better who has been told what. Either way, what is wrong is news again."""
    records = formats.read_records(db)
    if WATCH in records:
        write_record(db, WATCH, records[WATCH] | {"is_restored": True})
    if any(key.startswith("recipient/") for key in replaced):
        db.executemany("DELETE FROM notes WHERE key = ?", [(key,) for key in records if key.startswith(_ALARM_RECORDS)])
        records = replaced
    for key, value in records.items():
        if key.startswith("problem/"):
            write_record(db, key, value | {"acknowledged": None, "is_restored": True})
        elif key.startswith(_ALARM_RECORDS):
            write_record(db, key, value)


def _records(path: Path) -> Json:
    with suppress(*_UNREADABLE), closing(open_untouched(path)) as db:
        return formats.read_records(db)
    return {}


def _numbering(db: sqlite3.Connection) -> Numbering:
    stored = read_record(db, NUMBERING, None)
    return Numbering.decode(stored) if stored else Numbering()


def _highest_seq(path: Path) -> int:
    with suppress(*_UNREADABLE), closing(open_untouched(path)) as db:
        return _numbering(db).highest(last_stored_seq(db))
    return 0


def _is_journal(path: Path) -> bool:
    with suppress(sqlite3.Error), closing(open_untouched(path)) as db:
        db.execute("SELECT 1 FROM events, notes, runs, spans, bins LIMIT 0")
        return formats.format_of(db) > 0
    return False


@contextmanager
def _copy(source: sqlite3.Connection, path: Path) -> Iterator[sqlite3.Connection]:
    """It is checked, and is one file once the block has ended."""
    try:
        with closing(sqlite3.connect(path, isolation_level=None)) as copy:
            copy.execute("PRAGMA synchronous = OFF")  # it is synced once, when it is whole
            source.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")
            check_integrity(copy)
            yield copy
    finally:
        for suffix in ("-journal", "-wal", "-shm"):
            Path(f"{path}{suffix}").unlink(missing_ok=True)


@contextmanager
def _failing(what: str) -> Iterator[None]:
    try:
        yield
    except Damaged:
        raise HeadendError(f"{what}: the journal in it is damaged. Nothing was changed.") from None
    except (OSError, sqlite3.Error) as error:
        raise HeadendError(f"{what}: {getattr(error, 'strerror', None) or error}.") from None
