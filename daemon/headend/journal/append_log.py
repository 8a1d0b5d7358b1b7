"""The latest changes, appended to plain files beside the database until they are merged into it. It all blocks.

A commit in SQLite writes a dozen pages and waits for the disk. An append writes one or two, and waits for nothing.
"""

import json
import os
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path

from headend.journal.changes import ROWS_AT_ONCE, Batch, write_batch
from headend.journal.formats import KEYS
from headend.journal.records import read_record, write_record

SEGMENT_BYTES = 256 * 1024
MERGED = "site/merged"
"""The record of the last segment that is in the database. A power cut can bring a deleted one back."""
_PAGE = 4096
_GROWTH = 8 * _PAGE


@dataclass
class Segment:
    """One file of the log: the batches, and then zeros. Its content is kept until it is merged."""

    number: int
    data: bytearray = field(default_factory=bytearray)

    def path(self, database: Path) -> Path:
        return Path(f"{database}-log-{self.number}")

    def append(self, database: Path, batch: Batch) -> bool:
        """Tells whether it had to make the file. What a failed append has left is overwritten by the next."""
        record = _encode(batch)
        fd = os.open(self.path(database), os.O_WRONLY | os.O_CREAT, 0o644)
        try:
            size = os.fstat(fd).st_size
            # Room is made ahead, as a sync within a file's size writes no metadata. It is made a page at a time,
            # because Linux caches a larger write as one unit, and would store all of that again at each sync.
            end = len(self.data) + len(record)
            for offset in range(size, end - end % -_GROWTH, _PAGE):
                _write(fd, self.data[offset : offset + _PAGE].ljust(_PAGE, b"\0"), offset)
            _write(fd, record, len(self.data))
        finally:
            os.close(fd)
        self.data += record
        return size == 0

    def batches(self) -> Iterator[Batch]:
        """Up to the first whose checksum fails, which is where a write was cut short."""
        file, batch = BytesIO(self.data), Batch()
        with suppress(zlib.error):
            while size := int.from_bytes(file.read(4)):
                is_last, rows = json.loads(zlib.decompress(file.read(size)))
                batch.update({(table, key): row for table, key, row in rows})
                if is_last:
                    yield batch
                    batch = {}


def list_segments(database: Path) -> list[Segment]:
    """Oldest first, and without their content."""
    endings = (path.name.removeprefix(f"{database.name}-log-") for path in database.parent.glob("*-log-*"))
    return [Segment(number) for number in sorted(int(each) for each in endings if each.isdecimal())]


def read_segments(database: Path) -> list[Segment]:
    """Read them before the database, which has all that a segment held by the time that it is deleted."""
    segments = list_segments(database)
    for segment in segments:
        with suppress(FileNotFoundError):
            segment.data += segment.path(database).read_bytes()
    return segments


def merge(db: sqlite3.Connection, segments: Sequence[Segment]) -> None:
    """Within the caller's transaction."""
    for segment in _unmerged(db, segments):
        latest, events = Batch(), Batch()
        for batch in segment.batches():
            for key, row in batch.items():
                (events if key[0] == "events" else latest)[key] = row
            if len(events) >= ROWS_AT_ONCE:  # all of a segment's would take megabytes
                write_batch(db, events)
                events.clear()
        write_batch(db, events | latest)
        write_record(db, MERGED, segment.number)


def overlay(db: sqlite3.Connection, segments: Sequence[Segment]) -> None:
    """Lets a reader see the tables as a merge would leave them. A temporary view hides the table of its name."""
    batch = _latest_rows(_unmerged(db, segments))
    for table in {table for table, _ in batch}:
        rows = [row or (key, None) for (each, key), row in batch.items() if each == table]
        db.execute(f"CREATE TEMP TABLE new_{table} AS SELECT * FROM {table} LIMIT 0")
        db.execute(f"CREATE INDEX temp.new_{table}_key ON new_{table} ({', '.join(KEYS[table])})")
        db.executemany(f"INSERT INTO new_{table} VALUES ({', '.join('?' * len(rows[0]))})", rows)
        same_key = " AND ".join(f"{column} = old.{column}" for column in KEYS[table])
        kept = f"WHERE NOT EXISTS (SELECT 1 FROM new_{table} WHERE {same_key})"
        new = f"SELECT * FROM new_{table}" + (" WHERE value IS NOT NULL" if table == "notes" else "")
        db.execute(f"CREATE TEMP VIEW {table} AS SELECT * FROM main.{table} old {kept} UNION ALL {new}")
        if table == "events":
            old = f"SELECT * FROM main.events old INDEXED BY events_in_brief {kept}"
            db.execute(f"CREATE TEMP VIEW indexed_events AS {old} UNION ALL {new}")


def _unmerged(db: sqlite3.Connection, segments: Sequence[Segment]) -> list[Segment]:
    merged = read_record(db, MERGED, 0)
    return [segment for segment in segments if segment.number > merged]


def _latest_rows(segments: Sequence[Segment]) -> Batch:
    return {key: row for segment in segments for batch in segment.batches() for key, row in batch.items()}


def _encode(batch: Batch) -> bytes:
    """In parts, so that a storm needs little memory. Each is a length, and a zlib stream with its checksum."""
    rows, parts = [(table, str(key), row) for (table, key), row in batch.items()], []
    for start in range(0, len(rows), ROWS_AT_ONCE):
        end = start + ROWS_AT_ONCE
        part = zlib.compress(json.dumps([end >= len(rows), rows[start:end]]).encode(), 1)
        parts += [len(part).to_bytes(4), part]
    return b"".join(parts)


def _write(fd: int, data: bytes | bytearray, offset: int) -> None:
    while data:
        written = os.pwrite(fd, data, offset)
        data, offset = data[written:], offset + written
