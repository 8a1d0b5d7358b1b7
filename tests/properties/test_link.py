"""The link state machine and its alarms, through any history of signals, failures, commands and restarts."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from headend.chips.driver import Sample, Signal
from headend.chips.equalizer import NO_SIGNAL, UNSETTLED, Equalizer
from headend.chips.modem import NO_CARRIER, NO_DATA_LINK
from headend.core.link import LONGEST_GRACE_PERIOD, WAKING_SECONDS, Link
from headend.core.state_machine import DeviceStateMachine
from headend.support.errors import BusStalled, ChipError, WrongChip

DROPS = [UNSETTLED, NO_SIGNAL, NO_CARRIER, NO_DATA_LINK]
FAILURES = [ChipError, WrongChip, BusStalled]
seconds = st.sampled_from([0, 0.05, 0.2, 0.5, 2, 3, 70]) | st.floats(0, 5)
timings = st.fixed_dictionaries(
    {"loss_after": seconds, "lock_after": seconds, "unlocked_after": seconds, "flap_count": st.integers(2, 4)}
)
happenings = st.sampled_from([Signal.GOOD] * 4 + DROPS + FAILURES + ["restart", "command", "overload"])
histories = st.lists(st.tuples(happenings, seconds), max_size=40)


class Bench:
    """Feeds a monitor as the daemon does: at each change, and at each deadline."""

    def __init__(self, timing, history=()):
        self.config = Equalizer.config_type(id="gate", name="Gate", model="ISL59605", bus="rack", select=1, **timing)
        self.now, self.events, self.signal, self.overloaded = 0.0, [], None, False
        self.machine = DeviceStateMachine(Equalizer(self.config), Link(self.config), {}, self.now)
        for happening, duration in history:
            self.go(happening, duration)

    def go(self, happening, duration):
        """Returns the types of the events that it gave."""
        old, end = self.machine, self.now + duration
        if happening == "restart":
            self.now, self.signal = end, None
            link = Link(self.config, old.link.announced, old.link.since)
            self.machine = DeviceStateMachine(Equalizer(self.config), link, old.alarms, self.now)
        elif happening == "command":
            old.link.grant_grace_period(end)
            end = self.now
        elif happening == "overload":
            self.overloaded = not self.overloaded
        elif happening in FAILURES:
            self.signal = None
            old.fail(happening("trouble"), self.now)
        else:
            self.signal = happening
        while self.signal and self.now <= end:
            alarms = {"overload": "is overloaded" if self.overloaded else None}
            self.machine.observe(Sample(0, self.signal, {}, {}, alarms), self.now)
            assert self.machine.deadline > self.now, "the daemon would spin"
            self.now = self.machine.deadline
        self.now = end
        new, self.machine.events = self.machine.events, []
        self.events += new
        return [event.event_type for event in new]

    @property
    def changes(self):
        return [event.event_type for event in self.events if event.event_type in ("lock", "loss")]


@given(timings, histories)
def test_lock_and_loss_alternate(timing, history):
    bench = Bench(timing, history)
    assert all(first != second for first, second in zip(bench.changes, bench.changes[1:], strict=False))
    assert all(event.details.get("down_seconds", 0) >= 0 for event in bench.events)


@given(timings, histories)
def test_an_error_has_at_most_one_clear_and_gets_it_once_all_is_well(timing, history):
    bench, raised = Bench(timing, history), set()
    bench.overloaded = False
    bench.go(Signal.GOOD, 1000)
    for event in bench.events:
        if event.event_type in ("error", "clear"):
            assert (event.reason in raised) == (event.event_type == "clear")
            raised ^= {event.reason}
    assert (raised, bench.machine.alarms, bench.changes[-1]) == (set(), {}, "lock")
    assert bench.machine.deadline == math.inf


@given(timings, histories, st.lists(st.tuples(st.sampled_from([*FAILURES, "restart"]), seconds), max_size=4))
def test_a_chip_failure_is_never_a_loss(timing, history, failures):
    bench = Bench(timing, history)
    for happening, duration in [*failures, (ChipError, 1000)]:
        assert "loss" not in bench.go(happening, duration)
        assert (bench.machine.state()["link"], bench.machine.state()["up"]) == ("unknown", None)


@pytest.mark.parametrize("failures", [[ChipError], [WrongChip], [ChipError, BusStalled], [WrongChip, "restart"]])
def test_a_chip_that_returns_has_time_to_find_its_link(failures):
    waking = [(NO_SIGNAL, WAKING_SECONDS - 0.1), (Signal.GOOD, 10)]
    assert Bench({}, [(Signal.GOOD, 1), *((each, 1) for each in failures), *waking]).changes == ["lock"]


@given(timings, histories, st.lists(st.sampled_from([*DROPS, "command"]), max_size=6), st.sampled_from(DROPS))
def test_a_drop_that_lasts_is_a_loss_whatever_excuses_it(timing, history, wavering, drop):
    bench = Bench(timing, history)
    end = bench.now + LONGEST_GRACE_PERIOD + max(timing["loss_after"], timing["unlocked_after"]) + 0.001
    bench.go(drop, 0)
    for happening in wavering:
        bench.go(happening, 1000 if happening == "command" else 1)
    bench.go(bench.signal, end - bench.now)
    assert (bench.changes[-1], bench.machine.state()["up"]) == ("loss", 0)


@given(timings, histories, seconds)
def test_a_cut_is_a_loss_from_loss_after_on_and_a_glitch_before(timing, history, duration):
    bench = Bench(timing, history)
    bench.go(Signal.GOOD, 1000)
    glitches, lasts = bench.machine.link.glitches, bench.now + duration >= bench.now + bench.config.loss_after
    assert ("loss" in bench.go(NO_SIGNAL, duration)) == lasts
    bench.go(Signal.GOOD, 0)
    assert bench.machine.link.glitches == glitches + (not lasts)
