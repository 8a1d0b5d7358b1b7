"""What a broker that hangs up on messages costs over an hour, by a clock of the test's own."""

from itertools import pairwise
from types import SimpleNamespace

import pytest

from headend.bridges.mqtt import refusals as module
from headend.bridges.mqtt.client import TOO_LARGE

SIZES = {"small": 10, "large": 100, "larger": 200, "largest": 300}


@pytest.mark.parametrize(("says_why", "first_losses"), [(False, 3), (True, 1)])
def test_large_messages_take_turns_at_growing_intervals(monkeypatch, says_why, first_losses):
    now, limit, losses, taken = 0, 50, [], set()
    monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: now))
    refusals = module.Refusals(alarms=None)

    def post(topic, payload, retain, done, alone):
        if len(payload) < limit:
            taken.add(topic)
            return done(None)
        if says_why:
            done(TOO_LARGE)
        losses.append((now, topic))
        refusals.connection_lost([] if says_why else [topic])
        raise ConnectionResetError

    def run_for(seconds):
        nonlocal now
        for _ in range(seconds):
            now += 1
            try:
                for topic in filter(refusals.is_due, [each for each in SIZES if each not in taken]):
                    refusals.post(SimpleNamespace(post=post), "low_priority", topic, "x" * SIZES[topic], lambda _: None)
            except ConnectionResetError:
                continue

    run_for(3600)
    assert taken == {"small"}
    assert {topic for _, topic in losses[:first_losses]} == {"large"}  # the larger ones were not tried
    turns = losses[first_losses:]
    assert [later - earlier for (earlier, _), (later, _) in pairwise(turns)][:7] == [20, 40, 80, 160, 320, 600, 600]
    assert {topic for _, topic in turns[:3]} == {"large", "larger", "largest"}
    limit = 1000
    run_for(602)
    assert taken == SIZES.keys()
