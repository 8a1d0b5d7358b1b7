"""`headend doctor`, on the rig."""

import json

import pytest

from tests.rig import NO_CARRIER, NO_SIGNAL
from tests.support import run_headend, to_toml


@pytest.fixture
def doctor(rack, tmp_path):
    def doctor(*options, **keys):
        path = tmp_path / "doctor.toml"
        config = {"site": "depot", "state_dir": tmp_path / "unused", "buses": rack.buses, "devices": rack.devices}
        path.write_text(to_toml(config | keys), encoding="utf-8")
        return run_headend("doctor", "--config", path, *options, env=rack.rig.env)

    yield doctor
    assert not (tmp_path / "unused").exists()


def findings(result):
    return {device["id"]: device for device in json.loads(result.stdout)["devices"]}


def test_sound_wiring_passes_and_nothing_is_written(rack, doctor):
    rack.equalizer("gate", settings={"mode": "manual"})
    rack.equalizer("cut", model="ISL59601", cable={"length": "3000 ft"}).reg[0x01] = NO_SIGNAL
    rack.modem("lobby", settings={"cvbs_gain": 9}).reg[0x44] = NO_CARRIER
    unconfigured = rack.rig.modem(1, 0x1F)
    rack.rig.delay_line(0, 9)
    rack.devices["kvm"] = {"model": "EL9115", "bus": "spi0", "select": 9, "settings": {"red_ns": 10}}
    rack.rig.pins(2)[5] = 1
    rack.buses["pins"] = {"type": "gpio", "device": f"{rack.rig.dev}/gpiochip2"}
    for name, line in (("lit", 5), ("dark", 6)):
        rack.devices[name] = {"model": "ISL59605", "bus": "pins", "pins": {"locked": line}}
    bus = rack.rig.spi[0]
    bus.level[1], bus.level[9], bus.selected = 1, 0, 1 << 1 | 1 << 9  # as a crash can leave them

    result = doctor("--json", mqtt={"username": "headend", "password_file": "unreadable"})
    assert result.returncode == 0, result.stderr
    assert {name: (each["answers"], each["signal"]) for name, each in findings(result).items()} == {
        "gate": (True, "good"),
        "cut": (True, "no_signal"),
        "lobby": (True, "no_carrier"),
        "kvm": (None, None),
        "lit": (True, "good"),
        "dark": (None, "no_signal"),
    }
    assert "past the ISL59601's reach" in result.stdout
    assert [chip.written for chip in rack.rig.chips.values()] == [[]] * 5
    assert (unconfigured.reads, bus.selected) == (0, 0)


def test_each_fault_gets_its_cause(rack, doctor):
    rack.equalizer("good")
    rack.equalizer("dead").powered = 0
    rack.equalizer("late").reg[0x00] = 0x18
    rack.equalizer("pi5", bus=1)
    rack.rig.spi[1].no_3wire = 1
    rack.modem("hung", bus=2)
    rack.rig.i2c[2].stalled = 1
    rack.modem("absent", bus=3)
    (rack.rig.dev / "i2c-3").unlink()
    rack.modem("after")

    result = doctor("--json")
    found = findings(result)
    assert result.returncode == 1
    assert [name for name, each in found.items() if each["answers"]] == ["good", "after"]
    for name, reason, cause in (
        ("dead", "unreachable", "floating"),
        ("late", "wrong_chip", "one bit late"),
        ("pi5", "unreachable", '"4-wire"'),
        ("hung", "bus_stalled", "stalled"),
        ("absent", "unreachable", "dtparam=i2c_arm=on"),
    ):
        assert (found[name]["reason"], found[name]["signal"]) == (reason, None)
        assert cause in found[name]["message"]
    (hint,) = json.loads(result.stdout)["hints"]
    assert "spi0 works" in hint


