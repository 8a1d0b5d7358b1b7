"""Buses that share threads, while some of them are slow or hang."""

import threading
import time

import pytest

from headend.buses.scheduler import Scheduler
from tests.support import wait_for
from tests.support.waiting import TIMEOUT


class FakeBus:
    def __init__(self, transfer=lambda: None):
        self.transfer, self.due, self.is_wanted = transfer, time.monotonic(), True
        self.runs, self.was_run_twice_at_once = 0, False
        self._running = threading.Lock()

    def run_once(self):
        self.was_run_twice_at_once |= self._running.locked()
        with self._running:
            self.transfer()
            self.runs, self.due = self.runs + 1, time.monotonic() + 0.002
        return self.is_wanted


@pytest.fixture
def scheduler():
    return Scheduler()


@pytest.fixture
def add(scheduler):
    """Adds a bus to one scheduler. Afterwards every thread must end with its bus."""
    buses, threads_before = [], set(threading.enumerate())

    def add(*transfer):
        buses.append(bus := FakeBus(*transfer))
        scheduler.add(bus)
        return bus

    yield add
    for bus in buses:
        bus.is_wanted = False
    wait_for(lambda: set(threading.enumerate()) <= threads_before, "the threads to end")
    assert not any(bus.was_run_twice_at_once for bus in buses)


def wait_runs(bus):
    enough = bus.runs + 10
    wait_for(lambda: bus.runs >= enough, "the bus to be run")


@pytest.mark.parametrize("is_cpu_busy", [False, True])
def test_all_buses_but_one_can_hang(add, monkeypatch, is_cpu_busy):
    if is_cpu_busy:
        monkeypatch.setattr("headend.buses.scheduler.process_time", time.monotonic)
    healthy, entered, released = add(), [], threading.Event()
    hung = [add(lambda: (entered.append(True), released.wait(TIMEOUT))) for _ in range(4)]
    wait_for(lambda: len(entered) == len(hung), "each bus to be tried")
    wait_runs(healthy)
    assert [bus.runs for bus in hung] == [0] * len(hung)
    released.set()
    for bus in hung:
        wait_runs(bus)


def test_a_long_sweep_that_keeps_reporting_holds_up_no_other_bus(add, scheduler, monkeypatch):
    monkeypatch.setattr("headend.buses.scheduler.process_time", time.monotonic)
    entered, released = threading.Event(), threading.Event()

    def sweep():
        entered.set()
        while not released.wait(0.005):
            scheduler.pause_polls()

    healthy = add()
    add(sweep)
    try:
        assert entered.wait(TIMEOUT)
        wait_runs(healthy)
    finally:
        released.set()


def test_slow_buses_run_side_by_side(add):
    """No transfer is long enough to pass for a hang."""
    inside, most = [], []

    def transfer():
        inside.append(True)
        most.append(len(inside))
        time.sleep(0.02)
        inside.pop()

    for _ in range(3):
        add(transfer)
    wait_for(lambda: 3 in most, "three transfers at once")


def test_buses_that_keep_the_interpreter_busy_go_back_to_one_thread(add, monkeypatch):
    released, threads = threading.Event(), []
    for _ in range(3):
        add(lambda: (threads.append(threading.get_ident()), released.wait(TIMEOUT), time.sleep(0.002)))
    wait_for(lambda: len(set(threads)) == 3, "a thread for each bus")
    monkeypatch.setattr("headend.buses.scheduler.process_time", time.monotonic)
    released.set()
    wait_for(lambda: len(set(threads[-30:])) == 1, "one thread to run them all")


def test_the_others_go_on_as_buses_end(add):
    buses = [add() for _ in range(3)]
    while buses:
        for bus in buses:
            wait_runs(bus)
        buses.pop().is_wanted = False
    wait_runs(add())
