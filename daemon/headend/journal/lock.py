"""Keeps two daemons off one state folder."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from headend.errors import HeadendError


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
        if fd is not None:
            try:
                fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise StateInUse(
                    f"{folder} is in use by another headend that is already running."
                    " Stop that first, or use another state_dir."
                ) from None
        yield
    finally:
        if fd is not None:
            os.close(fd)
