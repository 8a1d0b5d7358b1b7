"""Until when the site is known to have been watched: in the journal, and more exactly in a file in memory."""

import json
import os
import zlib
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

from headend.journal.instants import Instant
from headend.journal.records import decoder

SHARED_MEMORY = Path("/dev/shm")
WATCH = "site/watch"
_FILE_BYTES = 256


@dataclass(frozen=True)
class LastSeen:
    at: Instant
    has_stopped: bool = False


@dataclass(frozen=True)
class Gap:
    began: Instant
    ended: Instant
    cause: Literal["stop", "crash", "power_cut", "restore"]
    is_exact: bool
    """Otherwise it may have begun later, by as much as the journal's LIVENESS_INTERVAL."""
    judged_seconds: float | None = None
    """Its length by the clock as it was when it was last judged."""


@dataclass(frozen=True)
class Watch:
    id: str
    last_seen: LastSeen
    gaps: tuple[Gap, ...] = ()
    """Those across a reboot, whose length may yet change when the clock is set."""
    is_restored: bool = False


class LastSeenFile:
    """It outlasts a kill but not a reboot, and costs the card nothing. Without it, the journal's record must do."""

    def __init__(self, state_dir: Path, watch_id: str) -> None:
        runtime_dir = os.environ.get("RUNTIME_DIRECTORY", "").split(":")[0]
        self._is_in_runtime_dir = _is_in_memory(runtime_dir)  # on a disk, a write each second would wear it
        folder = Path(runtime_dir) if self._is_in_runtime_dir else SHARED_MEMORY
        # A copy of the journal in another folder has the same id, and must not share the file.
        self._path = folder / f"headend-{zlib.crc32(os.fsencode(state_dir)):08x}-{watch_id}.seen"

    def read(self) -> LastSeen | None:
        with suppress(OSError, ValueError):
            return decoder(LastSeen)(json.loads(self._path.read_bytes()))
        return None

    def write(self, last_seen: LastSeen) -> None:
        """In one call and with no truncation, so that a kill leaves the old or the new."""
        with suppress(OSError):
            descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW, 0o600)
            try:
                os.write(descriptor, json.dumps(asdict(last_seen)).encode().ljust(_FILE_BYTES))
            finally:
                os.close(descriptor)

    def close(self, last_seen: LastSeen) -> None:
        """In the service's own folder it stays, for a journal that is restored or could not be written."""
        if self._is_in_runtime_dir:
            self.write(last_seen)
        else:
            with suppress(OSError):
                self._path.unlink()


def _is_in_memory(folder: str) -> bool:
    with suppress(OSError):
        device = os.stat(folder).st_dev  # noqa: PTH116 (a Path would take "" for the working directory)
        number = f" {os.major(device)}:{os.minor(device)} ".encode()
        mounts = Path("/proc/self/mountinfo").read_bytes().splitlines()
        return any(number in each and b" - tmpfs " in each for each in mounts)
    return False
