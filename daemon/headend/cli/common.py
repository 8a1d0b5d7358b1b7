"""What the subcommands share."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from headend.support.errors import BackendMissing, ConfigError, HeadendError, Refused
from headend.support.version import __version__


def _show_version(asked: bool) -> None:
    if asked:
        print(f"headend {__version__}")
        raise typer.Exit


Version = Annotated[
    bool, typer.Option("--version", "-V", help="Show the version and exit.", callback=_show_version, is_eager=True)
]
ConfigFile = Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The site's config.")]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON.")]
SimulatedSite = Annotated[
    str | None, typer.Option("--site", metavar="NAME", help="With --simulate: another name than the real site's.")
]


@contextmanager
def parsing(option: str) -> Iterator[None]:
    """Makes a refused value a usage error."""
    try:
        yield
    except Refused as problem:
        raise typer.BadParameter(str(problem), param_hint=option) from None


def check_simulated_site(site: str | None, simulate: bool) -> str | None:
    from headend.config.names import identifier

    if site is not None and not simulate:
        raise typer.BadParameter("needs --simulate.", param_hint="--site")
    with parsing("--site"):
        return None if site is None else identifier(site)


def exit_code(error: HeadendError) -> int:
    """EX_CONFIG tells systemd that a restart will not help."""
    return os.EX_CONFIG if isinstance(error, ConfigError | BackendMissing) else 1


def report(error: HeadendError) -> None:
    for problem in error.problems if isinstance(error, ConfigError) else (error,):
        print(f"error: {problem}", file=sys.stderr)
