"""The event loop's handle on a bus, whose work runs in a bus thread. No transfer ever blocks the loop."""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from time import monotonic
from typing import Any, TypeVar, cast

import anyio

from headend.buses.bus import Backend, Bus, load_backend
from headend.buses.poller import Poller, explained
from headend.buses.requests import GuardedPort, Job, Outcome, PollRequest
from headend.buses.scheduler import Scheduler
from headend.chips.driver import Sample
from headend.chips.port import Port
from headend.config.model import BusConfig
from headend.support.errors import BusStalled, ChipError

T = TypeVar("T")

STALL_CHECK_INTERVAL = 0.25
STALL_CHECKS = 7
"""Counted in checks and not in seconds, so that a pause of the whole process is no stall."""
JOB_TIMEOUT = 3.0


def _stop() -> None:
    """The task that ends a worker."""


class BusWorker:
    def __init__(self, config: BusConfig, backend: Backend | None, scheduler: Scheduler) -> None:
        self.config = config
        self.poller = Poller(self._open, self._report, self._has_tried_to_open)
        self.stalled = False
        self.tried_to_open = anyio.Event()
        self._backend, self._scheduler = backend, scheduler
        self._loop = asyncio.get_running_loop()
        self._requests: list[PollRequest] = []
        self._tasks: deque[Callable[[], object]] = deque()
        self._callbacks: deque[Callable[[], object]] = deque()
        self._jobs: set[Job] = set()
        self._idle = True
        self._last_progress = self._checks_without_progress = 0
        self._ended = anyio.Event()
        scheduler.add(self)

    def set_requests(self, requests: list[PollRequest]) -> None:
        """Polls these from now on. Those that it already has are not disturbed."""
        if self.stalled:
            self._report_stall([request for request in requests if request not in self._requests])
        self._requests = requests
        self._queue(lambda: self.poller.set_requests(requests, self._scheduler.phase))

    def refresh(self, request: PollRequest) -> None:
        """Asks for a report now, whether or not anything has changed."""

        def resample() -> None:
            request.reported = None
            self.poller.sample(request)

        self._queue(resample)

    async def call(self, request: PollRequest, work: Callable[[], T], *, then_sample: bool = True) -> T:
        """Runs `work` with the bus to itself. What it changed has been reported by the time this returns."""

        def guarded() -> T:
            if request.port is None:
                raise ChipError("its bus is not open.")
            request.driver.port = cast(Port, GuardedPort(request.port, job))
            try:
                return work()
            finally:
                request.driver.port = request.port
                if then_sample:
                    self.poller.sample(request)

        job = Job(guarded)
        return cast(T, await self._submit(job))

    async def catch_up(self) -> None:
        """Waits until all that was asked for so far is done, unless the bus is stalled."""
        with suppress(BusStalled):
            await self._submit(Job(lambda: None))

    def check_for_stall(self) -> None:
        """To be called every STALL_CHECK_INTERVAL."""
        self._run_callbacks()
        progress = self.poller.progress
        stuck = not self._idle and progress == self._last_progress
        self._last_progress = progress
        self._checks_without_progress = self._checks_without_progress + 1 if stuck else 0
        if self._checks_without_progress == STALL_CHECKS:
            self.stalled = True
            self._report_stall(self._requests)
            for job in list(self._jobs):
                job.finish(None, self._stall(job))
        elif self.stalled and not stuck and self.poller.timed_out is None:
            self._recover()

    async def stop(self) -> None:
        self._queue(_stop)
        with anyio.move_on_after(0 if self.stalled else 0.5):
            await self._ended.wait()

    async def _submit(self, job: Job) -> Any:
        if self.stalled:
            raise self._stall()
        self._jobs.add(job)
        self._queue(lambda: self._do(job))
        timer = self._loop.call_later(JOB_TIMEOUT, lambda: job.finish(None, self._stall(job)))
        try:
            return await job.future
        finally:
            timer.cancel()
            self._jobs.discard(job)

    def _queue(self, task: Callable[[], object]) -> None:
        self._tasks.append(task)
        self._scheduler.wake(self)

    def _stall(self, job: Job | None = None) -> BusStalled:
        partly = " It hung after a write had begun." if job and job.has_written else ""
        return BusStalled(f"bus {self.config.name} has stalled: a transfer timed out in the kernel.{partly}")

    def _report_stall(self, requests: list[PollRequest]) -> None:
        for request in requests:
            request.report(self._stall(), monotonic())

    def _run_callbacks(self) -> None:
        while self._callbacks:
            self._callbacks.popleft()()

    def _recover(self) -> None:
        self.stalled, self._checks_without_progress = False, 0
        for request in self._requests:
            self.refresh(request)

    def _deliver(self, request: PollRequest, outcome: Outcome, when: float) -> None:
        if self.stalled and isinstance(outcome, Sample):  # its actor may want to write at once
            self._recover()
        request.report(outcome, when)

    # The rest is the scheduler's side.

    @property
    def due(self) -> float:
        return min(monotonic(), self.poller.due) if self._tasks else self.poller.due

    def run_once(self) -> bool:
        """At most one task and one step, so that neither polls nor commands can starve the other."""
        poller, task = self.poller, self._tasks.popleft() if self._tasks else None
        if task is _stop:
            poller.close()
            self._to_loop(self._ended.set)
            self._wake_loop()
            return False
        self._idle = False
        if task:
            poller.progress += 1
            task()
            self._wake_loop()
        if (now := monotonic()) >= poller.due:
            poller.step(now)
        self._wake_loop()
        self._idle = True
        return True

    def _do(self, job: Job) -> None:
        if job.abandoned:
            return
        try:
            self._to_loop(job.finish, job.work(), None)
        except Exception as error:
            self._to_loop(job.finish, None, explained(error))

    def _open(self) -> Bus:
        self._backend = self._backend or load_backend(self.config.backend)
        return self._backend(self.config)

    def _report(self, request: PollRequest, outcome: Outcome, when: float) -> None:
        self._scheduler.pause_polls()
        self._to_loop(self._deliver, request, outcome, when)

    def _to_loop(self, callback: Callable[..., object], *arguments: object) -> None:
        """The loop is woken once a step, not once a chip. Should the step hang, the stall check runs these."""
        self._callbacks.append(partial(callback, *arguments))

    def _wake_loop(self) -> None:
        if self._callbacks:
            with suppress(RuntimeError):  # the loop has closed while this thread was hung
                self._loop.call_soon_threadsafe(self._run_callbacks)

    def _has_tried_to_open(self) -> None:
        self._to_loop(self.tried_to_open.set)
        self._wake_loop()
