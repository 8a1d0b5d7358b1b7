"""Where a command's `--output` goes. A file is written whole or not at all."""

import io
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Annotated, BinaryIO

import typer

from headend.support.errors import HeadendError
from headend.support.files import replacing

OutputFile = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", readable=False, help="Write to this file.")
]


def check_output(path: Path | None, config: Path, state_dir: Path) -> None:
    """A mistyped name must not replace what the command reads."""
    from headend.journal.formats import FILE_NAME

    target = path and os.path.realpath(path)
    if target and (target == os.path.realpath(config) or target.startswith(os.path.realpath(state_dir / FILE_NAME))):
        raise typer.BadParameter("is the site's config or journal. Name another file.", param_hint="--output")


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
