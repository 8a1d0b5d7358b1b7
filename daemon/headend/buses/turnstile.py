"""Lets the bus threads take turns while the interpreter is the bottleneck.

Every transfer releases the interpreter lock. Threads that sweep fast buses at the same time hand it back and forth
at each system call, which costs ten times the call, so they fall behind and then overlap for good.
"""

from threading import Lock
from time import monotonic, process_time

PATIENCE = 0.002
BUSY = 0.6  # of one core
LONGEST_TURN = 0.05


class Turnstile:
    """It never makes a bus wait for another's wires: only for the processor."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._taken_at = 0.0

    def enter(self) -> "Lock | None":
        """Returns the lock to release afterwards, or None if there was no reason to wait for it."""
        while not (lock := self._lock).acquire(blocking=False):
            began, worked = monotonic(), process_time()
            if lock.acquire(timeout=PATIENCE):
                break
            now = monotonic()
            if now - self._taken_at > LONGEST_TURN:  # its holder hangs, and is left behind with the old lock
                self._lock, self._taken_at = Lock(), now
            elif process_time() - worked < BUSY * (now - began):  # its holder is waiting for a slow transfer
                return None
        self._taken_at = monotonic()
        return lock
