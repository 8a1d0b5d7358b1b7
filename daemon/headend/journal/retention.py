"""Deletes the oldest history, a little at a time, to keep the journal within its age and size."""

import sqlite3
from collections.abc import Iterable

from headend.journal.records import read_record, write_record
from headend.journal.runs import HORIZON

LARGEST_BATCH = 500  # rows; a commit may be waiting
BYTES_PER_ROW = 500  # of an event with its span. A bin is smaller, so takes more batches
ALWAYS_KEPT = 100  # the newest events, which would go at once if the other records alone were above max_size


def prune(db: sqlite3.Connection, now: float, max_age: float, max_size: int, devices: Iterable[str]) -> int | None:
    """Deletes one batch, and returns the last event in it, or 0. None if nothing needs to go.

    Only `runs`, with a row for each start, is read whole. So the cost does not grow with the history.
    """
    query = "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count"
    excess = db.execute(f"{query}, pragma_page_size").fetchone()[0] - max_size
    # Age may be passed by a little, so that an old journal is not pruned after every commit.
    is_too_old = any(clock < now - max_age - min(max_age / 100, 3600) for clock, _ in _oldest(db, 1))
    if is_too_old:
        rows = [row for row in _oldest(db, LARGEST_BATCH) if row[0] < now - max_age]
    else:
        rows = _oldest(db, min(LARGEST_BATCH, 10 + excess // BYTES_PER_ROW), ALWAYS_KEPT) if excess > 0 else []
    if not rows:
        return None
    horizon = now - max_age if is_too_old and len(rows) < LARGEST_BATCH else rows[-1][0]
    last_seq = max(seq for _, seq in rows)
    db.execute("DELETE FROM events WHERE seq <= ?", (last_seq,))
    db.execute("DELETE FROM bins WHERE began <= ?", (horizon,))
    db.executemany("DELETE FROM spans WHERE device = ? AND ended < ?", ((device, horizon) for device in devices))
    latest = "SELECT max(clock), device FROM maintenance WHERE clock < ?1 GROUP BY device"
    is_over = f"clock + seconds < ?1 OR (clock, device) NOT IN ({latest})"
    db.execute(f"DELETE FROM maintenance WHERE clock < ?1 AND ({is_over})", (horizon,))
    # A run is kept for as long as it is needed to date an event or a maintenance.
    first_event = "coalesce((SELECT clock FROM events ORDER BY seq LIMIT 1), ?1)"
    first_maintenance = "coalesce((SELECT min(clock) FROM maintenance), ?1)"
    db.execute(f"DELETE FROM runs WHERE last_clock < min(?1, {first_event}, {first_maintenance})", (horizon,))
    write_record(db, HORIZON, max(horizon, read_record(db, HORIZON, 0)))
    return last_seq


def _oldest(db: sqlite3.Connection, count: int, spared: int = 0) -> list[tuple[float, int]]:
    """The clock and seq of the oldest events and bins. A bin's seq is 0."""
    last = "SELECT seq FROM events ORDER BY seq DESC LIMIT 1 OFFSET ?"
    events = db.execute(f"SELECT clock, seq FROM events WHERE seq <= ({last}) ORDER BY seq LIMIT ?", (spared, count))
    return sorted([*events, *db.execute("SELECT began, 0 FROM bins ORDER BY began LIMIT ?", (count,))])[:count]
