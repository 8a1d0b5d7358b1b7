"""Starting up: with healthy chips, with absent ones, and on a machine that is not ready."""

import pytest

from tests.rig import NO_SIGNAL
from tests.support import ROOT, run_headend, wait_polls

EX_CONFIG = 78


def test_starting_and_stopping_write_nothing_to_the_picture(rack, start, daemon, watcher):
    gate, lobby = rack.equalizer("gate"), rack.modem("lobby")
    gate.reg[0x05], lobby.reg[0x19] = 0b10, 40
    start()
    watcher.wait_state("gate", settings={"mode": "lock_until_reset"})
    watcher.wait_state("lobby", settings={"cvbs_gain": 40})
    wait_polls(gate, 70)
    assert daemon.stop() == 0

    assert gate.written == []
    # Reading the PHY and counting errors take writes, but to no register that shapes the link.
    assert {register for register, _ in lobby.written} <= {0x1E, 0x1F, 0x27}
    assert lobby.resets == 0


def test_the_configs_settings_are_written_only_where_they_differ(rack, start, watcher):
    gate = rack.equalizer("gate", settings={"mode": "Lock Until Signal Loss"})
    yard = rack.equalizer("yard", settings={"mode": "lock_until_reset"})
    lobby = rack.modem("lobby", settings={"cvbs_gain": 64})
    gate.reg[0x05], yard.reg[0x05] = 0b0100, 0b10
    start()
    watcher.wait_state("gate", settings={"mode": "lock_until_signal_loss", "noise_filter": "min"})
    watcher.wait_state("lobby", settings={"cvbs_gain": 64})
    assert (gate.written, yard.written) == ([(0x05, 0b0101)], [])
    assert lobby.written.count((0x19, 64)) == 1


def test_a_select_left_high_by_a_crash_is_lowered_before_any_transfer(rack, start):
    rack.equalizer("gate", select=0)
    rack.equalizer("yard", select=1)
    bus = rack.rig.spi[0]
    bus.level[1], bus.selected = 1, 1 << 1
    start()
    assert rack.rig.faults == {}


def test_a_cable_that_is_already_cut_is_reported(rack, daemon, watcher):
    rack.equalizer("gate").reg[0x01] = NO_SIGNAL
    daemon.start()
    watcher.next_event("gate", "loss", reason="no_signal")
    watcher.wait_state("gate", link="no_signal", up=0)


def test_absent_chips_are_errors_and_are_retried(rack, daemon, watcher):
    absent = {"gate": rack.equalizer("gate", settings={"mode": "manual"}), "lobby": rack.modem("lobby")}
    rack.equalizer("yard")
    for chip in absent.values():
        chip.powered = 0
    daemon.start()
    watcher.next_event("yard", "lock")
    for device, chip in absent.items():
        watcher.next_event(device, "error", reason="unreachable")
        watcher.wait_availability(device, "offline")
        watcher.wait_state(device, link="unknown", up=None)
        chip.power_cycle()
        watcher.next_event(device, "clear", reason="unreachable")
        watcher.next_event(device, "lock")
    assert absent["gate"].written == [(0x05, 0b11)]


def test_another_chip_than_the_configured_one_is_named_and_left_alone(rack, daemon, watcher):
    gate = rack.equalizer("gate", settings={"mode": "manual"})
    lobby = rack.modem("lobby", settings={"cvbs_gain": 9})
    gate.reg[0x00], lobby.reg[0x01] = 0x51, 0x62
    daemon.start()
    assert "0x51" in watcher.next_event("gate", "error", reason="wrong_chip")["message"]
    assert "TW3811" in watcher.next_event("lobby", "error", reason="wrong_chip")["message"]
    assert gate.written == lobby.written == []


@pytest.mark.parametrize(("node", "device", "other"), [("spidev0.0", "gate", "lobby"), ("i2c-1", "lobby", "gate")])
def test_a_missing_node_is_named_with_a_remedy_and_used_once_it_appears(rack, daemon, watcher, node, device, other):
    rack.equalizer("gate")
    rack.modem("lobby")
    path = rack.rig.dev / node
    hidden = path.rename(path.with_name("hidden"))
    daemon.start()
    watcher.next_event(other, "lock")
    message = watcher.next_event(device, "error", reason="unreachable")["message"]
    assert str(path) in message
    assert f"dtparam={node[:3]}" in message or "raspi-config" in message
    daemon.wait_log(str(path))

    hidden.rename(path)
    watcher.next_event(device, "clear", reason="unreachable")
    watcher.next_event(device, "lock")


def test_a_missing_permission_names_the_group_to_join(daemon, watcher, tmp_path):
    node = tmp_path / "i2c-1"
    node.touch()
    # Root may open any file, so the refusal comes from an audit hook.
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\n"
        "def refuse(event, arguments):\n"
        f"    if event == 'open' and str(arguments[0]) == {str(node)!r}:\n"
        "        raise PermissionError(13, 'Permission denied', arguments[0])\n"
        "sys.addaudithook(refuse)\n"
    )
    daemon.add_to_path(tmp_path)
    daemon.config["buses"] = {"modems": {"type": "i2c", "device": node}}
    daemon.config["devices"] = {"lobby": {"model": "TW3801", "bus": "modems", "address": 0x1C}}
    daemon.start()
    message = watcher.next_event("lobby", "error", reason="unreachable")["message"]
    assert str(node) in message
    assert "group" in message


def test_a_controller_without_3_wire_points_to_the_other_wiring(rack, daemon, watcher):
    rack.equalizer("gate", wiring="3-wire")
    rack.rig.spi[0].no_3wire = 1
    daemon.start()
    assert "4-wire" in watcher.next_event("gate", "error")["message"]


@pytest.mark.parametrize("module", ["spidev", "gpiod"])
def test_a_missing_hardware_extra_says_what_to_install(rack, daemon, tmp_path, module):
    rack.equalizer("gate")
    (tmp_path / "sitecustomize.py").write_text(f"import sys\nsys.modules[{module!r}] = None\n")
    daemon.add_to_path(tmp_path)
    assert daemon.launch().wait_exit() != 0
    assert all(text in daemon.output for text in (module, "pip install", "[hardware]"))
    assert "Traceback" not in daemon.output


def test_a_bad_config_exits_78_and_touches_no_chip(rack, daemon):
    gate = rack.equalizer("gate", settings={"mode": "sideways"})
    assert daemon.launch().wait_exit() == EX_CONFIG
    assert "devices.gate.settings.mode" in daemon.output
    assert "Traceback" not in daemon.output
    assert (gate.reads, gate.writes) == (0, 0)


@pytest.mark.parametrize(
    "name", sorted({"minimal.toml", "headend.toml", *(p.name for p in ROOT.glob("config/*.toml"))})
)
def test_the_example_configs_load(name):
    command = ["office", "check-config", "--config"] if name == "office.toml" else ["check-config"]
    checked = run_headend(*command, ROOT / "config" / name)
    assert checked.returncode == 0, checked.stdout + checked.stderr
