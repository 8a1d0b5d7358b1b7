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
_RELEASED, _JUMPED_TO, _SHARED_BYTES = slice(0, 8), slice(8, 16), 16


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
    """The last number that went out is also kept in shared memory, which outlasts a kill but not a power cut."""

    def __init__(self, records: Records) -> None:
        self._stored = records.single(NUMBERING, Numbering.decode, Numbering())
        self._shared: mmap.mmap | bytearray = bytearray(_SHARED_BYTES)
        self._last = 0
        self.lost = range(0)
        """The events that the last run is known to have released and not written."""

    def start(self, last_stored: int, last_written_at: float) -> bool:
        """Tells whether the file, if a power cut left it as it is, would give out the same numbers again."""
        stored = self._stored.get()
        journal_id, highest = stored.journal_id or uuid.uuid4().hex, stored.highest(last_stored)
        self._shared, is_new = _map_shared(journal_id)
        if not is_new:  # a kill
            released, jumped_to = (int.from_bytes(self._shared[part]) for part in (_RELEASED, _JUMPED_TO))
            self._last, self.lost = max(highest, released), range(max(highest, jumped_to) + 1, released + 1)
        elif stored.stopped_cleanly:
            self._last = highest
        else:  # a power cut or a restore, after which nothing says how far the numbers had come
            self._last = highest + limits.SEQ_JUMP + round(JUMP_PER_SECOND * max(0, time.time() - last_written_at))
            self._shared[_JUMPED_TO] = self._last.to_bytes(8)
        self.published(self._last)
        self._stored.put(Numbering(journal_id, False, stored.gaps).skipping(last_stored, self._last))
        return bool(stored.journal_id) and (stored.stopped_cleanly or self._last > highest)

    def stop(self) -> None:
        self._stored.put(replace(self._stored.get(), stopped_cleanly=True))

    def close(self, *, is_saved: bool) -> None:
        self._shared = bytearray(_SHARED_BYTES)
        if is_saved:
            with suppress(OSError):
                _shared_path(self._stored.get().journal_id).unlink()

    def next(self) -> int:
        self._last += 1
        return self._last

    def published(self, seq: int) -> None:
        self._shared[_RELEASED] = seq.to_bytes(8)

    def count(self, after: int, through: int) -> int:
        """How many of these numbers have been given to an event."""
        skipped = sum(max(0, min(last, through) - max(first - 1, after)) for first, last in self._stored.get().gaps)
        return max(0, through - after - skipped)


def _map_shared(journal_id: str) -> tuple[mmap.mmap | bytearray, bool]:
    """Also tells whether it is new. Where there is no shared memory, each kill is taken for a power cut."""
    flags = os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW
    with suppress(OSError), FileIO(os.open(_shared_path(journal_id), flags, 0o600), "r+") as file:
        if len(found := file.read(_SHARED_BYTES)) < _SHARED_BYTES:
            file.write(bytes(_SHARED_BYTES - len(found)))  # storing into a page that has no room would be a SIGBUS
        return mmap.mmap(file.fileno(), _SHARED_BYTES), not found
    return bytearray(_SHARED_BYTES), True


def _shared_path(journal_id: str) -> Path:
    return Path(os.environ.get("RUNTIME_DIRECTORY", "/dev/shm").split(":")[0], f"headend-{journal_id}.seq")
