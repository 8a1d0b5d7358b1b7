"""Buses that hang, vanish, or belong to another daemon."""

import time

import pytest

from tests.rig import NO_SIGNAL
from tests.support import Daemon, wait_polls

QUIET_MODEM = {"board": {"io": "mac"}, "error_interval": 0}  # no PHY reads or error counts, which also write
SLOW_IMPORT = """
import sys, time
sys.addaudithook(lambda event, args: event == "import" and args[0] == "smbus2" and time.sleep(1.5))
"""


def test_a_stall_is_reported_for_its_own_devices_while_other_buses_carry_on(rack, start, watcher):
    stalled = {"gate": rack.equalizer("gate"), "yard": rack.equalizer("yard"), "lobby": rack.modem("lobby")}
    dock = rack.equalizer("dock", bus=1)
    start()
    rack.rig.spi[0].stalled = rack.rig.i2c[1].stalled = 1
    began = time.monotonic()
    dock.reg[0x01] = NO_SIGNAL
    loss = watcher.next_event("dock", "loss")
    for device in stalled:
        assert watcher.next_event(device, "error", reason="bus_stalled")["seq"] > loss["seq"]
        assert watcher.on(f"device/{device}/event")[-1].arrived - began < 3
        watcher.wait_state(device, link="unknown", up=None)
        watcher.wait_availability(device, "offline")
    assert watcher.set("dock", mode="manual") == {"mode": "manual"}
    assert "stalled" in watcher.command("gate", "set/mode", "manual")["error"]

    stalled["yard"].reg[0x01] = NO_SIGNAL
    rack.rig.spi[0].stalled = rack.rig.i2c[1].stalled = 0
    watcher.wait_event("yard", "loss", reason="no_signal")
    for device in ("gate", "lobby"):
        watcher.wait_state(device, link="locked", alarms=[])
        wait_polls(stalled[device])
        watcher.wait_story(device, ["lock", "error bus_stalled", "clear bus_stalled"])
    assert stalled["gate"].written == []


def test_buses_that_hung_before_the_start_get_their_settings_afterwards(rack, daemon, watcher):
    gate = rack.equalizer("gate", settings={"mode": "lock_until_reset"})
    lobby = rack.modem("lobby", settings={"cvbs_gain": 9}, **QUIET_MODEM)
    rack.equalizer("dock", bus=1)
    rack.rig.spi[0].stalled = rack.rig.i2c[1].stalled = 1
    daemon.start(watcher)
    watcher.next_event("dock", "lock")
    for device in ("gate", "lobby"):
        watcher.next_event(device, "error", reason="bus_stalled")

    rack.rig.spi[0].stalled = rack.rig.i2c[1].stalled = 0
    for device in ("gate", "lobby"):
        watcher.wait_event(device, "change", reason="settings")
        assert watcher.story(device) == ["error bus_stalled", "clear bus_stalled", "lock", "change settings"]
    assert (gate.written, lobby.written) == ([(0x05, 0b10)], [(0x19, 9)])


@pytest.mark.parametrize("is_noticed", [False, True])
def test_sigterm_ends_the_process_during_a_stall(rack, start, daemon, watcher, is_noticed):
    rack.equalizer("gate")
    rack.modem("lobby")
    start()
    rack.rig.spi[0].stalled = rack.rig.i2c[1].stalled = 1
    watcher.publish("device/gate/set/mode", "manual")
    watcher.command("nobody", "do/registers")  # its result shows that the command before it has arrived
    if is_noticed:
        watcher.next_event("gate", "error", reason="bus_stalled")
    assert daemon.stop() == 0
    watcher.wait_status("offline")
    assert watcher.latest("device/gate/result")["status"] == "error"
    assert "Traceback" not in daemon.output


def test_commands_that_timed_out_never_run_later(rack, start, watcher):
    # With such slow polls it is a command that meets the hung bus, and not a poll.
    gate = rack.equalizer("gate", poll_interval=10)
    lobby = rack.modem("lobby", poll_interval=10, **QUIET_MODEM)
    start()
    rack.rig.spi[0].stalled = rack.rig.i2c[1].stalled = 1
    commands = [
        ("gate", "set/mode", "manual"),
        ("gate", "set/noise_filter", "max"),
        ("lobby", "do/soft_reset", ""),
        ("lobby", "set/cvbs_gain", "9"),
    ]
    for device, path, payload in commands:
        watcher.publish(f"device/{device}/{path}", payload)
    for device, _, _ in commands:
        assert "stalled" in watcher.take(f"device/{device}/result").value["error"]

    rack.rig.spi[0].stalled = rack.rig.i2c[1].stalled = 0
    for device in ("gate", "lobby"):
        watcher.wait_event(device, "clear", reason="bus_stalled")
        watcher.do(device, "registers")  # it queues behind anything left over
    assert (gate.written, lobby.written, lobby.resets) == ([], [], 0)


def test_nodes_that_vanish_and_return_are_reopened(rack, start, watcher):
    nodes = {"gate": "spidev0.0", "dock": "gpiochip1", "lobby": "i2c-1"}
    gate, _, _ = rack.equalizer("gate"), rack.equalizer("dock", bus=1), rack.modem("lobby")
    start()
    for device, node in nodes.items():
        (rack.rig.dev / node).rename(rack.rig.dev / device)
    for device, node in nodes.items():
        assert node in watcher.next_event(device, "error", reason="unreachable")["message"]
    for device, node in nodes.items():
        (rack.rig.dev / device).rename(rack.rig.dev / node)
    for device in nodes:
        watcher.next_event(device, "clear", reason="unreachable")
        watcher.wait_state(device, link="locked", alarms=[])
    gate.reg[0x01] = NO_SIGNAL
    watcher.next_event("gate", "loss")


@pytest.mark.parametrize(("device", "node"), [("gate", "spidev0.0"), ("lobby", "i2c-1")])
def test_a_second_daemon_on_a_bus_is_refused_and_disturbs_nothing(rack, start, broker, watcher, tmp_path, device, node):
    chips = [rack.equalizer("gate"), rack.modem("lobby", **QUIET_MODEM)]
    start()
    before = len(watcher.messages)
    settings = {"gate": {"mode": "manual"}, "lobby": {"cvbs_gain": 9}}[device]
    devices = {device: {**rack.devices[device], "settings": settings}}
    with Daemon(tmp_path / "second", broker, rack, devices=devices) as second:
        (tmp_path / "second/sitecustomize.py").write_text(SLOW_IMPORT)  # as on a box that is busy booting
        second.add_to_path(tmp_path / "second")
        assert second.launch().wait_exit() == 1
        assert f"{node} is in use by another headend" in second.output
    for chip in chips:
        wait_polls(chip)
        assert chip.written == []
    assert watcher.messages[before:] == []
