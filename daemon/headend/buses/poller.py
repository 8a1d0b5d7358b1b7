"""The blocking half of a bus: it keeps the bus open and sweeps its chips. All of it runs in a bus thread."""

import math
import random
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from operator import attrgetter
from time import monotonic
from typing import TypeVar

from headend.buses.bus import Bus
from headend.buses.requests import Outcome, PollRequest
from headend.chips.device import LONGEST_POLL_INTERVAL
from headend.chips.driver import Sample, Signal
from headend.support.errors import BusError, BusStalled, ChipError

SAMPLE_INTERVAL = 0.95
"""A dead chip can read like an unchanged one, so its ID and settings are checked this often regardless."""
RETRY_INTERVAL = 0.5
STALL_RETRY_INTERVAL = 2.0
"""Longer, as each try holds the wires, which other channels of a mux share."""
BUS_CHECK_INTERVAL = 1.0
ATTEMPTS = 3
CHIPS_IN_A_STEP = 16
"""A longer sweep takes several steps, so that neither an event nor a command waits for its end."""
ErrorT = TypeVar("ErrorT", bound=Exception)
_DUE = attrgetter("due")


@dataclass
class Sweep:
    """The requests that share a poll interval. One wake-up serves them all."""

    interval: float
    due: float
    requests: list[PollRequest] = field(default_factory=list)


