"""Keeps two daemons off one state folder."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from headend.support.errors import HeadendError


class StateInUse(HeadendError):
    """A daemon is running on this state folder."""


@contextmanager
def state_lock(folder: Path, *, create: bool = True) -> Iterator[None]:
    """The lock is on the folder itself, so it needs no write and works on a read-only disk."""
    fd = None
    with suppress(OSError):  # the journal raises the alarm for a folder that cannot be made
        if create:
            folder.mkdir(parents=True, exist_ok=True)
        fd = os.open(folder, os.O_RDONLY)
    try:
        if fd is not None and not _take(fd, fcntl.LOCK_EX, patience=0.2):
            raise StateInUse(
                f"{folder} is in use by another headend that is already running."
                " Stop that first, or use another state_dir."
            )
        yield
    finally:
        if fd is not None:
            os.close(fd)


def is_running(folder: Path) -> bool:
    """Whether a daemon has the folder."""
    fd = os.open(folder, os.O_RDONLY)
    try:
        return not _take(fd, fcntl.LOCK_SH, patience=0)
    finally:
        os.close(fd)


def _take(fd: int, kind: int, patience: float) -> bool:
    """`is_running` holds the lock for an instant, which must not stop a daemon from starting."""
    deadline = time.monotonic() + patience
    while True:
        with suppress(BlockingIOError):
            fcntl.flock(fd, kind | fcntl.LOCK_NB)
            return True
        if time.monotonic() >= deadline:
            return False
        time.sleep(0.01)
