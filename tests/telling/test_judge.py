"""The judge accepts a story that is told well, and finds each way of telling it badly."""

import math

import pytest

from tests.telling.forged import incident, message, summary
from tests.telling.judge import judge
from tests.telling.story import Fault, Filter, Recipient, Span, Story


def fault(device, began, ended=math.inf, **more):
    return Fault(device, began, began + 0.1, ended, ended + 0.1, **more)


def rules_broken(faults, arrivals, now=5000, story=None, **recipient):
    whole = Story(2, 3, 3600, 600, {"bus=rack": set("abcd")}, faults=faults, **story or {})
    return {each.rule for each in judge(whole, Recipient(arrivals, **recipient), now)}


LOSS, LOCK = message(12, 10, "loss", "a"), message(102, 100, "lock", "a")


@pytest.mark.parametrize(
    ("arrivals", "expected"),
    [
        ([LOSS, LOCK], set()),
        ([], {1}),
        ([LOSS._replace(time=30), LOCK], {1}),
        ([LOSS], {2}),
        ([LOCK], {1, 2}),
        ([LOSS, message(50, 48, "lock", "a")], {2}),
        ([message(12, 12, "loss", "a"), LOCK], {2}),
        ([LOSS, message(102, 102, "lock", "a")], {2}),
        ([LOSS, message(102, 100, "clear", "a", "no_signal", ending="removed")], {2}),
        ([message(12, 10, "loss", "a", intermittent=True)], {2}),
        ([LOSS, message(20, 10, "loss", "a"), LOCK], {3}),
        ([LOSS, LOSS._replace(time=20), LOCK], {3}),
        ([LOSS, LOCK, message(110, 100, "lock", "a")], {3}),
    ],
)
def test_one_cut(arrivals, expected):
    assert rules_broken([fault("a", 10, 100)], arrivals) == expected


def test_what_may_still_wait_is_not_demanded():
    assert rules_broken([fault("a", 10)], [], now=14) == set()
    assert rules_broken([fault("a", 10)], [], now=17) == {1}


def test_only_what_was_in_flight_at_a_kill_may_come_again():
    arrivals = [LOSS, LOSS._replace(time=20)]
    assert rules_broken([fault("a", 10)], arrivals, story={"downtimes": [(12.01, 19)]}) == set()
    assert rules_broken([fault("a", 10)], arrivals, story={"downtimes": [(15, 19)]}) == {3}


def test_a_removed_camera_has_not_recovered():
    assert rules_broken([fault("a", 10, 100, ending="removed")], [LOSS, LOCK]) == {2}


RACK, START = [fault(device, 10) for device in "abc"], incident(12, 10, "error", "bus=rack", "abc")


@pytest.mark.parametrize(
    ("later", "arrivals", "expected"),
    [
        ([], [], set()),
        ([fault("d", 50)], [], {1}),
        ([fault("d", 50)], [message(52, 50, "loss", "d")], set()),
        ([fault("d", 50)], [incident(52, 50, "error", "bus=rack", "d")], set()),
        ([fault("d", 50)], [incident(52, 50, "error", "bus=rack", "abcd")], {3}),
        ([fault("a", 50, reason="unreachable")], [], {1}),
        ([], [message(50, 10, "loss", "a")], {3}),
        ([], [incident(52, 50, "clear", "bus=rack", "abc")], {2}),
    ],
)
def test_beside_an_open_incident(later, arrivals, expected):
    assert rules_broken([*RACK, *later], [START, *arrivals]) == expected


@pytest.mark.parametrize(("killed", "times", "expected"), [(12.01, 1, set()), (12.01, 2, {3}), (15, 1, {3})])
def test_a_fault_of_an_incident_in_flight_at_a_kill_may_come_once_more_by_itself(killed, times, expected):
    again = [message(20 + each, 10, "loss", "a") for each in range(times)]
    assert rules_broken(RACK, [START, *again], story={"downtimes": [(killed, 19)]}) == expected


def test_an_output_for_one_camera_hears_of_that_one_alone():
    filters = [Filter(devices=["a"])]
    assert rules_broken(RACK, [LOSS], filters=filters) == set()
    assert rules_broken(RACK, [], filters=filters) == {1}
    assert rules_broken(RACK, [LOSS, message(12, 10, "loss", "b")], filters=filters) == {2}


@pytest.mark.parametrize(("arrivals", "expected"), [([LOSS._replace(time=62)], set()), ([LOSS], {1, 2}), ([], {1})])
def test_maintenance_holds_a_fault_until_it_ends(arrivals, expected):
    assert rules_broken([fault("a", 10)], arrivals, story={"maintenance": [Span("a", 5, 5, 60, 60)]}) == expected


def test_after_a_restore_what_is_wrong_is_told_again():
    faults, story = [fault("a", 10, 50, ending="restored"), fault("a", 50, is_again=True)], {"restores": [50]}
    assert rules_broken(faults, [LOSS, message(52, 10, "loss", "a")], story=story) == set()
    assert rules_broken(faults, [LOSS], story=story) == {1}


def test_an_intermittent_link_is_one_problem_until_a_drop_lasts():
    drops = [fault("a", began, began + 10) for began in range(100, 600, 100)]
    each = [message(t + 2, t, kind, "a") for drop in drops for t, kind in ((drop.began, "loss"), (drop.ended, "lock"))]
    told = [*each[:4], message(302, 300, "loss", "a", intermittent=True)]
    assert rules_broken(drops, [*told, message(1110, 510, "lock", "a")]) == set()
    assert 4 in rules_broken(drops, [*told, *each[5:]])
    assert rules_broken(drops, each) == {4}
    assert rules_broken([*drops, fault("a", 700)], told) == {1}
    assert rules_broken([*drops, fault("a", 700)], [*told, message(760, 700, "loss", "a")]) == set()


def test_the_tenth_message_is_followed_by_a_quiet_minute():
    faults = [fault(f"cam{number}", number) for number in range(12)]
    each = [message(one.began + 2, one.began, "loss", one.device) for one in faults]
    assert rules_broken(faults, [*each[:10], summary(71, *each[10:])]) == set()
    assert rules_broken(faults, each) == {4}
    assert rules_broken(faults, [*each[:10], summary(71, each[10]), each[11]._replace(time=131)]) == {1}


def test_what_came_and_went_in_an_outage_is_told_after_it():
    faults, refusals = [fault("a", 10, 100)], list(range(12, 300, 25))
    assert rules_broken(faults, [summary(310, LOSS, LOCK)], refusals=refusals) == set()
    assert rules_broken(faults, [summary(400, LOSS, LOCK)], refusals=refusals) == {5}
    assert rules_broken(faults, [], refusals=refusals) == {5}


def test_reminders_go_on_until_someone_acknowledges():
    reminders = [message(time, 10, "loss", "a", reminder=True) for time in (112, 212, 312)]
    assert rules_broken([fault("a", 10)], [LOSS, *reminders], now=350, repeat=100) == set()
    assert rules_broken([fault("a", 10)], [LOSS, reminders[0]], now=350, repeat=100) == {1}
    assert rules_broken([fault("a", 10, acknowledged=150)], [LOSS, reminders[0]], repeat=100) == set()
    assert rules_broken([fault("a", 10, acknowledged=150)], [LOSS, *reminders], repeat=100) == {4}
    assert rules_broken([fault("a", 10)], [LOSS, *reminders], now=350, repeat=200) == {4}
