"""The ISL5960x driver. Register values are from the register listing of datasheet FN6739."""

import pytest

from headend.chips.driver import Signal
from headend.errors import ChipError, Refused, WrongChip
from tests.support import matches

STATUSES = [  # the simulator's fault, register 0x01, and what it means
    ("restore", 0b10_1111, Signal.GOOD, {"polarity": "nominal", "color": True, "overload": False, "revision": 1}),
    ("swap_pair", 0b10_1011, Signal.GOOD, {"polarity": "inverted", "color": True}),
    ("monochrome", 0b10_0111, Signal.GOOD, {"polarity": "nominal", "color": False}),
    ("overload", 0b11_1111, Signal.GOOD, {"overload": True}),
    ("noise", 0b00_1111, Signal.UNSETTLED, {"dll_locked": True, "settled": False, "polarity": None}),
    ("cut", 0b00_0000, Signal.NO_SIGNAL, {"signal_present": False, "polarity": None, "color": None}),
]

SETTINGS = [  # the settings, and the writes that they take from power-on
    ({"mode": "continuous"}, []),
    ({"mode": "lock_until_signal_loss"}, [(0x05, 0b01)]),
    ({"mode": "lock_until_reset"}, [(0x05, 0b10)]),
    ({"mode": "manual"}, [(0x05, 0b11)]),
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
    assert bench.driver.sample().signal is Signal.NO_SIGNAL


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


def test_a_frozen_chip_is_not_reequalized(equalizer):
    bench = equalizer()
    bench.driver.port.write(0x04, 0b11)
    with pytest.raises(Refused, match="frozen"):
        bench.run("reequalize")
    assert bench.chip.written == [(0x04, 0b11)]
