"""Where a document goes: to a file, which is written whole or not at all, or with no path to standard output."""

import io
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import BinaryIO

from headend.support.errors import HeadendError
from headend.support.files import replacing


@contextmanager
def printing_to(path: Path | None) -> Iterator[None]:
    if path is None:
        yield
        return
    with (
        writing_to(path) as file,
        io.TextIOWrapper(file, "utf-8", "replace", newline="") as text,
        redirect_stdout(text),
    ):
        yield


@contextmanager
def writing_to(path: Path | None) -> Iterator[BinaryIO]:
    if path is None:
        yield sys.stdout.buffer
        return
    try:
        is_special = path.exists() and not path.is_file()  # a pipe or a device, which must not be replaced
        with path.open("wb") if is_special else _replacing(Path(os.path.realpath(path))) as file:
            yield file
    except OSError as error:
        raise HeadendError(f"{path} cannot be written: {error.strerror or error}.") from None


@contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    with replacing(target, 0o666) as partial, partial.open("wb") as file:
        with suppress(OSError):  # there is no earlier file, or this is a memory stick that keeps no modes
            shutil.copymode(target, partial)
        yield file