def test_a_dead_bus_and_swapped_modems_are_seen_as_such(rack, doctor):
    rack.equalizer("gate").powered = rack.equalizer("yard").powered = 0
    rack.modem("camera", address=0x1C)
    rack.modem("desk", address=0x1D, model="TW3811")
    rack.devices["camera"]["address"], rack.devices["desk"]["address"] = 0x1D, 0x1C
    rack.modem("unplugged", bus=2).reg[0x44] = 0x00
    result = doctor()
    assert result.returncode == 1
    assert "no carrier. Its Ethernet is down" in result.stdout
    assert "far modem" not in result.stdout
    assert "No chip on bus spi0" in result.stdout
    assert "No chip on bus i2c1" not in result.stdout
    assert "The TW3811 at 0x1D, the address of camera, may be desk" in result.stdout
    assert "Answering: 2, failed: 3, unchecked: 0." in result.stdout


def test_a_mux_that_stays_connected_is_noticed(rack, doctor):
    rack.modem("lobby", bus=2)
    rack.modem("dock", bus=3)
    rack.rig.mux(1, [2], address=0x70, idle_state=-1)
    rack.rig.mux(1, [3], address=0x71, idle_state=-2)
    (hint,) = json.loads(doctor("--json").stdout)["hints"]
    assert "1-0070 does not disconnect when idle" in hint


def test_it_keeps_off_a_running_daemons_bus(rack, start, daemon, doctor):
    gate = rack.equalizer("gate")
    start()
    with daemon.frozen():
        by_state = doctor(state_dir=daemon.state_dir)
        reads = gate.reads
        by_bus = doctor()
        assert gate.reads == reads
    assert (by_state.returncode, by_state.stdout, by_bus.returncode, by_bus.stdout) == (1, "", 1, "")
    assert "daemon is running" in by_state.stderr
    assert "spidev0.0 is in use" in by_bus.stderr


def test_each_fault_of_a_select_or_a_node_gets_its_cause(rack, doctor):
    dev = rack.rig.dev
    rack.decoder()
    rack.equalizer("decoded", select=200)
    for name, number in (("twin", 3), ("by-folder", 4)):
        rack.equalizer(name, gpio=number)
        folder = rack.rig.expander(number, 0x20 + number)
    rack.equalizer("two-nodes", gpio=5)
    (dev / "gpiochip9").symlink_to("gpiochip5")  # as a Raspberry Pi 5 has gpiochip4 for gpiochip0
    for name, gpio in (("twin", "mcp23017"), ("by-folder", folder), ("two-nodes", "rig-5")):
        rack.devices[name]["gpio"] = gpio
    rack.equalizer("on-gpio", bus=1)
    rack.equalizer("on-file", bus=2)
    rack.modem("on-folder", bus=1)
    rack.standalone("on-spi", bus=6, pins={"locked": 1})
    nodes = {"spi1": dev / "gpiochip1", "spi2": rack.rig.folder / "world", "i2c1": dev, "gpio6": dev / "spidev0.0"}
    for bus, node in nodes.items():
        rack.buses[bus]["device"] = node
    messages = {name: each["message"] for name, each in findings(doctor("--json")).items()}
    causes = dict.fromkeys(("decoded", "by-folder", "two-nodes"), "The link is up") | {
        "twin": f"mcp23017 fits 2 GPIO chips: {dev}/gpiochip3, {dev}/gpiochip4.",
        "on-gpio": "is a GPIO chip, and not an SPI bus",
        "on-file": "is not an SPI bus",
        "on-folder": "is not an I2C bus",
        "on-spi": "is an SPI bus, and not a GPIO chip",
    }
    assert {name: message for name, message in messages.items() if causes[name] not in message} == {}


def test_a_bus_fault_is_spelled_out_once(tmp_path):
    devices = {name: {"model": "TW3811", "bus": "modems", "address": at} for name, at in (("a", 0x1C), ("b", 0x1D))}
    buses = {"modems": {"type": "i2c", "device": str(tmp_path / "i2c-9")}}
    config = {"site": "depot", "state_dir": str(tmp_path), "buses": buses, "devices": devices}
    (tmp_path / "site.toml").write_text(to_toml(config))
    printed = run_headend("doctor", "--config", tmp_path / "site.toml").stdout
    first, second = printed.splitlines()[:2]
    assert "i2c-9" in first
    assert second.split(maxsplit=3) == ["b", "TW3811", "FAILED", "The same as a."]
