"""A task that is restarted when it crashes, and that stops only when it is told to."""

import random
import time
from collections.abc import Awaitable, Callable
from importlib import import_module

import anyio
from anyio.abc import TaskGroup

from headend.support.errors import HeadendError
from headend.support.log import log
from headend.support.wakeup import Wakeup


class Backoff:
    """Delays that double, with jitter so that many sites do not all come back in the same instant."""

    def __init__(self, first: float, longest: float) -> None:
        self._first = self._next = first
        self._longest = longest

    def reset(self) -> None:
        self._next = self._first

    def next_delay(self) -> float:
        delay, self._next = self._next, min(self._next * 2, self._longest)
        return delay * random.uniform(0.8, 1)

    async def sleep(self) -> None:
        await anyio.sleep(self.next_delay())


class Service:
    def __init__(self, tasks: TaskGroup, name: str, run: Callable[[], Awaitable[None]]) -> None:
        self._name, self._run = name, run
        # Shielded, so that at a stop the services end in their owner's order and not all at once.
        self._scope = anyio.CancelScope(shield=True)
        self._ended = Wakeup()
        tasks.start_soon(self._keep_running, name=name)

    def cancel(self) -> None:
        self._scope.cancel()

    async def stop(self) -> None:
        self.cancel()
        await self._ended.wait()
        self._ended.set()  # so that it can be stopped again

    async def _keep_running(self) -> None:
        backoff, complaint = Backoff(0.25, 30), None
        with self._scope:
            while True:
                began = time.monotonic()
                try:
                    await self._run()
                    break
                except HeadendError as error:
                    if complaint != (complaint := str(error)):
                        log.error(complaint, service=self._name)
                except Exception:
                    log.exception("A service crashed, and will be restarted", service=self._name)
                if time.monotonic() - began > 60:
                    backoff.reset()
                await backoff.sleep()
        self._ended.set()


Wanted = dict[str, tuple[object, Callable[[], Awaitable[None]]]]
"""By name: the config that a service depends on, and how to run it."""


class Services:
    """Those that come and go with the config."""

    def __init__(self, tasks: TaskGroup) -> None:
        self._tasks = tasks
        self._running: dict[str, tuple[object, Service]] = {}

    def __bool__(self) -> bool:
        return bool(self._running)

    async def match(self, wanted: Wanted) -> None:
        """One whose config is the same is not touched."""
        for name, (section, _) in list(self._running.items()):
            if name not in wanted or wanted[name][0] != section:
                await self.stop(name)
        for name, (section, run) in wanted.items():
            if name not in self._running:
                self._running[name] = section, Service(self._tasks, name, run)

    async def stop(self, name: str) -> None:
        if name in self._running:
            await self._running.pop(name)[1].stop()

    async def stop_all(self) -> None:
        for name in reversed(list(self._running)):
            await self.stop(name)


async def import_and_run(module: str, *arguments: object) -> None:
    """A part is imported only if it is used, and off the event loop."""
    part = await anyio.to_thread.run_sync(import_module, f"headend.{module}")
    await part.run(*arguments)
