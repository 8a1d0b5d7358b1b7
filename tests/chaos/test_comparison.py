"""The comparison finds each kind of fault that it claims to."""

import json
from datetime import UTC, datetime

import pytest

from tests.chaos.comparison import Cause, Comparison, compare
from tests.chaos.run import Outcome

LOSS, LOCK = ("loss", "no_signal"), ("lock", None)
CAUSES = [Cause("gate", *kind, began, began + 1) for began, kind in enumerate([LOSS, LOCK, LOSS, LOCK], 100)]


def event(seq, kind, stamp, device="gate"):
    time = datetime.fromtimestamp(stamp, UTC).isoformat(timespec="milliseconds")
    fields = {"id": f"id{seq}", "seq": seq, "time": time, "device": device, "event_type": kind[0], "reason": kind[1]}
    return json.dumps(fields).encode()


A, B, C, D = event(1, LOSS, 100.1), event(2, LOCK, 101.1), event(3, LOSS, 102.1), event(4, LOCK, 103.1)
STORIES = {
    "the whole story": ([A, B, C, D], {}),
    "told late": ([event(1, LOSS, 102.1), event(2, LOCK, 102.1), C, D], {}),
    "told far too late": ([A, B, C, event(4, LOCK, 108)], {"missing": 1, "false": 1}),
    "an event lost on the way": ([A, C, D], {"missing": 1, "gaps in seq": 1}),
    "a cut that was never noticed": ([A, B], {"missing": 2}),
    "nothing at all": ([], {"missing": 4}),
    "a loss with no cut": ([A, B, C, D, event(5, LOSS, 110)], {"false": 1}),
    "a loss of another device": ([A, B, C, D, event(5, LOSS, 102.1, "yard")], {"false": 1}),
    "an alarm with no cause": ([A, B, C, D, event(5, ("error", "unreachable"), 103.2)], {"false": 1}),
    "one cut told twice": ([A, B, C, D, event(5, LOSS, 102.2)], {"false": 1}),
    "a loss before its cut": ([event(1, LOSS, 99.9), B, C, D], {"missing": 1, "false": 1}),
    "the wrong reason": ([A, B, event(3, ("loss", "unlocked"), 102.1), D], {"missing": 1, "false": 1}),
    "a false pair in place of a true one": (
        [A, B, event(3, LOSS, 101.6), event(4, LOCK, 101.8)],
        {"missing": 2, "false": 2},
    ),
    "swapped on the way": ([A, C, B, D], {"out of order": 1}),
    "numbered in the wrong order": ([A, event(2, LOSS, 102.1), event(3, LOCK, 101.1), D], {"out of order": 1}),
    "a duplicate with a new time": ([A, B, C, D, event(4, LOCK, 103.2)], {"altered duplicates": 1}),
}


@pytest.mark.parametrize(("payloads", "expected"), STORIES.values(), ids=STORIES)
def test_the_comparison_counts(payloads, expected):
    assert {name: len(found) for name, found in compare(CAUSES, payloads).faults.items() if found} == expected


def test_identical_duplicates_are_counted_and_allowed():
    assert compare(CAUSES, [A, B, C, B, C, D]) == Comparison(events=4, duplicates=2)


@pytest.mark.parametrize(("leak_for_each_cut", "is_found"), [(0, False), (1000, True)])
def test_a_leak_is_found(leak_for_each_cut, is_found):
    memory = [50_000_000 + leak_for_each_cut * cut for cut in range(5000)]
    assert bool(Outcome({}, Comparison(), [], memory, 60).faults["memory growth"]) == is_found
