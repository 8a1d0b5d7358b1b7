"""A read-only view of a site's journal, in any released format, whether or not the daemon is running. It blocks."""

import math
import sqlite3
import time
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cached_property
from operator import attrgetter
from pathlib import Path

from headend.journal.append_log import list_segments
from headend.journal.counts import CountReader
from headend.journal.devices import LinkRecord
from headend.journal.events import Event, EventFilter, last_stored_seq, read_events, search_events
from headend.journal.formats import FILE_NAME, format_of
from headend.journal.lock import is_up_to_date
from headend.journal.opening import open_for_reading
from headend.journal.records import read_record
from headend.journal.roster import SERVICE, Interval, Member, ServiceRule, decode_rules, read_maintenance, read_members
from headend.journal.runs import HORIZON, Run, read_runs
from headend.journal.spans import SpanReader
from headend.journal.walks import FINDING, Finding, decode_finding
from headend.support.errors import HeadendError
from headend.support.payloads import timestamp

_BEGAN, _WALL = attrgetter("began"), attrgetter("wall")


class NoJournal(HeadendError):
    def __init__(self, folder: Path) -> None:
        super().__init__(f"There is no journal in {folder}. Has the daemon run with this state_dir?")


class JournalReader:
    def __init__(self, db: sqlite3.Connection, is_up_to_date: bool) -> None:
        self._db = db
        self.is_live = is_up_to_date
        """A daemon is running, and has written all that it knows."""
        self.spans, self.counts = SpanReader(db), CountReader(db)
        self.now = time.time()
        self.runs_by_id = read_runs(db, self.now, is_up_to_date)
        self._runs = list(self.runs_by_id.values())
        self.horizon: float = read_record(db, HORIZON, 0)

    @property
    def last_seq(self) -> int:
        return last_stored_seq(self._db)

    @cached_property
    def members(self) -> dict[str, Member]:
        """Every device that the daemon has had in its config."""
        return read_members(self._db)

    @cached_property
    def maintenance(self) -> dict[str, list[Interval]]:
        return read_maintenance(self._db, self.wall_at)

    def configured_periods(self, device: str) -> list[Interval]:
        """When it was in the config, in wall time. An edit counts from when the daemon read it."""
        walls = [*map(self.wall_at, self.members[device].changes), math.inf] if device in self.members else []
        return list(zip(walls[::2], walls[1::2], strict=False))

    def service_rules(self, device: str) -> list[tuple[float, float, ServiceRule]]:
        """Each with the wall times from and until which it held."""
        rules = decode_rules(read_record(self._db, SERVICE + device, ()))
        walls = [*(self.wall_at(each.clock) for each in rules), math.inf]
        return list(zip(walls, walls[1:], rules, strict=False))

    def link(self, device: str) -> LinkRecord | None:
        stored = read_record(self._db, f"link/{device}", None)
        return LinkRecord.decode(stored) if stored else None

    def walk_finding(self, device: str) -> Finding | None:
        stored = read_record(self._db, FINDING + device, None)
        return decode_finding(stored) if stored else None

    @cached_property
    def beginning(self) -> float:
        """The wall time from which there is any history."""
        return next((run.wall for run in self.runs(0, self.now)), self.now)

    def runs(self, since: float, until: float) -> list[Run]:
        """When the daemon ran between two wall times, as far as the history is still there."""
        found = []
        for run in self._runs:
            began = max(run.began, run.began + since - run.wall, self.horizon)
            ended = min(run.ended, run.began + until - run.wall)
            if began < ended:
                found.append(Run(began, ended, run.wall_at(began)))
        return found

    def events(
        self,
        wanted: EventFilter,
        limit: int | None = None,
        *,
        newest: bool = False,
        since: float | None = None,
        until: float | None = None,
    ) -> Iterator[Event]:
        """In order of seq, under the time when they really happened. `limit` keeps the first ones, or the `newest`."""
        if since is not None:
            wanted = replace(wanted, after=max(wanted.after, self._first_seq_from(since) - 1))
        if until is not None:
            wanted = replace(wanted, before=min(wanted.before, self._first_seq_from(until)))
        return map(self.dated, search_events(self._db, wanted, limit, newest))

    def _first_seq_from(self, wall: float) -> int:
        stamp = timestamp(wall)

        def is_reached(seq: int) -> bool:
            return all(self.dated(event).time >= stamp for event in read_events(self._db, seq - 1, 1))

        return bisect_left(range(self.last_seq + 1), True, key=is_reached)

    def dated(self, event: Event) -> Event:
        wall = self.wall_at(event.clock)
        return event.dated(wall) if wall > -math.inf else event

    def clock_at(self, wall: float) -> float:
        index = bisect_right(self._runs, wall, key=_WALL)
        return self._runs[max(0, index - 1)].clock_at(wall) if self._runs else 0.0

    def wall_at(self, clock: float) -> float:
        index = bisect_right(self._runs, clock, key=_BEGAN)
        return self._runs[index - 1].wall_at(clock) if index else -math.inf


@contextmanager
def connect(folder: Path) -> Iterator[sqlite3.Connection]:
    """Raises HeadendError if there is no journal, or if it cannot be read."""
    path = folder / FILE_NAME
    try:
        if not list_segments(path):
            path.stat()  # opening it outside SQLite would drop the locks of a daemon in this process
        with closing(open_for_reading(path)) as db:
            if not format_of(db):
                raise NoJournal(folder)
            yield db
    except (FileNotFoundError, NotADirectoryError):
        raise NoJournal(folder) from None
    except (PermissionError, sqlite3.Error) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise HeadendError(f"{path} cannot be read: {cause}. If it is another user's, try sudo.") from None


@contextmanager
def open_reader(folder: Path, *, snapshot: bool = True) -> Iterator[JournalReader]:
    """With `snapshot` all queries see one instant, and SQLite's log grows meanwhile: do not wait for a person."""
    with connect(folder) as db:
        up_to_date = is_up_to_date(folder)
        if snapshot:
            db.execute("BEGIN")
        yield JournalReader(db, up_to_date)
