"""The daemon as a Unix process: signals, resource limits, and an exit that nothing can hold up."""

import os
import resource
import signal
import sys
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import NoReturn

import anyio

from headend.app import Daemon
from headend.cli.common import exit_code
from headend.config import Config, config_warnings
from headend.errors import ConfigError, HeadendError
from headend.log import configure_logging, flush_logs, log
from headend.version import __version__

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


def run_process(main: Callable[[], Awaitable[None]], log_level: str) -> None:
    configure_logging(log_level)
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):  # each select line is an open file
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 65536)), hard))

    async def run_and_exit() -> NoReturn:
        code = 0
        try:
            await main()
        except HeadendError as error:
            log.error(str(error))
            code = exit_code(error)
        except Exception:
            log.exception("The daemon crashed")
            code = 1
        flush_logs()
        with suppress(OSError, AttributeError):
            sys.stdout.flush()
        # Everything is saved by now. A normal exit would wait for threads stuck in a bus, a disk or a DNS look-up.
        os._exit(code)

    anyio.run(run_and_exit)


async def serve(config: Config, load: Callable[[], Config]) -> None:
    with anyio.open_signal_receiver(signal.SIGHUP, *STOP_SIGNALS) as signals:
        await _warn(config)
        async with Daemon(config) as daemon:
            log.info("Started", version=__version__, site=config.site, devices=len(config.devices))
            async for received in signals:
                if received != signal.SIGHUP:
                    break
                await _reload(daemon, load)
        log.info("Stopped")


async def _reload(daemon: Daemon, load: Callable[[], Config]) -> None:
    try:
        config = await anyio.to_thread.run_sync(load)
        await daemon.reload(config)
    except ConfigError as error:
        log.error("The config was not reloaded, and the running one stays in force", problems=list(error.problems))
    else:
        await _warn(config)
        log.info("Reloaded the config", devices=len(config.devices))


async def _warn(config: Config) -> None:
    for warning in await anyio.to_thread.run_sync(config_warnings, config):
        log.warning(warning)
