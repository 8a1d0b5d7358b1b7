"""Replaces a file whole or not at all, also across a power cut."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(target: Path, mode: int) -> Iterator[Path]:
    """Gives an empty file beside `target`. It takes that one's place, unless the block raises."""
    partial = target.with_name(f".headend-{os.urandom(6).hex()}.partial")
    descriptor = os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
    try:
        yield partial
        os.fsync(descriptor)
        partial.replace(target)
    finally:
        os.close(descriptor)
        partial.unlink(missing_ok=True)
    with suppress(OSError):  # some network file systems cannot sync a folder
        sync(target.parent)


def sync(path: Path, *, data_only: bool = False) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        (os.fdatasync if data_only else os.fsync)(descriptor)
    finally:
        os.close(descriptor)
