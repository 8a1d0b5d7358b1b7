"""The blocking half of a bus: it keeps the bus open and sweeps its chips. All of it runs in the bus's thread."""

import math
import random
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from operator import attrgetter
from time import monotonic

from headend.buses.backend import Bus
from headend.buses.orders import Order, Outcome
from headend.chips.device import LONGEST_POLL_INTERVAL
from headend.chips.driver import Sample, Signal
from headend.errors import BusError, ChipError

SAMPLE_INTERVAL = 0.95
"""A dead chip can read like an unchanged one, so its ID and settings are checked this often regardless."""
RETRY_INTERVAL = 0.5
UPKEEP_INTERVAL = 1.0
ATTEMPTS = 3
_DUE = attrgetter("due")


@dataclass
class Sweep:
    """The orders that share a poll interval. One wake-up serves them all."""

    interval: float
    due: float
    orders: list[Order] = field(default_factory=list)


class Poller:
    def __init__(
        self,
        open_bus: Callable[[], Bus],
        report: Callable[[Order, Outcome, float], object],
        tried_to_open: Callable[[], object],
    ) -> None:
        """`tried_to_open` is called once the bus and its lines are held or refused, before any transfer."""
        self._open_bus, self._report, self._tried_to_open = open_bus, report, tried_to_open
        self._bus: Bus | None = None
        self._has_tried = False
        self._orders: list[Order] = []
        self._sweeps: list[Sweep] = []
        self._upkeep_due = monotonic() + UPKEEP_INTERVAL
        self.progress = 0
        """Rises with every step, so that another thread can tell a hung bus from a busy one."""
        self.polls = 0
        self.lateness = 0.0
        """The sum, over all polls, of how long after its time each one's sweep began."""

    @property
    def due(self) -> float:
        due = self._upkeep_due
        for sweep in self._sweeps:
            if sweep.due < due:
                due = sweep.due
        return due

    def set_orders(self, orders: list[Order], phase: float) -> None:
        """`phase`, from 0 to 1, spreads the buses over the interval so that their threads seldom compete."""
        for order in set(self._orders) - set(orders):
            self._detach(order)
        self._orders = orders
        self._upkeep()
        sweeps = {sweep.interval: Sweep(sweep.interval, sweep.due) for sweep in self._sweeps}
        for order in orders:
            interval = min(order.driver.config.poll_interval, LONGEST_POLL_INTERVAL)
            first = (monotonic() // interval + 1 + phase) * interval
            sweeps.setdefault(interval, Sweep(interval, first)).orders.append(order)
        self._sweeps = [sweep for sweep in sweeps.values() if sweep.orders]

    def step(self, now: float) -> None:
        """Does the one thing that is most overdue."""
        sweep = min(self._sweeps, key=_DUE, default=None)
        if sweep is None or self._upkeep_due <= sweep.due:
            self._upkeep()
            return
        late = now - sweep.due
        self.polls += len(sweep.orders)
        self.lateness += late * len(sweep.orders)
        sweep.due += sweep.interval * max(1, late // sweep.interval)  # skips what it missed, and keeps its phase
        for order in sweep.orders:
            self.progress += 1
            if now < order.sample_due:
                try:
                    if order.status is None or order.driver.poll() == order.status:
                        continue
                except Exception:  # the sample meets it again, unless it was a passing fault
                    order.errors += 1
            self.sample(order)

    def sample(self, order: Order) -> None:
        if order.port is None:
            return
        # A chip that was answering gets the benefit of the doubt: one lost acknowledge is no failure.
        for _ in range(1 if order.status is None else ATTEMPTS):
            self.progress += 1
            try:
                outcome: Outcome = order.driver.sample()
                break
            except BusError as error:
                order.errors += 1
                self._fail(error)
                return
            except Exception as error:
                order.errors += 1
                outcome = explained(error)
        self._note(order, outcome)

    def close(self) -> None:
        for order in self._orders:
            self._detach(order)
        bus, self._bus = self._bus, None
        if bus:
            with suppress(Exception):
                bus.close()

    def _upkeep(self) -> None:
        self._upkeep_due = monotonic() + UPKEEP_INTERVAL
        self.progress += 1
        try:
            if self._bus:
                self._bus.check()
        except Exception:  # reported only if opening it again fails too
            self.close()
        try:
            bus = self._bus = self._bus or self._open_bus()
            # Every select is driven inactive before the first frame, as a crash can leave one high.
            attached = [order for order in self._orders if order.port is None and self._attach(bus, order)]
        except Exception as error:
            self._fail(explained(error))
            return
        finally:
            if not self._has_tried:
                self._has_tried = True
                self._tried_to_open()
        for order in attached:
            self.sample(order)
            if order.status is not None:  # spread out, or once a second every sweep would be a long one
                order.sample_due -= random.uniform(0, max(0, order.sample_due - monotonic()))

    def _attach(self, bus: Bus, order: Order) -> bool:
        self.progress += 1
        try:
            order.port = order.driver.port = bus.attach(order.driver.config)
        except BusError:
            raise
        except Exception as error:
            self._note(order, explained(error))
        return order.port is not None

    def _detach(self, order: Order) -> None:
        port, order.port, order.status = order.port, None, None
        if port:
            with suppress(Exception):
                port.close()

    def _fail(self, error: Exception) -> None:
        self.close()
        for order in self._orders:
            self._note(order, error)

    def _note(self, order: Order, outcome: Outcome) -> None:
        now = monotonic()
        if isinstance(outcome, Sample):
            # A timer is decided by a sample at its end, which a busy event loop may ask for too late.
            if outcome.status != order.status:
                timing = order.driver.config
                wait = timing.lock_after if outcome.signal is Signal.GOOD else timing.loss_after
                order.timer = now + wait if wait else math.inf
            elif order.timer <= now:
                order.timer, order.reported = math.inf, None
            order.status, order.sample_due = outcome.status, min(now + SAMPLE_INTERVAL, order.timer)
            news: object = outcome
        else:
            order.status, order.sample_due = None, now + RETRY_INTERVAL
            news = repr(outcome)
        if news is not order.reported and news != order.reported:
            order.reported = news
            self._report(order, outcome, now)


def explained(error: Exception) -> Exception:
    """A plug-in's plain OSError is a failed transfer, not a bug."""
    return ChipError(f"a transfer failed: {error}.") if isinstance(error, OSError) else error
