"""`headend run`."""

import signal
from enum import StrEnum
from typing import Annotated

import typer

from headend.cli.common import ConfigFile, SimulatedSite, check_simulated_site
from headend.support.imports import import_without


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


LogLevelOption = Annotated[
    LogLevel, typer.Option(case_sensitive=False, help="The least that is logged. debug also says why things happen.")
]


def run(
    config: ConfigFile,
    simulate: Annotated[bool, typer.Option("--simulate", help="Put simulated chips behind the config.")] = False,
    site: SimulatedSite = None,
    log_level: LogLevelOption = LogLevel.INFO,
) -> None:
    """Run the daemon.

    SIGHUP reloads the config. SIGTERM or Ctrl-C stops it.
    """
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])  # a reload during start-up waits until it can be done

    import_without(["structlog"], {"rich", "greenlet"})  # 6 MB, for features that the daemon does not use
    from headend.app import Daemon
    from headend.cli import process
    from headend.config import Config, config_warnings, load_config
    from headend.config.output_checks import unreported_death
    from headend.support.log import log

    check_simulated_site(site, simulate)

    def load() -> Config:
        loaded = load_config(config)
        return loaded.simulated(site) if simulate else loaded

    async def serve() -> None:
        if remark := unreported_death(first):
            log.info(remark)
        await process.serve(
            Daemon(first), first, load, config_warnings, lambda each: {"site": each.site, "devices": len(each.devices)}
        )

    first = load()
    process.run_process(serve, log_level)
