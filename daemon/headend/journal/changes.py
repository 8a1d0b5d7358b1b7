"""The rows that wait for the next write. A later change to a row replaces the earlier one."""

import math
import sqlite3
import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import islice

Row = Sequence[object]
Key = tuple[str, Hashable]
"""A table, and a row's key in it."""
Batch = dict[Key, Row | None]
"""None deletes a row of `notes`."""

LAZY_DELAY = 1.0
ROWS_AT_ONCE = 32
UNSAVED_HISTORY = 40_000


class Changes:
    def __init__(self) -> None:
        self.due = math.inf
        """The monotonic time by which the next write is wanted."""
        self.on_due: Callable[[], object] = lambda: None
        """Called when `due` has become earlier."""
        self.is_urgent = False
        """Whether anything in the next write was wanted at once."""
        self._rows: Batch = {}

    def put(self, table: str, key: Hashable, row: Row | None, delay: float = 0) -> None:
        self._rows[table, key] = row
        self.write_within(delay)

    def write_within(self, delay: float) -> None:
        self.is_urgent |= delay == 0
        if (due := time.monotonic() + delay) < self.due:
            self.due = due
            self.on_due()

    def take(self) -> Batch:
        batch, self._rows, self.due, self.is_urgent = self._rows, {}, math.inf, False
        return batch

    def put_back(self, batch: Batch) -> None:
        """After a failed write. On a disk that stays dead the oldest history goes, so that memory is bounded."""
        self._rows, self.due, self.is_urgent = batch | self._rows, 0, True
        for key in [key for key in self._rows if key[0] != "notes"][:-UNSAVED_HISTORY]:
            del self._rows[key]


def write_batch(db: sqlite3.Connection, batch: Batch) -> None:
    tables: dict[str, list[Row]] = defaultdict(list)
    for (table, key), row in batch.items():
        if row is None:
            db.execute("DELETE FROM notes WHERE key = ?", (key,))
        else:
            tables[table].append(row)
    for table, rows in tables.items():
        _write_rows(db, table, rows)


def _write_rows(db: sqlite3.Connection, table: str, rows: Iterable[Row]) -> None:
    """Many to a statement: each statement waits for the interpreter lock, which a storm of events holds."""
    remaining = iter(rows)
    while some := list(islice(remaining, ROWS_AT_ONCE)):
        marks = ", ".join([f"({', '.join('?' * len(some[0]))})"] * len(some))
        db.execute(f"REPLACE INTO {table} VALUES {marks}", [value for row in some for value in row])
