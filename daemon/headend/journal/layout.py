"""The journal's storage format. A release that changes it raises FORMAT, and migrates the older ones."""

FILE_NAME = "journal.sqlite3"
FORMAT = 1

# `clock` is the site clock: the seconds for which the daemon has run, summed over all runs. It never steps.
SCHEMA = """
CREATE TABLE events (
    seq INTEGER PRIMARY KEY AUTOINCREMENT, clock REAL NOT NULL, time TEXT NOT NULL,
    device TEXT, event_type TEXT NOT NULL, payload TEXT NOT NULL);
CREATE TABLE notes (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
CREATE INDEX events_in_brief ON events (seq, time, device, event_type);
CREATE TABLE runs (
    id TEXT PRIMARY KEY, first_clock REAL NOT NULL, last_clock REAL NOT NULL,
    last_wall REAL NOT NULL, last_monotonic REAL NOT NULL) WITHOUT ROWID;
CREATE TABLE spans (
    device TEXT, ended REAL, outage REAL NOT NULL, state TEXT NOT NULL, began REAL,
    down_before REAL NOT NULL, unknown_before REAL NOT NULL, longest_before REAL NOT NULL,
    outages INTEGER NOT NULL, outage_from REAL,
    PRIMARY KEY (device, ended, began)) WITHOUT ROWID;
CREATE TABLE bins (
    began REAL, device TEXT, last REAL NOT NULL,
    glitches INTEGER NOT NULL, rs_errors INTEGER NOT NULL, rs_segments INTEGER NOT NULL,
    PRIMARY KEY (began, device)) WITHOUT ROWID;
"""
OPEN_SPAN = "span/"
HORIZON = "history/horizon"
"""The note that holds the site clock before which history has been deleted."""
BIN_SECONDS = 900
LIVENESS_INTERVAL = 300.0
