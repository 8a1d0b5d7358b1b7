"""The `--output` option."""

import os
from pathlib import Path
from typing import Annotated

import typer

OutputFile = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", readable=False, help="Write to this file.")
]


def check_output(path: Path | None, config: Path, state_dir: Path) -> None:
    """A mistyped name must not replace what the command reads."""
    from headend.journal.formats import FILE_NAME

    target = path and os.path.realpath(path)
    if target and (target == os.path.realpath(config) or target.startswith(os.path.realpath(state_dir / FILE_NAME))):
        raise typer.BadParameter("is the site's config or journal. Name another file.", param_hint="--output")
