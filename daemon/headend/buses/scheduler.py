"""Runs many buses on as few threads as keep them all on time.

Waking a thread costs about as much as sweeping a small bus. And every transfer releases the interpreter lock, so
threads that sweep fast buses side by side hand it back and forth, at ten times the cost of the transfer. So one thread,
the leader, runs the buses in turn. A standby thread takes over when the leader is held up by a slow or hung transfer.
"""

import math
import random
from threading import Condition, Lock, Thread, get_ident
from time import monotonic, process_time, sleep
from typing import Protocol

CHECK_INTERVAL = 0.003
"""How often the standby looks while a bus is overdue."""
IDLE_CHECK_INTERVAL = 0.05
BUSY_CPU_SHARE = 0.5
PARALLEL_SECONDS = 0.02
LONGEST_WAIT = 0.1  # well under the default loss_after, so that a hung bus hides no cut on another
POLL_PAUSE = 0.004


class Scheduled(Protocol):
    @property
    def due(self) -> float:
        """The monotonic time at which it next has work."""

    def run_once(self) -> bool:
        """Does a little of that work, and may block. Returns False when it has ended."""


class Scheduler:
    """It keeps as many threads as it has buses, so a bus that hangs takes none from the others."""

    def __init__(self) -> None:
        self.phase = random.random()
        """When in their interval its buses poll. They do so together, and seldom with another scheduler's."""
        self._lock = Lock()
        self._changed = Condition(self._lock)
        self._standby = Lock()  # the other idle threads wait for this, and so never wake
        self._waiting: dict[Scheduled, float] = {}
        """When each bus is due, if no thread is running it."""
        self._leader: int | None = None
        self._surplus_threads = 0
        self._last_run_ended = self._parallel_until = self._paused_until = self._next_pause = 0.0

    def add(self, bus: Scheduled) -> None:
        with self._lock:
            self._put(bus)
        Thread(target=self._run, name="bus", daemon=True).start()  # one that hangs in the kernel cannot be joined

    def wake(self, bus: Scheduled) -> None:
        """To be called when `due` has become earlier."""
        with self._lock:
            self._paused_until = 0.0
            if bus in self._waiting:
                self._waiting[bus] = min(self._waiting[bus], bus.due)
            self._changed.notify_all()

    def pause_polls(self) -> None:
        """Delays polls briefly, so that they do not compete for the interpreter with publishing an event.

        This is at most a third of the time, and a poll that it delays is still made.
        """
        if (now := monotonic()) > self._next_pause:
            self._paused_until, self._next_pause = now + POLL_PAUSE, now + 3 * POLL_PAUSE

    def _run(self) -> None:
        while self._stand_by():
            while bus := self._take_next():
                has_more = bus.run_once()
                with self._lock:
                    self._last_run_ended = monotonic()
                    if has_more:
                        self._put(bus)
                    else:
                        self._surplus_threads += 1

    def _put(self, bus: Scheduled) -> None:
        self._waiting[bus] = bus.due
        self._changed.notify_all()

    def _take_next(self) -> Scheduled | None:
        """The leader waits for the next bus. Any other thread takes one only while transfers are slow."""
        with self._lock:
            while self._waiting:
                now, is_leader = monotonic(), self._leader == get_ident()
                if not is_leader and now > self._parallel_until:
                    break
                bus = min(self._waiting, key=self._waiting.__getitem__)
                if (wait := max(self._waiting[bus], self._paused_until) - now) <= 0:
                    del self._waiting[bus]
                    return bus
                if not is_leader:
                    break
                self._changed.wait(wait)
            if self._leader == get_ident():
                self._leader = None
            return None

    def _stand_by(self) -> bool:
        """Returns True when this thread has become the leader, or False if it is to end."""
        with self._standby:
            began, cpu = -math.inf, 0.0
            while True:
                with self._lock:
                    if self._surplus_threads:
                        self._surplus_threads -= 1
                        return False
                    now, earliest = monotonic(), min(self._waiting.values(), default=math.inf)
                    due = max(earliest, self._paused_until)
                    # The process was mostly idle while a bus was overdue, so the leader is waiting for a transfer.
                    is_slow = due <= began and process_time() - cpu < BUSY_CPU_SHARE * (now - began)
                    # Pauses do not count here, because a long sweep of failing chips asks for one after another.
                    is_hung = now - max(earliest, self._last_run_ended) > LONGEST_WAIT
                    if is_slow:
                        self._parallel_until = now + PARALLEL_SECONDS
                    if is_slow or is_hung or (self._leader is None and self._waiting):
                        self._leader = get_ident()
                        return True
                began, cpu = (now, process_time()) if due <= now else (-math.inf, 0.0)
                sleep(min(max(0, due - now) + CHECK_INTERVAL, IDLE_CHECK_INTERVAL))
