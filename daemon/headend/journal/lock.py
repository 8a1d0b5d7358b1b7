"""Keeps two daemons off one state folder, and tells readers whether the journal is up to date."""

import fcntl
import os
import time
from contextlib import suppress
from pathlib import Path

from headend.support.errors import HeadendError


class StateInUse(HeadendError):
    """A daemon is running on this state folder."""


class StateLock:
    """It is on the folder itself, so it needs no write, and works on a disk that is read-only or hangs.

    Either kind of lock keeps another daemon out. An exclusive one also says that the file has all that is known.
    """

    def __init__(self, folder: Path, *, create: bool = True) -> None:
        self._folder, self._create = folder, create
        self._fd: int | None = None
        self._is_exclusive = False

    def __enter__(self) -> "StateLock":
        with suppress(OSError):  # the journal raises the alarm for a folder that cannot be made
            self.acquire()
        return self

    def __exit__(self, *_: object) -> None:
        fd, self._fd = self._fd, None
        if fd is not None:
            os.close(fd)

    def acquire(self) -> None:
        """Locks the folder that is there now, which may have been deleted and made again."""
        if self._create:
            self._folder.mkdir(parents=True, exist_ok=True)
        if self._fd is not None and os.path.samestat(os.fstat(self._fd), self._folder.stat()):
            return
        fd, deadline = os.open(self._folder, os.O_RDONLY), time.monotonic() + 0.2
        while not _try_lock(fd, fcntl.LOCK_EX):  # a reader holds it for an instant
            if time.monotonic() >= deadline:
                os.close(fd)
                raise StateInUse(
                    f"{self._folder} is in use by another headend that is already running."
                    " Stop that first, or use another state_dir."
                )
            time.sleep(0.01)
        _try_lock(fd, fcntl.LOCK_SH)  # nothing has been written yet
        old, self._fd, self._is_exclusive = self._fd, fd, False
        if old is not None:
            os.close(old)

    def set_up_to_date(self, is_up_to_date: bool) -> None:
        """If a reader is looking just then it fails, so call it again now and then."""
        if self._fd is not None and is_up_to_date != self._is_exclusive:
            self._is_exclusive = is_up_to_date and _try_lock(self._fd, fcntl.LOCK_EX)
            if not self._is_exclusive:
                _try_lock(self._fd, fcntl.LOCK_SH)


def is_up_to_date(folder: Path) -> bool:
    """Whether a daemon has the folder, and has written all that it knows."""
    fd = os.open(folder, os.O_RDONLY)
    try:
        return not _try_lock(fd, fcntl.LOCK_SH)
    finally:
        os.close(fd)


def is_in_use(folder: Path) -> bool:
    """Whether a daemon has the folder. False if that cannot be seen."""
    try:
        with StateLock(folder, create=False):
            return False
    except StateInUse:
        return True


def _try_lock(fd: int, kind: int) -> bool:
    with suppress(BlockingIOError):
        fcntl.flock(fd, kind | fcntl.LOCK_NB)
        return True
    return False