class Poller:
    def __init__(
        self,
        open_bus: Callable[[], Bus],
        report: Callable[[PollRequest, Outcome, float], object],
        tried_to_open: Callable[[], object],
    ) -> None:
        """`tried_to_open` is called once the bus and its lines are held or refused, before any transfer."""
        self._open_bus, self._report, self._tried_to_open = open_bus, report, tried_to_open
        self._bus: Bus | None = None
        self._open_attempted = False
        self._requests: list[PollRequest] = []
        self._sweeps: list[Sweep] = []
        self._unpolled: list[PollRequest] = []
        """The rest of the sweep that is under way."""
        self._swept_due = 0.0
        """When that sweep was due."""
        self._check_due = monotonic() + BUS_CHECK_INTERVAL
        self.progress = 0
        """Rises with every step, so that another thread can tell a hung bus from a busy one."""
        self.timed_out: PollRequest | None = None
        """Whose transfer was the last one, if that hung until the kernel gave it up."""
        self.polls = 0
        self.lateness = 0.0
        """The sum, over all polls, of how long after its time each one's sweep began."""

    @property
    def due(self) -> float:
        if self._unpolled:
            return self._swept_due
        due = self._check_due
        for sweep in self._sweeps:
            if sweep.due < due:
                due = sweep.due
        return due

    def set_requests(self, requests: list[PollRequest], phase: float) -> None:
        """`phase`, from 0 to 1, is when in its interval a sweep is due."""
        for request in set(self._requests) - set(requests):
            self._detach(request)
        self._requests = requests
        self._check_bus()
        sweeps = {sweep.interval: Sweep(sweep.interval, sweep.due) for sweep in self._sweeps}
        for request in requests:
            interval = min(request.driver.config.poll_interval, LONGEST_POLL_INTERVAL)
            first = (monotonic() // interval + 1 + phase) * interval
            sweeps.setdefault(interval, Sweep(interval, first)).requests.append(request)
        self._sweeps = [sweep for sweep in sweeps.values() if sweep.requests]

    def step(self, now: float) -> None:
        """Goes on with the sweep that is under way, or else does the one thing that is most overdue."""
        if not self._unpolled:
            sweep = min(self._sweeps, key=_DUE, default=None)
            if sweep is None or self._check_due <= sweep.due:
                self._check_bus()
                return
            self._begin(sweep, now)
        requests, self._unpolled = self._unpolled[:CHIPS_IN_A_STEP], self._unpolled[CHIPS_IN_A_STEP:]
        for request in requests:
            self.progress += 1
            if now < request.sample_due:
                try:
                    if request.status is None:
                        continue
                    if request.driver.poll() == request.status:
                        self.timed_out = None
                        continue
                except BusStalled as error:
                    self._stall(request, error)
                    continue
                except Exception:  # the sample reports it, unless it was transient
                    request.errors += 1
            self.sample(request)

    def sample(self, request: PollRequest) -> None:
        if request.port is None:
            return
        # A chip that was answering is retried: one lost acknowledge is no failure.
        for _ in range(1 if request.status is None else ATTEMPTS):
            self.progress += 1
            try:
                outcome: Outcome = request.driver.sample()
                break
            except BusStalled as error:
                self._stall(request, error)
                return
            except BusError as error:
                request.errors += 1
                self._fail(error)
                return
            except Exception as error:
                request.errors += 1
                outcome = explained(error)
        self._record(request, outcome)

    def close(self) -> None:
        for request in self._requests:
            self._detach(request)
        bus, self._bus = self._bus, None
        if bus:
            with suppress(Exception):
                bus.close()

    def _begin(self, sweep: Sweep, now: float) -> None:
        self._unpolled, self._swept_due, late = sweep.requests, sweep.due, now - sweep.due
        self.polls += len(sweep.requests)
        self.lateness += late * len(sweep.requests)
        sweep.due += sweep.interval * max(1, late // sweep.interval)  # skips what it missed, and keeps its phase

    def _check_bus(self) -> None:
        self._check_due = monotonic() + BUS_CHECK_INTERVAL
        self.progress += 1
        try:
            if self._bus:
                self._bus.check()
        except Exception:  # reported only if opening it again fails too
            self.close()
        try:
            bus = self._bus = self._bus or self._open_bus()
            # Every select is driven inactive before the first frame, as a crash can leave one high.
            attached = [request for request in self._requests if request.port is None and self._attach(bus, request)]
        except Exception as error:
            self._fail(explained(error))
            return
        finally:
            if not self._open_attempted:
                self._open_attempted = True
                self._tried_to_open()
        for request in attached:
            self.sample(request)
            if request.status is not None:  # spread out, or once a second every sweep would be a long one
                request.sample_due -= random.uniform(0, max(0, request.sample_due - monotonic()))

    def _attach(self, bus: Bus, request: PollRequest) -> bool:
        self.progress += 1
        try:
            request.port = request.driver.port = bus.attach(request.driver.config)
        except BusError:
            raise
        except Exception as error:
            self._record(request, explained(error))
        return request.port is not None

    def _detach(self, request: PollRequest) -> None:
        port, request.port, request.status = request.port, None, None
        if port:
            with suppress(Exception):
                port.close()

    def _fail(self, error: Exception) -> None:
        self.close()
        for request in self._requests:
            self._record(request, error)

    def _stall(self, request: PollRequest, error: BusStalled) -> None:
        """Once two chips in a row have timed out, the rest are reported too: trying each would take seconds."""
        request.errors += 1
        for each in [request] if self.timed_out in (None, request) else self._requests:
            self._record(each, error)
            each.sample_due = monotonic() + STALL_RETRY_INTERVAL
        request.sample_due += STALL_RETRY_INTERVAL  # another chip is tried first, in case the fault is this one's
        self.timed_out = request

    def _record(self, request: PollRequest, outcome: Outcome) -> None:
        now, self.timed_out = monotonic(), None
        if isinstance(outcome, Sample):
            # A timer is decided by a sample at its end, which a busy event loop may ask for too late.
            if outcome.status != request.status:
                timing = request.driver.config
                wait = timing.lock_after if outcome.signal is Signal.GOOD else timing.loss_after
                request.timer = now + wait if wait else math.inf
            elif request.timer <= now:
                request.timer, request.reported = math.inf, None
            request.status, request.sample_due = outcome.status, min(now + SAMPLE_INTERVAL, request.timer)
            result: object = outcome
        else:
            request.status, request.sample_due = None, now + RETRY_INTERVAL
            result = repr(outcome)
        if result is not request.reported and result != request.reported:
            request.reported = result
            self._report(request, outcome, now)


def explained(error: ErrorT | OSError) -> ErrorT | ChipError:
    """A plug-in's plain OSError is a failed transfer, not a bug."""
    return ChipError(f"a transfer failed: {error}.") if isinstance(error, OSError) else error
