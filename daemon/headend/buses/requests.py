"""The messages between a device's actor and the thread that runs its bus."""

import asyncio
import math
from collections.abc import Callable
from typing import Any

from headend.chips.driver import AnyDriver, Sample
from headend.chips.port import Port
from headend.support.errors import ChipError
from headend.support.threads import settle

Outcome = Sample | Exception
WAITING_REPORTS = 256


class PollRequest:
    """A request to keep polling one chip. Its actor is woken only for a change or a failure."""

    # Each poll finds this outside the processor's cache, so it is kept small and in one piece.
    __slots__ = ("driver", "errors", "on_report", "port", "reported", "reports", "sample_due", "status", "timer")

    def __init__(self, driver: AnyDriver) -> None:
        self.driver = driver
        # The event loop's side.
        self.reports: list[tuple[Outcome, float]] = []
        """They wait here while the actor is not running."""
        self.on_report: Callable[[], None] | None = None
        # The thread's side.
        self.port: Port | None = None
        self.status: int | None = None
        """What a poll returns while nothing has changed. None while the chip does not answer."""
        self.sample_due = 0.0
        self.timer = math.inf
        """When the present status will have lasted for `loss_after` or, if it is good, `lock_after`."""
        self.reported: object = None
        self.errors = 0

    def report(self, outcome: Outcome, when: float) -> None:
        self.reports.append((outcome, when))
        if self.on_report:
            self.on_report()
        del self.reports[:-WAITING_REPORTS]


class Job:
    """Something to do once in a bus thread."""

    def __init__(self, work: Callable[[], Any]) -> None:
        self.work = work
        self.future: asyncio.Future[Any] = asyncio.get_running_loop().create_future()
        self.has_written = False

    @property
    def abandoned(self) -> bool:
        return self.future.done()

    def finish(self, result: Any, error: Exception | None) -> None:
        settle(self.future, result, error)


class GuardedPort:
    """Keeps a job that timed out in a hung read from writing afterwards. One that has begun to write runs whole."""

    def __init__(self, port: Port, job: Job) -> None:
        self._port, self._job = port, job
        self.read, self.close = port.read, port.close

    def write(self, register: int, value: int) -> None:
        if self._job.abandoned and not self._job.has_written:
            raise ChipError("the command timed out.")
        self._job.has_written = True
        self._port.write(register, value)
