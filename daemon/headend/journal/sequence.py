"""Numbers events so that no `seq` is used twice, even when the file has lost its latest events."""

import mmap
import os
import time
import uuid
from contextlib import suppress
from dataclasses import dataclass, replace
from io import FileIO
from pathlib import Path
from typing import Any

from headend.journal.records import Records
from headend.support import limits

NUMBERING = "site/numbering"
# More than a site can have used since its last write: SEQ_JUMP, and this rate for the time that has passed.
JUMP_PER_SECOND = 100
REMEMBERED_GAPS = 50


@dataclass(frozen=True)
class Numbering:
    journal_id: str = ""
    stopped_cleanly: bool = True
    gaps: tuple[tuple[int, int], ...] = ()
    """The first and last number of each run of them that was passed over."""

    @classmethod
    def decode(cls, stored: Any) -> "Numbering":
        return cls(stored["journal_id"], stored["stopped_cleanly"], tuple(map(tuple, stored["gaps"])))

    def highest(self, last_stored: int) -> int:
        return max(last_stored, self.gaps[-1][1] if self.gaps else 0)

    def skipping(self, last_stored: int, through: int) -> "Numbering":
        first = self.highest(last_stored) + 1
        return replace(self, gaps=(*self.gaps, (first, through))[-REMEMBERED_GAPS:]) if through >= first else self


class Sequence:
    """The last number that went out is also kept in shared memory, which outlasts a kill but not a power cut.

    So the numbers go on without a gap after a kill, and jump only when nothing is left to say where they were.
    """

    def __init__(self, records: Records) -> None:
        self._stored = records.single(NUMBERING, Numbering.decode, Numbering())
        self._shared: mmap.mmap | None = None
        self._last = 0

    def start(self, last_stored: int, last_written_at: float) -> bool:
        """Tells whether the file, if a power cut left it as it is, would give out the same numbers again."""
        stored = self._stored.get()
        numbering = replace(stored, journal_id=stored.journal_id or uuid.uuid4().hex, stopped_cleanly=False)
        used = self._open_shared(numbering.journal_id)
        if used is None and not stored.stopped_cleanly:
            elapsed = max(0, time.time() - last_written_at)
            used = stored.highest(last_stored) + limits.SEQ_JUMP + round(JUMP_PER_SECOND * elapsed)
        self._stored.put(numbering := numbering.skipping(last_stored, used or 0))
        self._last = numbering.highest(last_stored)
        self.published(self._last)
        return bool(stored.journal_id) and (stored.stopped_cleanly or numbering.gaps != stored.gaps)

    def stop(self) -> None:
        self._stored.put(replace(self._stored.get(), stopped_cleanly=True))

    def close(self, *, is_saved: bool) -> None:
        if self._shared:
            self._shared.close()
        self._shared = None
        if is_saved:
            with suppress(OSError):
                _shared_path(self._stored.get().journal_id).unlink()

    def next(self) -> int:
        self._last += 1
        return self._last

    def published(self, seq: int) -> None:
        if self._shared:
            self._shared[:] = seq.to_bytes(8)

    def count(self, after: int, through: int) -> int:
        """How many of these numbers have been given to an event."""
        skipped = sum(max(0, min(last, through) - max(first - 1, after)) for first, last in self._stored.get().gaps)
        return max(0, through - after - skipped)

    def _open_shared(self, journal_id: str) -> int | None:
        with (
            suppress(OSError),
            FileIO(os.open(_shared_path(journal_id), os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600), "r+") as file,
        ):
            if len(found := file.read(8)) < 8:
                os.pwrite(file.fileno(), bytes(8), 0)  # storing into a page that has no room yet would be a SIGBUS
            self._shared = mmap.mmap(file.fileno(), 8)
            return int.from_bytes(found) if len(found) == 8 else None
        return None


def _shared_path(journal_id: str) -> Path:
    return Path(os.environ.get("RUNTIME_DIRECTORY", "/dev/shm").split(":")[0], f"headend-{journal_id}.seq")
