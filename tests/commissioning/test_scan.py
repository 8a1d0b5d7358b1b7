"""`headend scan`, on the rig."""

import tomllib

import pytest

from headend.config import parse_config
from tests.rig import NO_SIGNAL, Rig
from tests.support import SITE, run_headend


def scan(rig, *options):
    return run_headend("scan", *options, env=rig.env)


def spi(rig, lines):
    return "--spi", rig.dev / "spidev0.0", "--gpio", "rig-0", "--select", lines


def test_what_it_finds_loads_and_runs(rig, rack, daemon, watcher, tmp_path):
    rig.equalizer(0, 17)
    rig.equalizer(0, 23).reg[:6] = [0x31, NO_SIGNAL, 0, 0x20, 0, 0b01]  # someone has chosen its mode
    unnamed = [rig.equalizer(0, 18), rig.modem(3)]
    rig.modem(1, 0x1C)
    rig.modem(1, 0x1E).reg[0x01] = 0x61
    rig.modem(2, 0x1F, receiver=True)
    rig.modem(1, 0x1D).reg[0x00] = 0x2A  # some other chip
    rig.spi[0].no_3wire = 1
    options = ("--wiring", "4-wire", "--speed-hz", "500 kHz", "--model", "isl59603", "--site", SITE)
    result = scan(rig, *spi(rig, "17,22-24"), *options, "--i2c", rig.dev / "i2c-1", "--i2c", rig.dev / "i2c-2")
    assert result.returncode == 0, result.stderr
    config = tomllib.loads(result.stdout)
    assert config["devices"] == {
        "equalizer-17": {"model": "ISL59603", "bus": "video", "select": 17, "settings": {"mode": "lock_until_reset"}},
        "equalizer-23": {"model": "ISL59603", "bus": "video", "select": 23},
        "modem1-1c": {"model": "TW3811", "bus": "modems1", "address": 0x1C},
        "modem1-1e": {"model": "TW3801", "bus": "modems1", "address": 0x1E},
        "modem2-1f": {"model": "TW3811", "bus": "modems2", "address": 0x1F},
    }
    assert "# The part cannot be read" in result.stdout
    assert "0x1C: found TW3811 or TW3801, and cannot tell which" in result.stderr
    assert result.stdout.count("Check its marking: TW3811, TW3801") == 1
    assert "0x1D: left out: its ID reads 0x2A" in result.stderr
    assert [chip.writes for chip in rig.chips.values()] == [0] * 8
    assert ([chip.reads for chip in unnamed], rig.spi[0].speed) == ([0, 0], 500_000)

    (tmp_path / "found.toml").write_text(result.stdout, encoding="utf-8")
    assert run_headend("check-config", tmp_path / "found.toml").returncode == 0
    daemon.config |= config
    daemon.start(watcher)
    for device in config["devices"]:
        watcher.wait_state(device, link="no_signal" if device == "equalizer-23" else "locked")
    beside = scan(rig, "--i2c", rig.dev / "i2c-1")
    assert (beside.returncode, beside.stdout) == (1, "")
    assert "in use" in beside.stderr


def test_a_deskew_chip_in_the_range_is_sent_nothing(rig):
    gate, kvm = rig.equalizer(0, 17), rig.delay_line(0, 16)
    rig.pins(0)[16] = 1  # its pull-up
    refused = scan(rig, *spi(rig, "16-17"))
    assert (refused.returncode, refused.stdout, gate.reads) == (1, "", 0)
    assert "Line 16 rests high" in refused.stderr

    rig.pins(0)[17] = 1
    told = scan(rig, *spi(rig, "16-17"), "--deskew", "16", "--trust-selects")
    assert list(tomllib.loads(told.stdout)["devices"]) == ["equalizer-17", "deskew-16"]
    assert (kvm.written, rig.spi[0].level[16]) == ([], 1)


def test_a_decoder_and_an_expander_are_scanned_together(rig):
    rig.decoder(0, [21, 20, 19, 16, 13, 12, 6, 5], 26, "low")
    rig.equalizer(0, 1), rig.equalizer(0, 200), rig.equalizer(0, 1, gpio=3)
    kvm = rig.delay_line(0, 7)
    rig.pins(0)[5] = 1  # an address line may rest high
    decoder = "--decoder", "21,20,19,16,13,12,6,5", "--enable", "26", "--enable-active", "low"
    result = scan(rig, *spi(rig, "0-255"), *decoder, "--deskew", "7", "--select", "rig-3:0-15")
    assert result.returncode == 0, result.stderr
    config = parse_config(tomllib.loads(result.stdout))
    assert {name: (device.gpio, device.select) for name, device in config.devices.items()} == {
        "equalizer-1": (None, 1),
        "equalizer-200": (None, 200),
        "equalizer-gpio1-1": ("rig-3", 1),
        "deskew-7": (None, 7),
    }
    assert (config.buses["video"].decoder.address[0], config.buses["video"].decoder.enable_active) == (21, "low")
    assert "output 200: found" in result.stderr
    assert kvm.written == []


@pytest.mark.rig
def test_paths_stay_text_and_a_missing_bus_loses_nothing(tmp_path):
    rig = Rig(tmp_path / 'a"\\b\n[mqtt]\x7f # é📷')
    rig.modem(1)
    result = scan(rig, "--i2c", rig.dev / "i2c-1", "--i2c", rig.dev / "i2c-2")
    assert result.returncode == 1
    assert result.stderr.count("does not exist") == 1
    assert tomllib.loads(result.stdout)["buses"] == {"modems1": {"type": "i2c", "device": f"{rig.dev}/i2c-1"}}


def test_finding_nothing_prints_no_config(rig):
    rig.equalizer(0, 17).powered = 0
    rig.spi[0].idle = 1
    result = scan(rig, *spi(rig, "17"))
    assert (result.returncode, result.stdout) == (1, "")
    assert "No chip answered" in result.stderr


@pytest.mark.parametrize(
    ("lines", "options", "cause"),
    [
        (None, (), "headend scan --i2c /dev/i2c-1"),
        ("27-22", (), "rising range"),
        ("17", ("--decoder", "5,6"), "both --decoder and --enable"),
        ("17", ("--decoder", "5,6", "--enable", "26"), "--select: must be from 0 to 3"),
        ("17", ("--model", "TW3801"), "--model"),
        ("17", ("--speed-hz", "9000000"), "--speed-hz: must be from"),
    ],
)
def test_bad_usage_touches_nothing(rig, lines, options, cause):
    gate = rig.equalizer(0, 17)
    result = scan(rig, *(spi(rig, lines) if lines else ()), *options)
    assert (result.returncode, result.stdout, gate.reads) == (2, "", 0)
    assert cause in result.stderr
