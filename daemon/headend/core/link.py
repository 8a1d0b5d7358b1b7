"""The link state machine. It is pure: signals and monotonic times go in, and locks and losses come out."""

import math
from dataclasses import dataclass

from headend.chips.device import DeviceConfig
from headend.chips.driver import Signal

LONGEST_GRACE_PERIOD = 90.0
"""However many commands explain a drop, one that lasts this long is a loss."""
WAKING_SECONDS = 2.0
"""A chip that has just got its power back needs time to find its link, and that is no cut cable."""
LONGEST_WAKING = 10.0
"""A chip that keeps failing and returning for this long, without once locking, is believed after all."""


@dataclass(frozen=True)
class Lock:
    down_seconds: float | None


@dataclass(frozen=True)
class Loss:
    reason: str


class Link:
    """It decides only when it is shown a signal, so nothing is concluded from a chip that has since died.

    Whoever feeds it must show it a fresh signal at `deadline`.
    """

    def __init__(self, timing: DeviceConfig, announced: bool | None = None, since: float = 0.0) -> None:
        self._timing = timing
        self.announced = announced
        """Whether the last event was a lock. It outlasts blind spells and restarts, so lock and loss alternate."""
        self.since = since
        """When the drop or the lock that was last announced began."""
        self.up: bool | None = None
        self.signal = Signal.UNSEEN
        self.glitches = self.losses = 0
        self.deadline = math.inf
        self._good_since: float | None = None
        self._bad_since: float | None = None
        self._absent_since: float | None = None
        self._grace_until = self._waking_until = self._first_woken = self._last_woken = -math.inf

    @property
    def in_doubt(self) -> bool:
        """The signal has gone, but not yet for long enough to be believed."""
        return self.up is True and self._absent_since is not None

    @property
    def state(self) -> str:
        if self.in_doubt or (self.up and self.signal is Signal.GOOD):
            return "locked"
        if self.signal.acquiring:
            return "acquiring"
        return "no_signal" if self.up is False else "unknown"

    def grant_grace_period(self, until: float) -> None:
        """A command is about to upset the link. A drop that is over by then is neither a glitch nor a loss."""
        self._grace_until = max(self._grace_until, until)

    def wake(self, now: float) -> None:
        """The chip answers again. Until it first locks, or for WAKING_SECONDS, a drop is not believed."""
        if now - self._last_woken > LONGEST_WAKING:
            self._first_woken = now
        self._last_woken = now
        self._waking_until = min(now + WAKING_SECONDS, self._first_woken + LONGEST_WAKING)

    def in_grace_period(self, now: float) -> bool:
        return now < max(self._grace_until, self._waking_until)

    def observe(self, signal: Signal, now: float) -> Lock | Loss | None:
        if signal.hides_link and now >= self._grace_until:
            signal = Signal.UNSEEN
        self.signal, self.deadline = signal, math.inf
        if signal.hides_link:
            self.deadline, self._good_since = self._grace_until, None
            return None
        if signal is Signal.UNSEEN:
            self.up = self._good_since = self._bad_since = self._absent_since = None
            return None
        if signal is Signal.GOOD or signal.settling:
            if self.in_doubt and not self.in_grace_period(now):
                self.glitches += 1
            self._absent_since = None
        elif self._absent_since is None:
            self._absent_since = now
        return self._good(now) if signal is Signal.GOOD else self._bad(now)

    def _good(self, now: float) -> Lock | None:
        self._bad_since = None
        self._waking_until = self._last_woken = -math.inf
        began = self._good_since = now if self._good_since is None else self._good_since
        if self.announced is False and not self._has_come(began + self._timing.lock_after, now):
            self.up = False
            return None
        self.up = True
        if self.announced:
            return None
        lock = Lock(None if self.announced is None else began - self.since)
        self.announced, self.since = True, began
        return lock

    def _bad(self, now: float) -> Loss | None:
        self._good_since = None
        began = self._bad_since = now if self._bad_since is None else self._bad_since
        if self.announced is False:
            self.up = False
            return None
        grace_until = min(max(self._grace_until, self._waking_until), began + LONGEST_GRACE_PERIOD)
        due = max(began, grace_until) + max(self._timing.unlocked_after, self._timing.loss_after)
        if self._absent_since is not None:
            due = min(due, max(self._absent_since + self._timing.loss_after, grace_until))
        if not self._has_come(due, now):
            return None
        self.up, self.announced, self.since = False, False, began
        self.losses += 1
        return Loss(self.signal.reason)

    def _has_come(self, due: float, now: float) -> bool:
        if now < due:
            self.deadline = due
        return now >= due


class Flapping:
    """On after `flap_count` losses within `flap_window`, and off after a whole window without a lock or loss."""

    def __init__(self, timing: DeviceConfig, active: bool, now: float) -> None:
        self.active = active
        self._window, self._count = timing.flap_window, timing.flap_count
        self._losses: list[float] = []
        self._last_change = now

    @property
    def deadline(self) -> float:
        return self._last_change + self._window if self.active else math.inf

    def observe(self, change: Lock | Loss | None, now: float) -> None:
        if change:
            self._last_change = now
        if isinstance(change, Loss):
            self._losses.append(now)
            del self._losses[: -self._count]
            if len(self._losses) == self._count and now - self._losses[0] <= self._window:
                self.active = True
        elif now >= self.deadline:
            self.active = False
            self._losses.clear()
