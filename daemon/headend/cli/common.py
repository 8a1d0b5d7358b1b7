"""What the subcommands share."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from headend.support.errors import BackendMissing, ConfigError, HeadendError, Refused
from headend.support.version import __version__

CONFIG_VARIABLE = "HEADEND_CONFIG"
INSTALLED_CONFIG = Path("/etc/headend/headend.toml")


def needed_config(context: typer.Context, given: Path | None) -> Path:
    """For a command that cannot work without one. An MQTT client can, so it never takes the installed config."""
    if named := given or os.environ.get(CONFIG_VARIABLE):
        return Path(named)
    if not context.resilient_parsing:  # as during completion
        with suppress(PermissionError):  # reading it will say so
            if not INSTALLED_CONFIG.exists():
                context.fail(f"Give --config FILE, or set ${CONFIG_VARIABLE}. There is no {INSTALLED_CONFIG}.")
    return INSTALLED_CONFIG


def config_option(
    text: str = f"The site's config, else ${CONFIG_VARIABLE}, else {INSTALLED_CONFIG}.", **settings: Any
) -> Any:
    return typer.Option("--config", "-c", metavar="FILE", help=text, **settings)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"headend {__version__}")
        raise typer.Exit


Version = Annotated[
    bool, typer.Option("--version", "-V", help="Show the version and exit.", callback=_show_version, is_eager=True)
]
ConfigFile = Annotated[Path, config_option(default_factory=lambda: None, show_default=False, callback=needed_config)]
UnusedConfig = Annotated[str | None, config_option("Every command takes it. This one reads none.")]
OutputFile = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", readable=False, help="Write to this file.")
]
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


def check_output(path: Path | None, config: Path, state_dir: Path) -> None:
    """A mistyped name must not replace what the command reads."""
    from headend.journal.formats import FILE_NAME

    target = path and os.path.realpath(path)
    if target and (target == os.path.realpath(config) or target.startswith(os.path.realpath(state_dir / FILE_NAME))):
        raise typer.BadParameter("is the site's config or journal. Name another file.", param_hint="--output")


def exit_code(error: HeadendError) -> int:
    """EX_CONFIG tells systemd that a restart will not help."""
    return os.EX_CONFIG if isinstance(error, ConfigError | BackendMissing) else 1


def report(error: HeadendError) -> None:
    for problem in error.problems if isinstance(error, ConfigError) else (error,):
        print(f"error: {problem}", file=sys.stderr)
    if isinstance(error, ConfigError):
        warn(error.warnings)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
