"""The daemon as a Unix process: signals, resource limits, and an exit that nothing can hold up."""

import gc
import os
import resource
import signal
import sys
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import NoReturn

import anyio

from headend.app import Daemon
from headend.bridges.watchdog import Notifier, write_heartbeat
from headend.cli.common import exit_code
from headend.config import Config, config_warnings
from headend.config.causes import without_values
from headend.config.output_checks import unreported_death
from headend.config.outputs import CONFIG_REJECTED
from headend.support.errors import ConfigError, HeadendError, NeedsRestart
from headend.support.log import configure_logging, flush_logs, log
from headend.support.version import __version__

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
NOT_RELOADED = "The config was not reloaded, and the running one stays in force"
CAUSES_TOLD = 3


def run_process(main: Callable[[], Awaitable[None]], log_level: str) -> None:
    configure_logging(log_level)
    sys.setswitchinterval(0.001)  # how long a busy event loop can keep a bus thread waiting after a transfer
    gc.freeze()  # a full collection stops every thread, so it should not have the modules to go through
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
        except BaseException:
            log.exception("The daemon crashed")
            code = 1
        flush_logs()
        with suppress(OSError, AttributeError):
            sys.stdout.flush()
        # Everything is saved by now. A normal exit would wait for threads stuck in a bus, a disk or a DNS look-up.
        os._exit(code)

    anyio.run(run_and_exit)


async def serve(config: Config, load: Callable[[], Config]) -> None:
    with anyio.open_signal_receiver(signal.SIGHUP) as hangups, anyio.open_signal_receiver(*STOP_SIGNALS) as stops:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])
        await _warn(config)
        if remark := unreported_death(config):
            log.info(remark)
        systemd = Notifier()
        async with Daemon(config) as daemon, anyio.create_task_group() as tasks:

            async def reload_on_hangup() -> None:
                async for _ in hangups:
                    systemd.reloading()
                    is_reloaded = await _reload(daemon, load)
                    systemd.ready("" if is_reloaded else "The last reload was refused: see the log.")

            log.info("Started", version=__version__, site=config.site, devices=len(config.devices))
            systemd.ready()
            tasks.start_soon(systemd.report, daemon.site, lambda: daemon.session.connected)
            tasks.start_soon(write_heartbeat, daemon.site)
            tasks.start_soon(reload_on_hangup)
            await anext(stops)
            systemd.stopping()
            tasks.cancel_scope.cancel()
        log.info("Stopped")


async def _reload(daemon: Daemon, load: Callable[[], Config]) -> bool:
    """A stop does not wait for a file that hangs, but it does wait for a change that has begun."""
    try:
        config = await anyio.to_thread.run_sync(load, abandon_on_cancel=True)
    except ConfigError as error:
        _reject(daemon, error)
        return False
    except Exception:  # as from a plug-in that the new file names
        log.exception(NOT_RELOADED)
        _raise_alarm(daemon, "reading it failed in a way that the log explains", would_start=False)
        return False
    try:
        with anyio.CancelScope(shield=True):
            await daemon.reload(config)
    except ConfigError as error:
        _reject(daemon, error)
        return False
    await _warn(config)
    log.info("Reloaded the config", devices=len(config.devices))
    return True


def _reject(daemon: Daemon, error: ConfigError) -> None:
    log.error(NOT_RELOADED, problems=list(error.problems))
    causes = "; ".join(map(without_values, error.problems[:CAUSES_TOLD]))
    more = f"; and {len(error.problems) - CAUSES_TOLD} more" if len(error.problems) > CAUSES_TOLD else ""
    _raise_alarm(daemon, causes + more, would_start=isinstance(error, NeedsRestart))


def _raise_alarm(daemon: Daemon, cause: str, would_start: bool) -> None:
    outlook = "A start would fail too, so mend it before the box next restarts. The log has the details."
    if would_start:
        outlook = "Restart the daemon to put the new one in force."
    daemon.site.journal.alarms.set(CONFIG_REJECTED, f"{NOT_RELOADED}: {cause}. {outlook}")


async def _warn(config: Config) -> None:
    for warning in await anyio.to_thread.run_sync(config_warnings, config, abandon_on_cancel=True):
        log.warning(warning)
