"""The journal's storage format, and the migration from each released one."""

import json
import math
import sqlite3
from typing import Any

from headend.journal import format_2

FILE_NAME = "journal.sqlite3"
FORMAT = 3

# `clock` is the site clock: the seconds for which the daemon has run, summed over all runs. It never steps.
_MAINTENANCE = """CREATE TABLE maintenance (
    clock REAL, device TEXT, seconds REAL NOT NULL, PRIMARY KEY (clock, device)) WITHOUT ROWID"""
_UNDECIDED = "undecided_before REAL NOT NULL DEFAULT 0"
_SCHEMA = f"""
CREATE TABLE events (
    seq INTEGER PRIMARY KEY AUTOINCREMENT, clock REAL NOT NULL, time TEXT NOT NULL,
    device TEXT, event_type TEXT NOT NULL, payload TEXT NOT NULL);
CREATE TABLE notes (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
CREATE INDEX events_in_brief ON events (seq, time, device, event_type);
CREATE TABLE runs (
    id TEXT PRIMARY KEY, first_clock REAL NOT NULL, last_clock REAL NOT NULL,
    last_wall REAL NOT NULL, last_monotonic REAL NOT NULL, boot TEXT) WITHOUT ROWID;
CREATE TABLE spans (
    device TEXT, ended REAL, outage REAL NOT NULL, state TEXT NOT NULL, began REAL,
    down_before REAL NOT NULL, unknown_before REAL NOT NULL, longest_before REAL NOT NULL,
    outages INTEGER NOT NULL, outage_from REAL, {_UNDECIDED},
    PRIMARY KEY (device, ended, began)) WITHOUT ROWID;
CREATE TABLE bins (
    began REAL, device TEXT, last REAL NOT NULL,
    glitches INTEGER NOT NULL, rs_errors INTEGER NOT NULL, rs_segments INTEGER NOT NULL,
    PRIMARY KEY (began, device)) WITHOUT ROWID;
{_MAINTENANCE}
"""
KEYS = {
    "events": ["seq"],
    "notes": ["key"],
    "runs": ["id"],
    "spans": ["device", "ended", "began"],
    "bins": ["began", "device"],
    "maintenance": ["clock", "device"],
}


def format_of(db: sqlite3.Connection) -> int:
    """0 for a file with nothing in it yet."""
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def upgrade(db: sqlite3.Connection) -> None:
    """Brings an empty or older file to FORMAT, within the caller's transaction."""
    if (found := format_of(db)) == 0:
        for statement in _SCHEMA.split(";"):
            db.execute(statement)
    elif found < FORMAT:
        rows = [(key, json.dumps(value)) for key, value in read_records(db).items()]
        db.execute("DELETE FROM notes")
        db.executemany("INSERT INTO notes VALUES (?, ?)", rows)
    if found == 1:
        db.execute("ALTER TABLE runs ADD COLUMN boot TEXT")
        db.execute(f"ALTER TABLE spans ADD COLUMN {_UNDECIDED}")
        db.execute(_MAINTENANCE)
    if found < FORMAT:
        db.execute(f"PRAGMA user_version = {FORMAT}")


def read_records(db: sqlite3.Connection) -> dict[str, Any]:
    """The `notes` table as FORMAT has it, also from an older file that cannot be written."""
    records = {key: json.loads(value) for key, value in db.execute("SELECT key, value FROM notes")}
    if (found := format_of(db)) == 1:
        return _from_format_1(records) | _members_of_format_1(db, records)
    return format_2.convert(db, records) if found == 2 else records


def _from_format_1(old: dict[str, Any]) -> dict[str, Any]:
    """It kept retained topics and held events as lists, and rewrote a whole list for a change to one member."""
    new: dict[str, Any] = {f"retained/{topic}": "" for topic in old.pop("stale", ())}
    for key, value in old.items():
        kind, _, name = key.partition("/")
        if kind == "retained":
            new |= {f"retained/{topic}": name for topic in value}
        elif kind == "held":
            new |= {f"{key}/{device}": json.dumps(event, ensure_ascii=False) for device, event in value.items()}
        elif kind == "settings":
            new[key] = {"commanded": value["commanded"], "to_restore": value["owed"]}
        else:
            new[key] = value
    return new


def _members_of_format_1(db: sqlite3.Connection, old: dict[str, Any]) -> dict[str, Any]:
    """It stored time outside the config as unknown, just as it did a chip that does not answer.

    So a device is taken to have joined with its first link state or error. One that has no `link/` record any more
    has left, and is taken to have done so when its link was last known.
    """
    query = (
        "SELECT device, min(seq) AS seq FROM events INDEXED BY events_in_brief WHERE event_type = 'error' GROUP BY 1"
    )
    first_errors = dict(db.execute(f"SELECT first.device, clock FROM ({query}) first JOIN events USING (seq)"))
    members: dict[str, Any] = {}
    for device in (key.removeprefix("span/") for key in old if key.startswith("span/")):
        state, began, *_ = old[f"span/{device}"]
        query = "SELECT ended, state, began FROM spans WHERE device = ? ORDER BY ended, began LIMIT 1"
        ended, *first = db.execute(query, (device,)).fetchone() or (math.inf, state, began)
        joined = min(ended, first_errors.get(device, math.inf)) if first == ["unknown", 0] else 0
        joined = 0 if joined == math.inf else joined
        has_left = state == "unknown" and f"link/{device}" not in old
        members[f"member/{device}"] = device, {}, [joined, max(joined, began)] if has_left else [joined]
    return members
