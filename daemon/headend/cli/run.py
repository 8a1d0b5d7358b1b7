"""`headend run`."""

import signal
import sys
from enum import StrEnum
from importlib import import_module
from typing import Annotated

import typer

from headend.cli.common import ConfigFile, SimulatedSite, check_simulated_site


def _import_structlog_alone() -> None:
    """It loads these if they are installed, for features that the daemon does not use: 6 MB, and a slower start."""
    unwanted = {"rich", "greenlet"} - sys.modules.keys()
    sys.modules.update(dict.fromkeys(unwanted))  # type: ignore[arg-type]  # None makes an import fail
    try:
        import_module("structlog")
    finally:
        for name in unwanted:
            del sys.modules[name]


class LogLevel(StrEnum):
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def run(
    config: ConfigFile,
    simulate: Annotated[bool, typer.Option("--simulate", help="Put simulated chips behind the config.")] = False,
    site: SimulatedSite = None,
    log_level: Annotated[
        LogLevel, typer.Option(case_sensitive=False, help="The least that is logged.")
    ] = LogLevel.INFO,
) -> None:
    """Run the daemon.

    SIGHUP reloads the config. SIGTERM or Ctrl-C stops it.
    """
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])  # a reload during start-up waits until it can be done

    _import_structlog_alone()
    from headend.cli import process
    from headend.config import Config, load_config

    check_simulated_site(site, simulate)

    def load() -> Config:
        loaded = load_config(config)
        return loaded.simulated(site) if simulate else loaded

    first = load()
    process.run_process(lambda: process.serve(first, load), log_level)
