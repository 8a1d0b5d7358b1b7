"""Keeps two daemons off one state folder, and tells readers whether the journal is up to date."""

import fcntl
import os
import struct
import time
from contextlib import suppress
from pathlib import Path

from headend.support.errors import HeadendError

CATCH_UP_TIMEOUT = 5.0


class StateInUse(HeadendError):
    """A daemon is running on this state folder."""


class StateLock:
    """It is on the folder itself, so it needs no write, and works on a disk that is read-only or hangs.

    An `flock` keeps another daemon out. A record lock, which is independent of it, says that the journal is up to date.
    """

    def __init__(self, folder: Path, *, create: bool = True) -> None:
        self._folder, self._create = folder, create
        self._fd: int | None = None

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
        while not _try_lock(fd):  # `is_in_use` holds it for an instant
            if time.monotonic() >= deadline:
                os.close(fd)
                raise StateInUse(
                    f"{self._folder} is in use by another headend that is already running."
                    " Stop that first, or use another state_dir."
                )
            time.sleep(0.01)
        old, self._fd = self._fd, fd
        if old is not None:
            os.close(old)

    def set_up_to_date(self, is_up_to_date: bool) -> None:
        if self._fd is not None:
            _record_lock(self._fd, fcntl.F_OFD_SETLK, fcntl.F_RDLCK if is_up_to_date else fcntl.F_UNLCK)


def is_up_to_date(folder: Path) -> bool:
    """Whether a daemon has the folder, and has written all that it knows."""
    fd = os.open(folder, os.O_RDONLY)
    try:
        return _record_lock(fd, fcntl.F_OFD_GETLK, fcntl.F_WRLCK) != fcntl.F_UNLCK
    finally:
        os.close(fd)


def wait_until_up_to_date(folder: Path) -> bool:
    """On a slow card the journal can be behind the daemon for a moment. Tells whether a daemon is running."""
    deadline = time.monotonic() + CATCH_UP_TIMEOUT
    while (is_running := is_in_use(folder)) and not is_up_to_date(folder) and time.monotonic() < deadline:
        time.sleep(0.1)
    return is_running


def is_in_use(folder: Path) -> bool:
    """Whether a daemon has the folder. False if that cannot be seen."""
    try:
        with StateLock(folder, create=False):
            return False
    except StateInUse:
        return True


def _try_lock(fd: int) -> bool:
    with suppress(BlockingIOError):
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return True
    return False


def _record_lock(fd: int, command: int, kind: int) -> int:
    """A `struct flock` begins with its kind, and zeros in the rest mean the whole file."""
    with suppress(OSError):  # some file systems have no record locks
        return int(struct.unpack_from("h", fcntl.fcntl(fd, command, struct.pack("h30x", kind)))[0])
    return fcntl.F_UNLCK
