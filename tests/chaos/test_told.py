"""The judges of the outputs find each kind of fault that they claim to."""

import math

import pytest

from tests.chaos.comparison import Cause
from tests.chaos.told import judge_events, judge_incidents, story_of
from tests.telling.forged import incident, message
from tests.telling.story import Recipient, Span

RACK = ("eq0", "eq1", "eq2")
CAUSES = [
    Cause("eq3", "lock", None, 0, 2),
    *(Cause(device, "error", "bus_stalled", 10, 13) for device in RACK),
    Cause("eq3", "loss", "no_signal", 30, 31),
    Cause("eq3", "lock", None, 40, 41),
    *(Cause(device, "clear", "bus_stalled", 60, 62) for device in RACK),
]
HANG, OVER = incident(14, 12, "error", "power=spi0", RACK), incident(63, 61, "clear", "power=spi0", RACK)
CUT, MENDED = message(32, 30.1, "loss", "eq3"), message(42, 40.1, "lock", "eq3")


def found(judged):
    return {name.partition(" ")[2] for name, each in judged.items() if each}


@pytest.mark.parametrize(
    ("arrivals", "downtimes", "expected"),
    [
        ([HANG, CUT, MENDED, OVER], [], set()),
        ([HANG, OVER], [], {"untold"}),
        ([HANG, CUT, OVER], [], {"untold"}),
        ([HANG, CUT, CUT._replace(time=36), MENDED, OVER], [(32.1, 35)], set()),
        ([HANG, CUT, CUT._replace(time=36), MENDED, OVER], [], {"told twice"}),
        ([HANG, CUT, message(35, 35, "lock", "eq3"), OVER], [], {"told wrongly"}),
    ],
)
def test_incidents(arrivals, downtimes, expected):
    story = story_of(CAUSES, [], downtimes, {"power=spi0": {*RACK, "eq3"}})
    assert found(judge_incidents(story, {"pager": Recipient(arrivals)}, math.inf)) == expected


LOSS, LOCK = message(11, 5, "loss", "quiet-left"), message(21, 21, "lock", "quiet-left")
HIDDEN = message(5, 5, "loss", "quiet-mended", maintenance=True)


@pytest.mark.parametrize(
    ("arrivals", "expected"),
    [
        ([LOSS, LOCK], set()),
        ([LOCK], {"untold"}),
        ([LOSS._replace(time=9), LOCK], {"told wrongly"}),
        ([HIDDEN, LOSS, LOCK], {"told wrongly"}),
    ],
)
def test_events(arrivals, expected):
    published, maintenances = [each.message for each in (HIDDEN, LOSS, LOCK)], [Span("quiet-left", 1, 2, 10, 10.1)]
    assert found(judge_events(arrivals, published, ["quiet-left", "quiet-mended"], maintenances)) == expected
