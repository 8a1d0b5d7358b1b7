"""The daemon as a Unix process: signals, resource limits, and an exit that nothing can hold up."""

import gc
import os
import resource
import signal
import sys
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager, suppress
from typing import Any, NoReturn, Protocol, TypeVar

import anyio

from headend.bridges.watchdog import Notifier, write_heartbeat
from headend.cli.common import exit_code
from headend.config.causes import without_values
from headend.config.outputs import CONFIG_REJECTED
from headend.journal.journal import Journal
from headend.support.errors import ConfigError, HeadendError, NeedsRestart
from headend.support.log import configure_logging, flush_logs, log
from headend.support.memory import share_one_heap
from headend.support.payloads import Json
from headend.support.version import __version__

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
NOT_RELOADED = "The config was not reloaded, and the running one stays in force"
CAUSES_TOLD = 3
ConfigT = TypeVar("ConfigT", contravariant=True)
LoadedT = TypeVar("LoadedT")


def run_process(main: Callable[[], Awaitable[None]], log_level: str) -> None:
    share_one_heap()
    sys.modules.setdefault("httpx._main", None)  # type: ignore[arg-type]  # its command line would take 5 MB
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


class Running(Protocol[ConfigT]):
    """A site's daemon, or the office."""

    @property
    def journal(self) -> Journal: ...

    def is_alive(self) -> bool: ...

    def status_line(self) -> str: ...

    async def reload(self, config: ConfigT) -> None: ...


async def serve(
    starting: AbstractAsyncContextManager[Running[LoadedT]],
    config: LoadedT,
    load: Callable[[], LoadedT],
    warnings: Callable[[LoadedT], list[str]],
    facts: Callable[[LoadedT], Json],
) -> None:
    """Runs it until it is stopped. `facts` are for the log."""

    async def warn(config: LoadedT) -> None:
        for warning in await anyio.to_thread.run_sync(warnings, config, abandon_on_cancel=True):
            log.warning(warning)

    with anyio.open_signal_receiver(signal.SIGHUP) as hangups, anyio.open_signal_receiver(*STOP_SIGNALS) as stops:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])
        await warn(config)
        systemd = Notifier()
        async with starting as daemon, anyio.create_task_group() as tasks:

            async def reload_on_hangup() -> None:
                async for _ in hangups:
                    systemd.reloading()
                    if reloaded := await _reload(daemon, load):
                        await warn(reloaded)
                        log.info("Reloaded the config", **facts(reloaded))
                    systemd.ready("" if reloaded else "The last reload was refused: see the log.")

            log.info("Started", version=__version__, **facts(config))
            systemd.ready()
            tasks.start_soon(systemd.report, daemon.status_line, daemon.is_alive)
            tasks.start_soon(write_heartbeat, daemon.is_alive)
            tasks.start_soon(reload_on_hangup)
            await anext(stops)
            systemd.stopping()
            tasks.cancel_scope.cancel()
        log.info("Stopped")


async def _reload(daemon: Running[LoadedT], load: Callable[[], LoadedT]) -> LoadedT | None:
    """A stop does not wait for a file that hangs, but it does wait for a change that has begun."""
    try:
        config = await anyio.to_thread.run_sync(load, abandon_on_cancel=True)
    except ConfigError as error:
        _reject(daemon, error)
        return None
    except Exception:  # as from a plug-in that the new file names
        log.exception(NOT_RELOADED)
        _raise_alarm(daemon, "reading it failed in a way that the log explains", would_start=False)
        return None
    try:
        with anyio.CancelScope(shield=True):
            await daemon.reload(config)
    except ConfigError as error:
        _reject(daemon, error)
        return None
    return config


def _reject(daemon: Running[Any], error: ConfigError) -> None:
    log.error(NOT_RELOADED, problems=list(error.problems))
    causes = "; ".join(map(without_values, error.problems[:CAUSES_TOLD]))
    more = f"; and {len(error.problems) - CAUSES_TOLD} more" if len(error.problems) > CAUSES_TOLD else ""
    _raise_alarm(daemon, causes + more, would_start=isinstance(error, NeedsRestart))


def _raise_alarm(daemon: Running[Any], cause: str, would_start: bool) -> None:
    outlook = "A start would fail too, so mend it before the box next restarts. The log has the details."
    if would_start:
        outlook = "Restart the daemon to put the new one in force."
    daemon.journal.alarms.set(CONFIG_REJECTED, f"{NOT_RELOADED}: {cause}. {outlook}")
