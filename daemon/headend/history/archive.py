"""A read-only view of a site's journal, and the map between its clock and the wall's."""

import json
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from headend.journal.layout import FILE_NAME, HORIZON, LIVENESS_INTERVAL, OPEN_SPAN
from headend.journal.lock import is_running
from headend.journal.opening import open_for_reading
from headend.support.errors import HeadendError


class NoJournal(HeadendError):
    def __init__(self, folder: Path) -> None:
        super().__init__(f"There is no journal in {folder}. Has the daemon run with this state_dir?")


class Watch(NamedTuple):
    """A stretch of the site clock during which the daemon ran, and the wall time at which it began."""

    began: float
    ended: float
    wall: float

    def wall_at(self, clock: float) -> float:
        return self.wall + clock - self.began


@dataclass(frozen=True)
class EventFilter:
    devices: Sequence[str] = ()
    event_types: Sequence[str] = ()
    since: str | None = None
    """A time as events carry it."""
    until: str | None = None
    after: int | None = None
    """A seq."""


class Archive:
    def __init__(self, db: sqlite3.Connection, daemon_is_running: bool) -> None:
        self.db, self._is_running = db, daemon_is_running
        self.now = time.time()
        self._monotonic = time.monotonic()

    def note(self, key: str, default: Any = None) -> Any:
        row = self.db.execute("SELECT value FROM notes WHERE key = ?", (key,)).fetchone()
        return json.loads(row[0]) if row else default

    def has_link(self, device: str) -> bool:
        return self.note(OPEN_SPAN + device) is not None

    def events(self, wanted: EventFilter, limit: int | None = None, *, newest: bool = False) -> Iterator[str]:
        """Their JSON payloads in order of seq. `limit` keeps the first ones, or the `newest`."""
        tests, parameters = ["1"], list[object]()
        for column, options in (("device", wanted.devices), ("event_type", wanted.event_types)):
            if options:
                tests.append(f"{column} IN ({', '.join('?' * len(options))})")
                parameters += options
        for test, bound in (("time >= ?", wanted.since), ("time < ?", wanted.until), ("seq > ?", wanted.after)):
            if bound is not None:
                tests.append(test)
                parameters.append(bound)
        # The index is a narrow copy of the table, so a search reads a tenth of the bytes.
        query = (
            "SELECT payload FROM events WHERE seq IN (SELECT seq FROM events INDEXED BY events_in_brief"
            f" WHERE {' AND '.join(tests)} ORDER BY seq {'DESC' if newest else ''} LIMIT ?) ORDER BY seq"
        )
        return (payload for (payload,) in self.db.execute(query, (*parameters, -1 if limit is None else limit)))

    def watches(self, since: float, until: float) -> list[Watch]:
        """When the daemon ran between two wall times."""
        found = []
        for run in self._runs:
            began = max(run.began, run.began + since - run.wall)
            ended = min(run.ended, run.began + until - run.wall)
            if began < ended:
                found.append(Watch(began, ended, run.wall_at(began)))
        return found

    @property
    def beginning(self) -> float:
        """The wall time from which there is any history."""
        return min((run.wall for run in self._runs), default=self.now)

    @cached_property
    def _runs(self) -> list[Watch]:
        """A run is placed by the wall clock at its end, by when NTP has had the most time to correct it."""
        horizon = self.note(HORIZON, 0)
        query = "SELECT first_clock, last_clock, last_wall, last_monotonic FROM runs ORDER BY last_clock"
        rows = self.db.execute(query).fetchall()
        if rows and self._is_running:
            first, last, _, marked = rows[-1]
            if 0 <= (unmarked := self._monotonic - marked) < 2 * LIVENESS_INTERVAL:
                rows[-1] = (first, last + unmarked, self.now, marked)
        runs = [Watch(began := max(first, horizon), last, wall - (last - began)) for first, last, wall, _ in rows]
        return [run for run in runs if run.began < run.ended]


@contextmanager
def open_archive(folder: Path) -> Iterator[Archive]:
    """Raises HeadendError if there is no journal, or if it cannot be read."""
    path = folder / FILE_NAME
    try:
        path.stat()  # opening it outside SQLite would drop the locks of a daemon in this process
        with closing(open_for_reading(path)) as db:
            db.execute("BEGIN")  # so that all queries see one instant
            if db.execute("PRAGMA user_version").fetchone() == (0,):
                raise NoJournal(folder)
            yield Archive(db, is_running(folder))
    except (FileNotFoundError, NotADirectoryError):
        raise NoJournal(folder) from None
    except (PermissionError, sqlite3.Error) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise HeadendError(f"{path} cannot be read: {cause}. If it is another user's, try sudo.") from None
