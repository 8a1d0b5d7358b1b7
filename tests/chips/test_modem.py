"""The TW3801 and TW3811 driver. Register values are from the register listing of datasheet FN8283."""

from collections.abc import Generator

import pytest

from headend.chips.driver import Signal
from headend.chips.modem import NO_CARRIER, NO_DATA_LINK
from headend.support.errors import ChipError, Refused, WrongChip
from tests.support import matches

STATUSES = [  # the simulator's fault, register 0x44, and what it means
    ("restore", 0b11_1000, Signal.GOOD, {"ethernet": True, "rx_rate_mbps": 4, "role": "transmitter", "revision": 4}),
    ("no_data_link", 0b01_1000, NO_DATA_LINK, {"carrier": True, "data_link": False, "rx_rate_mbps": None}),
    ("cut", 0b00_1000, NO_CARRIER, {"ethernet": True, "carrier": False, "rx_rate_mbps": None}),
    ("ethernet_down", 0b00_0000, NO_CARRIER, {"ethernet": False}),
]

SETTINGS = [  # the model, the settings, and the writes that they take from power-on
    ("TW3801", {"cvbs_gain": 0}, []),
    ("TW3801", {"cvbs_gain": 1}, [(0x19, 0x01)]),
    ("TW3801", {"cvbs_gain": 127}, [(0x19, 0x7F)]),
    ("TW3811", {"cvbs_gain": 64}, [(0x30, 0x40)]),
    ("TW3801", {"link_control": "auto"}, []),
    ("TW3801", {"link_control": "manual"}, [(0x26, 0b1_1_11_1)]),
    ("TW3801", {"link_control": "manual", "transmitter": False}, [(0x26, 0b1_0_11_1)]),
    ("TW3801", {"link_control": "manual", "receiver": False}, [(0x26, 0b0_1_11_1)]),
    ("TW3801", {"transmitter": True}, [(0x26, 0b0_1_11_0)]),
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
    if fitted == "TW3801":  # its mode bit proves nothing while the strap pins apply
        bench.driver.port.write(0x0A, 0x13)
        bench.driver.port.write(0x01, 0x61)
    before = bench.chip.written
    with pytest.raises(WrongChip, match=fitted):
        bench.driver.apply({"cvbs_gain": 5})
    assert bench.chip.written == before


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


RATES = [  # the rate and its code in 0x0A; the board and its code in 0x01
    (36, 0x13, {"io": "phy", "interface": "mii", "rmii_clock": "external"}, 0b1_1_00_001),
    (28, 0x11, {"io": "mac"}, 0b1_1_01_001),
    (25, 0x0C, {"io": "passthrough", "interface": "rmii"}, 0b1_0_10_001),
    (21, 0x0A, {"interface": "rmii", "rmii_clock": "internal"}, 0b0_0_00_001),
]


@pytest.mark.parametrize(("mbps", "code", "board", "configuration"), RATES)
def test_the_rate_is_written_before_the_bit_that_makes_it_count(modem, mbps, code, board, configuration):
    bench = modem(board=board)
    assert bench.settings()["tx_rate_mbps"] is None
    assert matches(bench.driver.sample().readings, {"config_source": "pins", "io": None})
    bench.driver.apply({"tx_rate_mbps": mbps})
    bench.driver.apply({"tx_rate_mbps": mbps})
    assert bench.chip.written == [(0x0A, code), (0x01, configuration)]
    assert bench.settings()["tx_rate_mbps"] == mbps
    assert matches(bench.driver.sample().readings, {"config_source": "registers", **board})


def test_without_a_board_the_rate_is_refused_but_shown_once_it_counts(modem):
    bench = modem()
    with pytest.raises(Refused, match="board"):
        bench.driver.apply({"tx_rate_mbps": 36})
    bench.driver.port.write(0x0A, 0x11)
    assert bench.settings()["tx_rate_mbps"] is None
    bench.driver.port.write(0x01, 0x61)
    assert bench.settings()["tx_rate_mbps"] == 28


@pytest.mark.rig
@pytest.mark.parametrize("modem", ["i2c"], indirect=True)
@pytest.mark.parametrize(("model", "rates"), [("TW3801", [3, 4, 9, 11, None]), ("TW3811", [3, 4, None, None, None])])
def test_receive_rates(modem, model, rates):
    bench = modem(model)
    for code, mbps in zip([0x02, 0x04, 0x11, 0x13, 0x0C], rates, strict=True):
        bench.chip.reg[0x14] = code
        assert bench.driver.sample().readings["rx_rate_mbps"] == mbps


def test_an_error_count_is_cleared_started_and_waited_for(modem):
    bench = modem()
    assert bench.driver.sample().readings["rs_errors"] is None  # not the 0xFFFFFF of power-on
    assert matches(bench.run("count_errors"), {"rs_errors": 0, "rs_segments": 65536})
    assert bench.chip.written == [(0x27, 0), (0x27, 1)]


def test_errors_are_not_counted_without_a_link(modem):
    bench = modem()
    bench.cause("cut", {0x44: 0b00_1000})
    with pytest.raises(Refused, match="no data link"):
        bench.run("count_errors")
    assert bench.chip.written == []


def test_mdio_pulses_keep_the_phy_address(modem):
    bench = modem(address=0x1D, board={"phy_address": 0b101_01})
    bench.chip.phy_address = 0b101_01
    bench.driver.port.write(0x1E, 0x00)  # as at power-on
    bench.driver.apply({})
    assert bench.chip.written[1:] == [(0x1E, 0x50)]
    assert bench.run("mdio_write", register=4, value=0x0181) == {"register": 4, "value": 0x0181}
    write = [(0x20, 0x81), (0x21, 0x01), (0x1F, 4), (0x1E, 0x52), (0x1E, 0x50)]
    assert bench.chip.written[-8:] == [*write, (0x1F, 4), (0x1E, 0x51), (0x1E, 0x50)]


def test_an_mdio_command_bit_left_by_a_crash_is_cleared_first(modem):
    bench = modem()
    bench.driver.port.write(0x1E, 0x01)
    assert bench.run("mdio_read", register=2)["value"] == 0x0007
    assert bench.chip.written[1:5] == [(0x1E, 0x00), (0x1F, 2), (0x1E, 0x01), (0x1E, 0x00)]


@pytest.mark.parametrize("zero_reads", [1, 2, 3])
def test_a_bus_that_reads_zeros_for_a_moment_does_not_change_the_phy_address(modem, monkeypatch, zero_reads):
    bench = modem()
    bench.chip.phy_address = 0b001_00
    bench.driver.port.write(0x1E, 0x10)  # as a board's own controller may
    check_phy(bench)
    read, zeros = bench.driver.port.read, [0] * zero_reads
    with monkeypatch.context() as patch, pytest.raises(ChipError):
        patch.setattr(bench.driver.port, "read", lambda register: zeros.pop() if zeros else read(register))
        check_phy(bench)
    assert bench.register(0x1E) == 0x10


def test_a_phy_that_does_not_answer_is_refused_and_keeps_no_speed_alarm(modem):
    bench = modem()
    bench.driver.port.write(0x1E, 0x70)
    with pytest.raises(Refused, match="No PHY"):
        bench.run("mdio_read", register=1)
    assert "ethernet_speed" not in bench.driver.sample().alarms
    list(bench.driver.periodic_tasks[0].run())
    sample = bench.driver.sample()
    assert (sample.readings["phy"], sample.alarms["ethernet_speed"]) == (None, None)


def test_a_board_without_a_phy_never_blames_ethernet(modem):
    bench = modem(board={"io": "mac"})
    bench.cause("ethernet_down", {0x44: 0x00})
    sample = bench.driver.sample()
    assert (sample.readings["ethernet"], sample.alarms["ethernet_down"], sample.advice) == (None, None, "")
    with pytest.raises(Refused, match="needs a PHY"):
        bench.driver.action("mdio_read")


def check_phy(bench):
    """One run of the periodic task. Returns the seconds until the next."""
    task = bench.driver.periodic_tasks[0]
    if isinstance(outcome := task.run(), Generator):
        list(outcome)
    return task.interval


@pytest.mark.rig
@pytest.mark.parametrize("modem", ["i2c"], indirect=True)
@pytest.mark.parametrize(("register", "value"), [(0, 0x0100), (4, 0x0061), (5, 0x4061), (10, 0x0800)])
def test_a_wrong_ethernet_speed_is_seen_within_ten_seconds(modem, register, value):
    bench = modem()
    bench.chip.phy[1] = 0x796D  # a gigabit PHY, which has the most registers to watch
    bench.chip.phy[9] = 0x0200
    check_phy(bench)
    assert bench.driver.sample().readings["phy"]["speed_mbps"] == 100
    check_phy(bench)
    bench.chip.phy[register] = value
    seconds = 0
    while not bench.driver.sample().alarms["ethernet_speed"]:
        seconds += check_phy(bench)
        assert seconds < 9.5
