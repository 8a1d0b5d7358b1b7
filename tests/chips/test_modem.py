"""The TW3801 and TW3811 driver. Register values are from the register listing of datasheet FN8283."""

import pytest

from headend.chips.driver import Signal
from headend.errors import ChipError, Refused, WrongChip
from tests.support import matches

STATUSES = [  # the simulator's fault, register 0x44, and what it means
    ("restore", 0b11_1000, Signal.GOOD, {"ethernet": True, "rx_rate_mbps": 4, "role": "transmitter", "revision": 4}),
    ("no_data_link", 0b01_1000, Signal.NO_DATA_LINK, {"carrier": True, "data_link": False, "rx_rate_mbps": None}),
    ("cut", 0b00_1000, Signal.NO_CARRIER, {"ethernet": True, "carrier": False, "rx_rate_mbps": None}),
    ("ethernet_down", 0b00_0000, Signal.NO_CARRIER, {"ethernet": False}),
]

SETTINGS = [  # the model, the settings, and the writes that they take from power-on
    ("TW3801", {"cvbs_gain": 0}, []),
    ("TW3801", {"cvbs_gain": 1}, [(0x19, 0x01)]),
    ("TW3801", {"cvbs_gain": 127}, [(0x19, 0x7F)]),
    ("TW3811", {"cvbs_gain": 64}, [(0x30, 0x40)]),
]


@pytest.mark.parametrize(("fault", "status", "signal", "readings"), STATUSES, ids=[row[0] for row in STATUSES])
def test_status(modem, fault, status, signal, readings):
    bench = modem()
    bench.cause(fault, {0x44: status})
    sample = bench.driver.sample()
    assert (bench.driver.poll(), sample.status, sample.signal) == (status, status, signal)
    assert matches(sample.readings, readings), sample.readings
    assert bool(sample.alarms["ethernet_down"]) == (fault == "ethernet_down")
    assert bench.chip.written == []


def test_a_dead_chip_is_unreachable_and_its_address_is_named(modem):
    bench = modem(address=0x1E)
    assert bench.driver.sample().signal is Signal.GOOD
    bench.power_off()
    for attempt in (bench.driver.poll, bench.driver.sample, lambda: bench.run("soft_reset")):
        with pytest.raises(ChipError, match="0x1E") as raised:
            attempt()
        assert raised.value.reason == "unreachable"


@pytest.mark.parametrize(("configured", "fitted"), [("TW3801", "TW3811"), ("TW3811", "TW3801")])
def test_the_other_ends_modem_is_the_wrong_chip_and_is_not_written_to(modem, configured, fitted):
    bench = modem(configured, fitted=fitted)
    with pytest.raises(WrongChip, match=fitted):
        bench.driver.apply({"cvbs_gain": 5})
    assert bench.chip.written == []


@pytest.mark.rig
@pytest.mark.parametrize("modem", ["i2c"], indirect=True)  # a simulated chip's ID is always right
def test_another_part_at_the_address_is_the_wrong_chip(modem):
    bench = modem()
    for identity in (0x00, 0xFF, 0x84):
        bench.chip.reg[0x00] = identity
        with pytest.raises(WrongChip, match=f"0x{identity:02X}"):
            bench.driver.sample()


@pytest.mark.parametrize(("model", "settings", "writes"), SETTINGS, ids=[f"{row[0]}-{row[1]}" for row in SETTINGS])
def test_a_setting_is_written_once_and_reads_back(modem, model, settings, writes):
    bench = modem(model)
    bench.driver.apply(settings)
    bench.driver.apply(settings)
    assert bench.chip.written == writes
    assert matches(bench.settings(), settings)


@pytest.mark.parametrize("gain", [-1, 128])
def test_a_gain_out_of_range_is_refused(modem, gain):
    bench = modem()
    with pytest.raises(Refused, match="cvbs_gain"):
        bench.driver.apply({"cvbs_gain": gain})
    assert bench.chip.written == []


def test_soft_reset_is_one_write_and_keeps_the_settings(modem):
    bench = modem()
    bench.driver.apply({"cvbs_gain": 33})
    bench.run("soft_reset")
    assert bench.chip.written == [(0x19, 33), (0x00, 0x01)]
    assert (bench.register(0x00), bench.settings()["cvbs_gain"]) == (0x80, 33)
