"""The journal's storage format, and the migration from each released one."""

import json
import sqlite3
from typing import Any

FILE_NAME = "journal.sqlite3"
FORMAT = 2

# `clock` is the site clock: the seconds for which the daemon has run, summed over all runs. It never steps.
_SCHEMA = """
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
    outages INTEGER NOT NULL, outage_from REAL,
    PRIMARY KEY (device, ended, began)) WITHOUT ROWID;
CREATE TABLE bins (
    began REAL, device TEXT, last REAL NOT NULL,
    glitches INTEGER NOT NULL, rs_errors INTEGER NOT NULL, rs_segments INTEGER NOT NULL,
    PRIMARY KEY (began, device)) WITHOUT ROWID
"""


def format_of(db: sqlite3.Connection) -> int:
    """0 for a file with nothing in it yet."""
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def upgrade(db: sqlite3.Connection) -> None:
    """Brings an empty or older file to FORMAT, within the caller's transaction."""
    if (found := format_of(db)) == 0:
        for statement in _SCHEMA.split(";"):
            db.execute(statement)
    elif found == 1:
        rows = [(key, json.dumps(value)) for key, value in read_records(db).items()]
        db.execute("DELETE FROM notes")
        db.executemany("INSERT INTO notes VALUES (?, ?)", rows)
        db.execute("ALTER TABLE runs ADD COLUMN boot TEXT")
    if found < FORMAT:
        db.execute(f"PRAGMA user_version = {FORMAT}")


def read_records(db: sqlite3.Connection) -> dict[str, Any]:
    """The `notes` table as FORMAT has it, also from an older file that cannot be written."""
    records = {key: json.loads(value) for key, value in db.execute("SELECT key, value FROM notes")}
    return _from_format_1(records) if format_of(db) == 1 else records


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
