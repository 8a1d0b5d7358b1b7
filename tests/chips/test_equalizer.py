"""The ISL5960x driver. Register values are from the register listing of datasheet FN6739."""

import pytest

from headend.chips.driver import Signal
from headend.chips.equalizer import NO_SIGNAL, UNSETTLED
from headend.support.errors import ChipError, Refused, WrongChip
from tests.support import matches

STATUSES = [  # the simulator's fault, register 0x01, and what it means
    ("restore", 0b10_1111, Signal.GOOD, {"polarity": "nominal", "color": True, "overload": False, "revision": 1}),
    ("swap_pair", 0b10_1011, Signal.GOOD, {"polarity": "inverted", "color": True}),
    ("monochrome", 0b10_0111, Signal.GOOD, {"polarity": "nominal", "color": False}),
    ("overload", 0b11_1111, Signal.GOOD, {"overload": True}),
    ("noise", 0b00_1111, UNSETTLED, {"dll_locked": True, "settled": False, "polarity": None}),
    ("cut", 0b00_0000, NO_SIGNAL, {"signal_present": False, "polarity": None, "color": None}),
]

SETTINGS = [  # the settings, and the writes that they take from power-on
    ({"mode": "continuous"}, []),
    ({"mode": "lock_until_signal_loss"}, [(0x05, 0b01)]),
    ({"mode": "lock_until_reset"}, [(0x05, 0b10)]),
    ({"mode": "manual"}, [(0x05, 0b11)]),
    ({"noise_filter": "min"}, [(0x05, 0b01_00)]),
    ({"noise_filter": "max"}, [(0x05, 0b10_00)]),
    ({"manual_length_ft": 84}, [(0x02, 0x01)]),
    ({"manual_length_ft": 5292}, [(0x02, 0x3F)]),
    ({"manual_cable": "steel_coax", "manual_length_ft": 1200}, [(0x02, 0x14), (0x05, 0b1_00_00)]),
    ({"manual_gain_db": 0}, []),
    ({"manual_gain_db": 3}, [(0x03, 0x00)]),
    ({"manual_gain_db": 1.5}, [(0x03, 0x10)]),
    ({"manual_gain_db": -3}, [(0x03, 0x3F)]),
    ({"freeze": "on"}, [(0x04, 0x03)]),
    ({"freeze": "off"}, [(0x04, 0x01)]),
    ({"eq_disable": "on"}, [(0x04, 0x0C)]),
    ({"eq_disable": "off"}, [(0x04, 0x04)]),
    ({"force_color": "on"}, [(0x04, 0x30)]),
    ({"force_color": "off"}, [(0x04, 0x10)]),
    ({"force_invert": "on"}, [(0x04, 0xC0)]),
    ({"force_invert": "off"}, [(0x04, 0x40)]),
    # The mode goes last, so that manual mode begins with its length and gain in place.
    ({"mode": "manual", "manual_gain_db": 3, "manual_length_ft": 840}, [(0x02, 0x0A), (0x03, 0x00), (0x05, 0b11)]),
    # Only a freeze comes after it.
    ({"freeze": "on", "mode": "manual", "manual_length_ft": 840}, [(0x02, 0x0A), (0x05, 0b11), (0x04, 0x03)]),
    ({"freeze": "off", "mode": "lock_until_reset"}, [(0x04, 0x01), (0x05, 0b10)]),
]


@pytest.mark.parametrize(("fault", "status", "signal", "readings"), STATUSES, ids=[row[0] for row in STATUSES])
def test_status(equalizer, fault, status, signal, readings):
    bench = equalizer()
    bench.cause(fault, {0x01: status})
    sample = bench.driver.sample()
    assert (bench.driver.poll(), sample.status, sample.signal) == (status, status, signal)
    assert matches(sample.readings, readings), sample.readings
    assert bool(sample.alarms["overload"]) == (fault == "overload")
    assert bench.chip.written == []


def test_a_cut_is_seen_in_lock_until_reset_although_the_lock_bits_stay_up(equalizer):
    bench = equalizer()
    bench.driver.apply({"mode": "lock_until_reset"})
    bench.cause("cut", {0x01: 0b10_1110})
    assert bench.driver.sample().signal is NO_SIGNAL


@pytest.mark.parametrize("floats", ["low", "high"])
def test_a_dead_chip_is_unreachable_whichever_way_its_data_line_floats(equalizer, floats):
    bench = equalizer()
    bench.power_off(floats)
    for attempt in (bench.driver.sample, bench.driver.reequalize, lambda: bench.driver.apply({"mode": "manual"})):
        with pytest.raises(ChipError) as raised:
            attempt()
        assert raised.value.reason == "unreachable"


