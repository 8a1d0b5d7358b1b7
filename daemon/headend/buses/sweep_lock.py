"""Lets the bus threads take turns while the interpreter is the bottleneck.

Every transfer releases the interpreter lock. Threads that sweep fast buses at the same time hand it back and forth
at each system call, which costs ten times the call, so they fall behind and then overlap for good.
"""

from threading import Lock
from time import monotonic, process_time, sleep

PATIENCE = 0.004
BUSY = 0.5  # of one core
OPEN_FOR = 0.02
RIGHT_OF_WAY = 0.004
LONGEST_TURN = 0.1  # well under the default loss_after, so that a hung bus hides no cut on another


class SweepLock:
    """It makes a bus wait for the processor, and not for another bus's wires."""

    def __init__(self) -> None:
        self._turn = Lock()
        self._queue = Lock()  # only the thread at its head keeps waking to look
        self._taken_at = self._open_until = self._closed_until = 0.0

    def give_way(self) -> None:
        """Holds polls back for an instant, so that an event need not share the interpreter on its way out.

        This is at most a fifth of the time, and a poll that it delays is still made.
        """
        if (now := monotonic()) > self._closed_until + 4 * RIGHT_OF_WAY:
            self._closed_until = now + RIGHT_OF_WAY

    def enter(self, is_poll: bool = False) -> "Lock | None":
        """Returns the lock to release afterwards, or None if there was no reason to wait for it."""
        with self._queue:
            if is_poll and (pause := self._closed_until - monotonic()) > 0:
                sleep(pause)
            while not self._turn.acquire(blocking=False):
                began, worked = monotonic(), process_time()
                if began - self._taken_at > LONGEST_TURN:  # its holder hangs, and is left behind with the old lock
                    self._turn = Lock()
                elif began < self._open_until:
                    return None
                elif self._turn.acquire(timeout=PATIENCE):
                    break
                elif process_time() - worked < BUSY * (monotonic() - began):  # its holder waits for a slow transfer
                    self._open_until = monotonic() + OPEN_FOR
            self._taken_at = monotonic()
            return self._turn
