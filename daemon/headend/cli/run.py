"""`headend run`."""

import signal
import sys
from enum import StrEnum
from importlib import import_module
from typing import Annotated

import typer

from headend.cli.common import ConfigFile


def _import_structlog_without_rich() -> None:
    """It loads rich and pygments for tracebacks that the daemon does not use: 5 MB, and a tenth of the start."""
    if "rich" not in sys.modules:
        sys.modules["rich"] = None  # type: ignore[assignment]  # which makes importing it fail
        try:
            import_module("structlog")
        finally:
            del sys.modules["rich"]


class LogLevel(StrEnum):
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def run(
    config: ConfigFile,
    simulate: Annotated[bool, typer.Option("--simulate", help="Put simulated chips behind the config.")] = False,
    log_level: Annotated[
        LogLevel, typer.Option(case_sensitive=False, help="The least that is logged.")
    ] = LogLevel.INFO,
) -> None:
    """Run the daemon.

    SIGHUP reloads the config. SIGTERM or Ctrl-C stops it.
    """
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])  # a reload during start-up waits until it can be done

    _import_structlog_without_rich()
    from headend.cli import process
    from headend.config import Config, load_config

    def load() -> Config:
        loaded = load_config(config)
        return loaded.simulated() if simulate else loaded

    first = load()
    process.run_process(lambda: process.serve(first, load), log_level)
