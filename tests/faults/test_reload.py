"""SIGHUP."""

import os
import signal

import pytest

from tests.faults.retained import retained
from tests.rig import NO_SIGNAL
from tests.support import Broker, Daemon, Watcher, to_toml, wait_polls

HOLD_AT_STEP = """
import pathlib, sys, time
hold, held = pathlib.Path({hold!r}), []
def hook(event, arguments):
    if not held and {step!r} in (event, event == "import" and arguments[0]):
        held.append(True)
        hold.touch()
        while hold.exists():
            time.sleep(0.01)
sys.addaudithook(hook)
"""


def topics_of(*devices):
    return {
        "status",
        "devices",
        "summary",
        "incidents",
        "bridge_seen",
        "info",
        *(f"device/{each}/{leaf}" for each in devices for leaf in ("state", "availability")),
    }


def test_an_unchanged_config_changes_nothing(rack, start, watcher, reload):
    gate = rack.equalizer("gate", settings={"mode": "continuous"}, cable={"type": "cat5e", "length": "300 m"})
    lobby = rack.modem("lobby", board={"io": "mac"}, error_interval=0)
    start()
    before = len(watcher.messages)
    for _ in range(3):
        assert reload()["level"] == "info"
    for chip in (gate, lobby):
        wait_polls(chip)
        assert chip.written == []
    assert watcher.messages[before:] == []


def test_devices_are_added_changed_moved_and_removed_around_an_unchanged_one(rack, start, broker, watcher, reload):
    chips = {device: rack.equalizer(device) for device in ("gate", "yard", "dock", "shed")}
    start()
    before = len(watcher.messages)
    rack.modem("lobby")
    rack.devices["yard"] |= {"name": "The yard", "settings": {"mode": "lock_until_reset"}}
    moved = rack.equalizer("dock", bus=1)
    del rack.devices["shed"]
    reload()

    watcher.next_event("lobby", "lock")
    assert "The yard" in watcher.next_event("yard", "change", reason="settings")["message"]
    assert [each["id"] for each in watcher.latest("devices")] == ["gate", "yard", "dock", "lobby"]
    assert retained(broker).keys() == topics_of("gate", "yard", "dock", "lobby")
    assert "no device" in watcher.command("shed", "set/mode", "manual")["error"]
    reads = chips["shed"].reads, chips["dock"].reads
    wait_polls(chips["gate"])
    assert (chips["shed"].reads, chips["dock"].reads) == reads
    assert [each for each in watcher.messages[before:] if each.topic.startswith(("device/gate/", "status"))] == []

    for device, chip in (("dock", moved), ("gate", chips["gate"])):
        chip.reg[0x01] = NO_SIGNAL
        watcher.next_event(device, "loss")
    rack.devices["shed"] = {**rack.devices["gate"], "select": 3}
    reload()
    watcher.next_event("shed", "lock")
    assert "device/shed/state" in retained(broker)


def test_a_device_removed_while_the_daemon_was_down_is_cleared(rack, start, daemon, broker, watcher):
    rack.equalizer("gate")
    rack.equalizer("shed")
    start()
    daemon.kill()
    assert retained(broker).keys() == topics_of("gate", "shed")
    del rack.devices["shed"]
    daemon.start(watcher)
    assert retained(broker).keys() == topics_of("gate")


def test_a_changed_or_renamed_bus_is_reopened_without_an_event(rack, start, watcher, reload):
    gate = rack.equalizer("gate")
    start()
    rack.buses["spi0"]["speed_hz"] = 250_000
    reload()
    assert rack.rig.spi[0].speed == 250_000
    rack.buses["renamed"] = rack.buses.pop("spi0")
    rack.devices["gate"]["bus"] = "renamed"
    reload()
    gate.reg[0x01] = NO_SIGNAL
    watcher.next_event("gate", "loss")


