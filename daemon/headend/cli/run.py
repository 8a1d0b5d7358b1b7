"""`headend run`."""

from enum import StrEnum
from typing import Annotated

import typer

from headend.cli.common import ConfigFile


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
    import signal

    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])  # a reload during start-up waits until it can be done

    from headend.cli import process
    from headend.config import Config, load_config

    def load() -> Config:
        loaded = load_config(config)
        return loaded.simulated() if simulate else loaded

    first = load()
    process.run_process(lambda: process.serve(first, load), log_level)
