"""Opens the journal for reading, with what its log holds, whatever state it and its disk are in."""

import errno
import os
import pwd
import shlex
import sqlite3
from contextlib import suppress
from pathlib import Path

from headend.journal.append_log import overlay, read_segments
from headend.journal.formats import FILE_NAME, FORMAT, format_of, upgrade
from headend.support.errors import HeadendError


class NewerFormat(HeadendError):
    def __init__(self, path: Path, version: int) -> None:
        super().__init__(
            f"{path} was written by a newer release of headend (format {version}; this one reads {FORMAT})."
            " It has not been touched. Upgrade headend, or use another state_dir."
        )


class Damaged(sqlite3.DatabaseError):
    """Damage that SQLite does not report by itself."""


def is_corrupt(error: BaseException) -> bool:
    return isinstance(error, Damaged) or error_code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def error_code(error: BaseException) -> int:
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def open_for_reading(path: Path) -> sqlite3.Connection:
    """Works beside a running daemon, and on a full or read-only disk. Raises NewerFormat."""
    try:
        require_writable(path)
    except OSError as error:
        if error.errno == errno.EROFS:
            return open_untouched(path)
    try:
        return _connect(path, "mode=ro")
    except sqlite3.DatabaseError as error:
        if is_corrupt(error) or error_code(error) == sqlite3.SQLITE_BUSY:
            raise
        # A reader in WAL mode needs to make a file beside the database. Where it cannot, nobody is writing.
        return open_untouched(path)


def open_untouched(path: Path) -> sqlite3.Connection:
    """Makes and changes no file. It takes no lock either, so nobody may be writing."""
    if not has_content(Path(f"{path}-wal")):
        return _connect(path, "immutable=1")
    if not path.stat().st_size:  # SQLite would delete the log
        raise Damaged("the file is empty, but its write-ahead log is not")
    # After a crash the last commits are only in the log, which `immutable` ignores. An exclusive reader indexes
    # the log in memory.
    return _connect(path, "mode=ro&vfs=unix-none", "PRAGMA locking_mode = EXCLUSIVE")


def has_content(path: Path) -> bool:
    with suppress(FileNotFoundError, NotADirectoryError):
        return path.stat().st_size > 0
    return False


def require_writable(path: Path) -> None:
    """SQLite maps its -shm file into memory. On a disk that has turned read-only, any use of that is a SIGBUS."""
    if not os.access(wal := f"{path}-wal", os.W_OK):
        with suppress(FileNotFoundError):  # this raises the cause. Closing either other file would drop the locks
            os.close(os.open(wal, os.O_WRONLY))


def ownership_problem(folder: Path) -> str | None:
    """If the folder or a file in it keeps this user out because it is another's: whose it is, and the remedy."""
    user = os.geteuid()
    nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))  # noqa: PTH110 (never raises)
    for path in (nearest, *(folder / f"{FILE_NAME}{end}" for end in ("", "-wal", "-shm"))):
        with suppress(OSError):
            if (owner := path.stat().st_uid) != user and not os.access(path, os.R_OK | os.W_OK):
                return (
                    f"{path} belongs to {_user(owner)}, and headend runs as {_user(user)}."
                    f" {'Give it' if nearest == folder else 'Make state_dir, and give it'} to that user:"
                    f" sudo chown -R {user} {shlex.quote(str(folder))}"
                )
    return None


def _user(uid: int) -> str:
    try:
        return f"{pwd.getpwuid(uid).pw_name} (uid {uid})"
    except KeyError:
        return f"uid {uid}"


def _connect(path: Path, options: str, setup: str = "") -> sqlite3.Connection:
    segments = read_segments(path)
    is_only_log = bool(segments) and not has_content(path)  # the first merge makes the file
    name = ":memory:" if is_only_log else f"{path.absolute().as_uri()}?{options}"
    db = sqlite3.connect(name, uri=True, isolation_level=None, check_same_thread=False)
    try:
        db.execute(setup)
        if is_only_log:
            upgrade(db)
        if (version := format_of(db)) > FORMAT:
            raise NewerFormat(path, version)
        if version == FORMAT:
            overlay(db, segments)
        # The index is a narrow copy of the table, so a search through it reads a tenth of the bytes.
        indexed = "SELECT * FROM main.events INDEXED BY events_in_brief"
        db.execute(f"CREATE TEMP VIEW IF NOT EXISTS indexed_events AS {indexed}")
    except BaseException:
        db.close()
        raise
    return db
