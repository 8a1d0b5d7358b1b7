"""The judges of the outputs find each kind of fault that they claim to."""

import pytest

from tests.chaos.told import Arrival, Expected, judge_events, judge_incidents

EXPECTED = [Expected("quiet-left", "loss", 10), Expected("quiet-left", "lock", 20)]


def arrival(time, event_type, number, device="quiet-left", **more):
    reason = "no_signal" if event_type == "loss" else None
    return Arrival(time, {"id": number, "device": device, "event_type": event_type, "reason": reason, **more})


LOSS, LOCK, EARLY = arrival(11, "loss", 1), arrival(21, "lock", 2), arrival(9, "loss", 1)
MENDED = arrival(5, "loss", 3, "quiet-mended", maintenance=True)


def found(judged):
    return {name.partition(" ")[2] for name, each in judged.items() if each}


@pytest.mark.parametrize(
    ("arrivals", "daemon_ends", "expected"),
    [
        ([LOSS, LOCK], [], set()),
        ([LOSS, LOSS, LOCK], [11.1], set()),
        ([LOSS, LOSS, LOCK], [18], {"told twice"}),
        ([LOSS, arrival(12, "loss", 9), LOCK], [11.1], {"told twice", "untold", "told wrongly"}),
        ([LOSS], [], {"untold"}),
        ([], [], {"untold"}),
        ([EARLY, LOCK], [], {"told wrongly"}),
        ([MENDED, LOSS, LOCK], [], {"untold", "told wrongly"}),
    ],
)
def test_incidents(arrivals, daemon_ends, expected):
    assert found(judge_incidents(arrivals, EXPECTED, set(), daemon_ends)) == expected


@pytest.mark.parametrize(
    ("arrivals", "expected"),
    [
        ([LOSS, LOCK], set()),
        ([LOCK], {"untold"}),
        ([EARLY, LOCK], {"told wrongly"}),
        ([MENDED, LOSS, LOCK], {"told wrongly"}),
    ],
)
def test_events(arrivals, expected):
    published = [each.event for each in (MENDED, LOSS, LOCK)]
    assert found(judge_events(arrivals, published, ["quiet-left", "quiet-mended"], EXPECTED)) == expected