def test_a_reload_during_a_stall_goes_through(rack, start, watcher, reload):
    rack.equalizer("gate")
    rack.equalizer("yard")
    yard = rack.devices.pop("yard")
    start()
    rack.rig.spi[0].stalled = 1
    watcher.next_event("gate", "error", reason="bus_stalled")
    rack.devices["gate"]["name"] = "North gate"
    rack.devices["yard"] = yard
    rack.modem("lobby")
    reload()
    watcher.next_event("lobby", "lock")
    watcher.next_event("yard", "error", reason="bus_stalled")
    rack.rig.spi[0].stalled = 0
    for device in ("gate", "yard"):
        watcher.next_event(device, "clear", reason="bus_stalled")


def test_a_changed_broker_gets_the_state_and_the_old_one_is_told(rack, start, daemon, watcher, reload, tmp_path):
    gate = rack.equalizer("gate")
    start()
    with Broker(tmp_path) as other, Watcher(other) as new:
        daemon.config["mqtt"]["port"] = other.port
        reload()
        watcher.wait_status("offline")
        new.wait_status("online")
        assert retained(other).keys() == topics_of("gate")
        gate.reg[0x01] = NO_SIGNAL
        new.wait_event("gate", "loss")
    assert watcher.story("gate") == ["lock"]


def test_a_bad_file_or_a_change_that_needs_a_restart_changes_nothing(rack, start, daemon, watcher, reload, tmp_path):
    gate = rack.equalizer("gate")
    start()
    before = len(watcher.messages)
    emptied = {**daemon.config, "devices": {}, "read_only": True}
    for text, named in [
        ("site = [", "TOML"),
        ("", "site"),
        (to_toml({**emptied, "colour": 1}), "colour"),
        (to_toml({**emptied, "site": "other"}), "site: cannot change"),
        (to_toml({**emptied, "state_dir": tmp_path / "other"}), "state_dir: cannot change"),
        (to_toml({**emptied, "mqtt": {**emptied["mqtt"], "prefix": "other"}}), "mqtt.prefix: cannot change"),
    ]:
        outcome = reload(text)
        assert outcome["level"] == "error"
        assert named in " ".join(outcome["problems"])
    watcher.wait_latest("summary", {"alarms": ["config_rejected"]})
    assert [each.topic for each in watcher.messages[before:] if each.topic != "summary"] == ["event"]
    gate.reg[0x01] = NO_SIGNAL
    watcher.next_event("gate", "loss")
    assert watcher.set("gate", mode="manual") == {"mode": "manual"}


# Before the config is read, just after, and while a bus is being opened.
@pytest.mark.parametrize("step", ["headend.config", "resource.setrlimit", "spidev"])
def test_a_sighup_during_start_up_is_neither_fatal_nor_lost(rack, daemon, watcher, preload, tmp_path, step):
    hold = tmp_path / "hold"
    preload(HOLD_AT_STEP.format(hold=str(hold), step=step))
    rack.equalizer("gate")
    daemon.launch().wait_for(hold.exists, step)
    rack.equalizer("yard")
    daemon.write_config()
    daemon.signal(signal.SIGHUP)
    hold.unlink()
    daemon.wait_log("Reloaded")
    watcher.wait_state("yard", link="locked")


def test_sigterm_does_not_wait_for_a_config_that_hangs(rack, start, daemon):
    gate = rack.equalizer("gate")
    start()
    daemon.config_path.unlink()
    os.mkfifo(daemon.config_path)
    daemon.signal(signal.SIGHUP)
    wait_polls(gate)
    assert daemon.stop() == 0


def test_a_bus_whose_last_device_is_removed_is_released(rack, start, broker, reload, tmp_path):
    rack.equalizer("gate")
    rack.modem("lobby")
    start()
    devices = {"lobby": rack.devices.pop("lobby")}
    reload()
    with Daemon(tmp_path / "second", broker, rack, site="annex", devices=devices) as second:
        second.launch().wait_log(device="lobby", event_type="lock")
