"""A chip that answers only now and then."""

from headend.chips.device import DeviceConfig
from headend.chips.driver import Signal
from headend.chips.equalizer import NO_SIGNAL
from headend.core.link import Link, Loss


def first_loss(period):
    """The chip returns every `period` seconds, and shows no signal for one second each time."""
    link = Link(DeviceConfig(id="gate", name="gate", model="ISL59605", bus="rack"), announced=True)
    for now in (turn * period for turn in range(100)):
        link.wake(now)
        link.observe(NO_SIGNAL, now)
        if link.observe(NO_SIGNAL, now + 1) == Loss("no_signal"):
            return now + 1
        link.observe(Signal.UNSEEN, now + 1.1)
    return None


def test_failing_again_and_again_does_not_hide_a_cut_for_good():
    assert first_loss(period=1.5) == 10


def test_each_separate_return_gets_its_time_to_find_the_link():
    assert first_loss(period=60) is None
