"""Lets the bus threads take turns while the interpreter is the bottleneck.

Every transfer releases the interpreter lock. Threads that sweep fast buses at the same time hand it back and forth
at each system call, which costs ten times the call, so they fall behind and then overlap for good.
"""

from threading import Lock
from time import monotonic, process_time, sleep

WAIT_TIMEOUT = 0.004
BUSY_CPU_SHARE = 0.5
BYPASS_SECONDS = 0.02
POLL_PAUSE = 0.004
LONGEST_HOLD = 0.1  # well under the default loss_after, so that a hung bus hides no cut on another


class SweepLock:
    """Serializes sweeps while they are CPU-bound. It is bypassed while its holder waits for a transfer."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._queue = Lock()  # so that only one waiting thread polls the lock
        self._taken_at = self._bypass_until = self._paused_until = 0.0

    def pause_polls(self) -> None:
        """Delays polls briefly, so that they do not compete for the interpreter with publishing an event.

        This is at most a fifth of the time, and a poll that it delays is still made.
        """
        if (now := monotonic()) > self._paused_until + 4 * POLL_PAUSE:
            self._paused_until = now + POLL_PAUSE

    def enter(self, is_poll: bool = False) -> "Lock | None":
        """Returns the lock to release afterwards, or None if there was no reason to wait for it."""
        with self._queue:
            if is_poll and (pause := self._paused_until - monotonic()) > 0:
                sleep(pause)
            while not self._lock.acquire(blocking=False):
                began, cpu = monotonic(), process_time()
                if began - self._taken_at > LONGEST_HOLD:  # the holder hangs, so the lock is replaced
                    self._lock = Lock()
                elif began < self._bypass_until:
                    return None
                elif self._lock.acquire(timeout=WAIT_TIMEOUT):
                    break
                elif process_time() - cpu < BUSY_CPU_SHARE * (monotonic() - began):  # a slow transfer
                    self._bypass_until = monotonic() + BYPASS_SECONDS
            self._taken_at = monotonic()
            return self._lock
