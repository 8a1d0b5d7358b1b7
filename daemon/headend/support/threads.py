"""A thread that does blocking work for the event loop, in order."""

import asyncio
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")
_Jobs = SimpleQueue[tuple[Callable[[], Any], asyncio.Future[Any]] | None]


class WorkerThread:
    """It answers sooner than an executor does, which matters because every event waits for a write."""

    def __init__(self, name: str) -> None:
        self._jobs: _Jobs = SimpleQueue()
        self.stop = weakref.finalize(self, self._jobs.put, None)
        # A daemon thread, because one that hangs on the disk cannot be joined.
        threading.Thread(target=_run, args=[self._jobs], name=name, daemon=True).start()

    def submit(self, work: Callable[[], T]) -> asyncio.Future[T]:
        """Work that is cancelled before it has begun is not done."""
        if not self.stop.alive:
            raise RuntimeError("the thread has been stopped")
        future: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._jobs.put((work, future))
        return future


def _run(jobs: _Jobs) -> None:
    while job := jobs.get():
        _do(*job)
        del job  # or it would keep its owner from being collected


def _do(work: Callable[[], T], future: asyncio.Future[T]) -> None:
    if future.cancelled():
        return
    result, error = None, None
    try:
        result = work()
    except Exception as raised:
        error = raised
    with suppress(RuntimeError):  # the loop has closed while the disk was hung
        future.get_loop().call_soon_threadsafe(settle, future, result, error)


def settle(future: asyncio.Future[Any], result: object, error: Exception | None = None) -> None:
    """Does nothing to a future that has been cancelled or has timed out."""
    if future.done():
        return
    if isinstance(error, StopIteration):  # a future refuses it, and would stay pending
        future.set_exception(RuntimeError(repr(error)))
    elif error:
        future.set_exception(error)
    else:
        future.set_result(result)