@pytest.mark.parametrize("reads_survived", range(1, 7))
def test_a_chip_that_dies_during_a_sample_gives_no_sample(equalizer, reads_survived):
    bench = equalizer()
    port, reads = bench.driver.port, []

    class DyingPort:
        close = port.close

        def read(self, register):
            if len(reads) == reads_survived:
                bench.power_off()
            reads.append(register)
            return port.read(register)

    bench.driver.port = DyingPort()
    with pytest.raises(ChipError):
        bench.driver.sample()


@pytest.mark.rig
@pytest.mark.parametrize("equalizer", ["3-wire", "4-wire"], indirect=True)  # a simulated chip's ID is always right
def test_the_id_may_have_any_revision_but_no_other_family(equalizer):
    bench = equalizer()
    for identity, revision in [(0x30, 0), (0x3F, 15)]:
        bench.chip.reg[0x00] = identity
        assert bench.driver.sample().readings["revision"] == revision
    for identity, said in [(0x18, "one bit late"), (0x98, "one bit late"), (0x21, "0x21"), (0xB1, "0xB1")]:
        bench.chip.reg[0x00] = identity
        with pytest.raises(WrongChip, match=said):
            bench.driver.sample()


@pytest.mark.parametrize(("settings", "writes"), SETTINGS, ids=[str(row[0]) for row in SETTINGS])
def test_a_setting_is_written_once_and_reads_back(equalizer, settings, writes):
    bench = equalizer()
    bench.driver.apply(settings)
    bench.driver.apply(settings)
    assert bench.chip.written == writes
    assert matches(bench.settings(), settings)


def test_a_mode_leaves_the_rest_of_its_register_alone(equalizer):
    bench = equalizer()
    bench.driver.port.write(0x05, 0b1_11_01)
    bench.driver.apply({"mode": "lock_until_reset"})
    assert bench.register(0x05) == 0b1_11_10


@pytest.mark.parametrize("control", [0b0_00_01, 0b1_01_10])
def test_reequalize_is_mode_00_and_then_the_mode_that_was_set(equalizer, control):
    bench = equalizer()
    bench.driver.port.write(0x05, control)
    bench.run("reequalize")
    assert bench.chip.written[1:] == [(0x05, control & 0b1_11_00), (0x05, control)]


@pytest.mark.parametrize("control", [0b00, 0b11])
def test_reequalize_writes_nothing_in_a_mode_without_a_lock(equalizer, control):
    bench = equalizer()
    bench.driver.port.write(0x05, control)
    assert "no lock to release" in bench.run("reequalize")["warnings"][0]
    assert bench.chip.written == [(0x05, control)]


def test_a_frozen_chip_is_not_reequalized(equalizer):
    bench = equalizer()
    bench.driver.port.write(0x04, 0b11)
    with pytest.raises(Refused, match="frozen"):
        bench.run("reequalize")
    assert bench.chip.written == [(0x04, 0b11)]


def test_codes_that_are_never_written_are_understood_and_left_alone(equalizer):
    bench = equalizer()
    found = [(0x02, 0x30), (0x04, 0b10_10_10_10), (0x05, 0b1_11_00)]
    for register, value in found:
        bench.driver.port.write(register, value)
    meant = {"manual_length_ft": 1200, "noise_filter": "max", "freeze": "pin", "force_invert": "pin"}
    assert matches(bench.settings(), meant)
    bench.driver.apply(meant)
    assert bench.chip.written == found


def test_what_the_chip_cannot_do_is_refused(equalizer):
    bench = equalizer("ISL59604")
    for settings, said in [
        ({"noise_filter": "min"}, "only on the ISL59605"),
        ({"manual_length_ft": 5301}, "5300"),
        ({"manual_cable": "steel_coax", "manual_length_ft": 1201}, "1200"),
        ({"mode": "manual", "manual_gain_db": -3.1}, "-3 to 3"),
    ]:
        with pytest.raises(Refused, match=said):
            bench.driver.apply(settings)
    assert bench.chip.written == []


def test_polarity_is_unknown_while_inversion_is_forced(equalizer):
    bench = equalizer()
    bench.driver.apply({"force_invert": "on"})
    assert bench.driver.sample().readings["polarity"] is None


def test_a_loss_names_a_disabled_equalizer(equalizer):
    bench = equalizer()
    bench.driver.apply({"eq_disable": "on"})
    bench.cause("cut", {0x01: 0x00})
    assert "eq_disable" in bench.driver.sample().advice


@pytest.mark.parametrize("length", ["1000 ft", "5000 ft"])
def test_freeze_waits_for_the_settled_bit(equalizer, length):
    bench = equalizer(cable={"length": length})
    assert bench.driver.deferred_settings({"freeze": "on"}, bench.driver.sample()) == set()
    bench.cause("noise", {0x01: 0b00_1111})
    assert bench.driver.deferred_settings({"freeze": "on"}, bench.driver.sample()) == {"freeze"}
