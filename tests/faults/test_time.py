"""A wall clock that steps, and a link that flaps."""

import json
import time
from datetime import datetime

import httpx
import pytest

from tests.rig import LOCKED, NO_SIGNAL
from tests.support import HOST, free_port, run_headend, wait_polls

YEAR = 365 * 86400
STEPPED_CLOCK = """
import pathlib, time
real, offset = time.time, pathlib.Path({offset!r})
time.time = lambda: real() + float(offset.read_text())
"""


@pytest.fixture
def set_offset(preload, tmp_path):
    def set_offset(seconds):
        (tmp_path / "next").write_text(str(seconds))
        (tmp_path / "next").replace(tmp_path / "offset")

    set_offset(0)
    preload(STEPPED_CLOCK.format(offset=str(tmp_path / "offset")))
    return set_offset


@pytest.mark.parametrize("step", [-2 * YEAR, 2 * YEAR])
def test_a_step_of_the_wall_clock_changes_no_timer_and_no_duration(rack, start, watcher, set_offset, step):
    gate = rack.equalizer("gate", loss_after=0.6, lock_after=0.6)
    start()
    changed = []
    for steps, (status, event_type) in enumerate([(NO_SIGNAL, "loss"), (LOCKED, "lock")], 1):
        changed.append(time.monotonic())
        gate.reg[0x01] = status
        wait_polls(gate, 12)  # the timer is running
        set_offset(steps * step)
        event = watcher.next_event("gate", event_type)
        assert watcher.on("device/gate/event")[-1].arrived - changed[-1] >= 0.6
        assert datetime.fromisoformat(event["time"]).timestamp() == pytest.approx(time.time() + steps * step, abs=60)
    assert event["down_seconds"] == pytest.approx(changed[1] - changed[0], abs=2)
    assert watcher.set("gate", mode="manual") == {"mode": "manual"}
    assert [each.value for each in watcher.on("status")] == ["online"]
    assert watcher.on("event") == []


def test_what_happened_under_a_wrong_clock_is_found_under_its_true_time(
    rack, start, daemon, watcher, set_offset, tmp_path
):
    def is_recent(stamp):
        return abs(datetime.fromisoformat(stamp).timestamp() - time.time()) < 60

    def run(command):
        return json.loads(run_headend(command, "-c", daemon.config_path, "--since", "1h", "--json").stdout)

    gate = rack.equalizer("gate")
    daemon.config["http"] = {"listen": f"{HOST}:{(port := free_port())}"}
    set_offset(-YEAR)
    start()
    gate.reg[0x01] = NO_SIGNAL
    loss = watcher.next_event("gate", "loss")
    set_offset(0)
    watcher.wait_for(lambda: is_recent(watcher.state("gate")["since"]), "the true time in the state")
    assert run("report")["links"][0]["outages"] == 1
    assert is_recent(run("history")[1]["time"])
    for query in ("", "after=0", "after=0&device=gate"):
        found = httpx.get(f"http://{HOST}:{port}/api/events?{query}", trust_env=False).json()[1]
        assert (is_recent(found["time"]), found.get("stamped_time")) == (True, loss["time"]), query

    daemon.stop()
    with (tmp_path / "preload" / "sitecustomize.py").open("a") as file:
        file.write("import headend.journal.instants as instants; instants.BOOT_ID = 'the next boot'")
    gate.reg[0x01] = LOCKED
    daemon.start(watcher)
    assert watcher.next_event("gate", "lock")["down_seconds"] < 60


def test_a_flapping_link_raises_one_alarm_that_clears_after_a_quiet_window(rack, start, watcher):
    gate = rack.equalizer("gate", loss_after=0.02, lock_after=0.02, flap_count=3, flap_window=2)
    start()
    for _ in range(6):
        gate.reg[0x01] = NO_SIGNAL
        watcher.wait_event("gate", "loss")
        last_change = time.monotonic()
        gate.reg[0x01] = LOCKED
        watcher.wait_event("gate", "lock")
    watcher.wait_state("gate", alarms=["flapping"])
    watcher.next_event("gate", "clear", reason="flapping")
    assert watcher.on("device/gate/event")[-1].arrived - last_change >= 2

    gate.reg[0x01] = NO_SIGNAL
    watcher.next_event("gate", "loss")
    flap = ["loss no_signal", "lock"]
    assert watcher.story("gate") == ["lock", *flap * 2, "error flapping", *flap * 4, "clear flapping", flap[0]]
    marks = [each.get("flapping", False) for each in watcher.events("gate") if each["event_type"] in ("lock", "loss")]
    assert marks == [False] * 5 + [True] * 8 + [False]
