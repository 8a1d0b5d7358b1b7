"""An event, before and after the journal has numbered it, and the queries on the `events` table."""

import json
import sqlite3
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from headend.journal.changes import Row
from headend.journal.instants import CLOCK_TOLERANCE
from headend.journal.opening import Damaged
from headend.support.payloads import Json, timestamp, to_json, wall_time

_COLUMNS = "seq, clock, time, device, event_type, CAST(payload AS BLOB)"
_REASON = "CASE WHEN json_valid(payload) THEN json_extract(payload, '$.reason') END"
_AMONG = "IN (SELECT value FROM json_each(?))"
_NAMES_DEVICE = (
    "CASE WHEN device IS NOT NULL THEN 0 WHEN json_valid(payload)"
    f" THEN EXISTS (SELECT 1 FROM json_each(payload, '$.devices') WHERE value {_AMONG}) END"
)
_PAGE = 1000


@dataclass(frozen=True)
class EventDraft:
    """Something that happened, before the journal has numbered it."""

    event_type: str
    reason: str | None
    severity: str
    message: str
    details: Json = field(default_factory=dict)


@dataclass(frozen=True)
class Event:
    seq: int
    clock: float
    time: str
    device: str | None
    """None for an event of the whole site."""
    event_type: str
    text: str
    """The JSON payload, exactly as it is stored and published."""

    @cached_property
    def payload(self) -> Json:
        return self.read()

    def read(self) -> Json:
        """Problems keep these, so all share their keys."""
        return {sys.intern(key): value for key, value in json.loads(self.text).items()}

    @property
    def row(self) -> Row:
        return self.seq, self.clock, self.time, self.device, self.event_type, self.text

    def dated(self, wall: float) -> "Event":
        """If the wall clock was wrong at the time, `time` is put right, and `stamped_time` keeps what it said."""
        if abs(wall - wall_time(self.time)) < CLOCK_TOLERANCE:
            return self
        payload = {**self.payload, "time": timestamp(wall), "stamped_time": self.time}
        return replace(self, time=timestamp(wall), text=to_json(payload))


@dataclass(frozen=True)
class EventFilter:
    devices: Sequence[str] = ()
    event_types: Sequence[str] = ()
    after: int = 0
    before: int = 2**63 - 1
    """Both are a seq, and are left out."""
    reasons: Sequence[str] = ()
    """This reads each event that the others let through, so give `event_types` too."""
    with_incidents: bool = False
    """`devices` also lets through the incidents that name one of them."""


def last_stored_seq(db: sqlite3.Connection) -> int:
    """Also if that event has been deleted."""
    newest = "SELECT * FROM (SELECT seq FROM events ORDER BY seq DESC LIMIT 1)"
    query = f"SELECT coalesce(max(seq), 0) FROM (SELECT seq FROM sqlite_sequence UNION ALL {newest})"
    return int(db.execute(query).fetchone()[0])


def read_events(db: sqlite3.Connection, after: int, limit: int) -> list[Event]:
    """SQLite keeps no checksums, so damage within a row shows only when it is parsed."""
    rows = db.execute(f"SELECT {_COLUMNS} FROM events WHERE seq > ? ORDER BY seq LIMIT ?", (after, limit)).fetchall()
    try:
        for *_, payload in rows:
            json.loads(payload)
    except (ValueError, TypeError) as error:
        raise Damaged(f"an event after seq {after} is garbled") from error
    return [_event(row) for row in rows]


def search_events(db: sqlite3.Connection, wanted: EventFilter, limit: int | None, newest: bool) -> Iterator[Event]:
    """In order of seq. It reads a page at a time: an open query would keep the daemon from emptying its log."""
    tests, parameters = "seq > ? AND seq < ?", list[object]()
    for test, options in (
        (f"(device {_AMONG} OR {_NAMES_DEVICE})" if wanted.with_incidents else f"device {_AMONG}", wanted.devices),
        (f"event_type {_AMONG}", wanted.event_types),
        (f"{_REASON} {_AMONG}", wanted.reasons),
    ):
        if options:
            tests += f" AND {test}"
            parameters += [json.dumps(options)] * test.count("?")
    search = f"SELECT seq FROM indexed_events WHERE {tests} ORDER BY seq"
    after, before, left = wanted.after, min(wanted.before, last_stored_seq(db) + 1), limit or 2**63
    if limit and newest:
        query = f"SELECT coalesce(min(seq), ?) - 1 FROM ({search} DESC LIMIT ?)"
        ((after,),) = db.execute(query, (before, after, before, *parameters, limit)).fetchall()
    query = f"SELECT {_COLUMNS} FROM events WHERE seq IN ({search} LIMIT ?) ORDER BY seq"
    while left and (page := db.execute(query, (after, before, *parameters, min(left, _PAGE))).fetchall()):
        yield from map(_event, page)
        after, left = page[-1][0], left - len(page) if len(page) == _PAGE else 0


def _event(row: tuple[int, float, str, str | None, str, bytes]) -> Event:
    return Event(*row[:5], row[5].decode(errors="replace"))
