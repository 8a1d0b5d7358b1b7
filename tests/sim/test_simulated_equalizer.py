"""Expected values are read off the register listing of datasheet FN6739."""

import pytest

from headend.chips.port import RELEASE

LOCKED, ACQUIRING, NO_SIGNAL, LOCKED_WITHOUT_SIGNAL = 0x2F, 0x0F, 0x00, 0x2E
POWER_ON = {0x00: 0x31, 0x01: LOCKED, 0x02: 0x00, 0x03: 0x20, 0x04: 0x00, 0x05: 0x00}
LOCKED_PIN, COLOR_PIN, INVERT_PIN = 5, 6, 7


@pytest.fixture
def chip(bench):
    return bench.chip("equalizer")


def test_starts_settled_and_a_brown_out_brings_back_the_defaults(bench, chip):
    assert chip.registers == POWER_ON
    for register, value in {2: 0x3F, 3: 0x00, 4: 0x30, 5: 0x1A}.items():
        chip.write(register, value)
        assert chip.read(register) == value
    chip.power_cycle()
    assert chip.registers == POWER_ON | {1: ACQUIRING}
    bench.wait(0.31)
    assert (chip.registers, chip.faults) == (POWER_ON, [])


@pytest.mark.parametrize("mode", [0b00, 0b01])
def test_a_returning_signal_takes_time_to_acquire(bench, chip, mode):
    chip.write(5, mode)
    assert chip.read(1) == LOCKED
    chip.cut()
    bench.wait(5)
    assert chip.read(1) == NO_SIGNAL
    chip.restore()
    bench.wait(0.29)
    assert chip.read(1) == ACQUIRING
    bench.wait(0.02)
    assert (chip.read(1), chip.read(5)) == (LOCKED, mode)


@pytest.mark.parametrize(("seconds", "status"), [(0.0009, LOCKED), (0.0011, ACQUIRING)])
def test_lock_until_signal_loss_ignores_a_drop_under_a_millisecond(bench, chip, seconds, status):
    chip.write(5, 0b01)
    chip.glitch(seconds)
    bench.wait(0.1)
    assert chip.read(1) == status


def test_acquisition_runs_from_the_end_of_a_glitch_that_nobody_read(bench, chip):
    chip.glitch()
    bench.wait(0.11)
    assert chip.read(1) == NO_SIGNAL
    bench.wait(0.32)
    assert chip.read(1) == LOCKED


def test_lock_until_reset_holds_until_mode_00_and_back(bench, chip):
    chip.write(5, 0b10)
    chip.cut()
    bench.wait(5)
    assert chip.read(1) == LOCKED_WITHOUT_SIGNAL
    chip.restore()
    chip.length("2000 ft")
    for register, value in [(4, 0xC0), (4, 0x00), (5, 0b10)]:  # on SPI, toggling INVERT is no reset
        chip.write(register, value)
    assert chip.read(1) == LOCKED
    chip.write(5, 0b00)
    chip.write(5, 0b10)
    assert chip.read(1) == ACQUIRING
    bench.wait(0.31)
    assert chip.read(1) == LOCKED


@pytest.mark.parametrize(("mode", "status"), [(0b00, ACQUIRING), (0b01, LOCKED), (0b10, LOCKED)])
def test_noise_unsettles_continuous_mode_only(bench, chip, mode, status):
    chip.noise()
    chip.write(5, mode)
    bench.wait(10)
    assert chip.read(1) == status


def test_manual_mode_does_not_settle_but_shows_a_cut(bench, chip):
    chip.write(5, 0b11)
    bench.wait(10)
    assert chip.read(1) == ACQUIRING
    chip.cut()
    assert chip.read(1) == NO_SIGNAL


@pytest.mark.parametrize(
    ("overrides", "status"),
    [(0x0C, 0x0D), (0x08, LOCKED), (0x04, LOCKED), (0xC0, 0x2B), (0x80, LOCKED), (0x40, LOCKED)],
)
def test_an_override_value_counts_only_with_its_select_bit(chip, overrides, status):
    chip.write(4, overrides)
    assert chip.read(1) == status


def test_freeze_keeps_the_state_that_it_finds(bench, chip):
    chip.write(4, 0x03)
    chip.noise()
    assert chip.read(1) == LOCKED
    chip.write(4, 0x01)
    chip.write(4, 0x03)
    chip.restore()
    bench.wait(10)
    assert chip.read(1) == ACQUIRING


@pytest.mark.parametrize(("fault", "status"), [("swap_pair", 0x2B), ("monochrome", 0x27), ("overload", 0x3F)])
def test_each_fault_moves_its_own_status_bit(chip, fault, status):
    getattr(chip, fault)()
    assert chip.read(1) == status
    chip.restore()
    assert chip.read(1) == LOCKED


@pytest.mark.parametrize(("length", "status"), [("4800 ft", 0x27), ("4801 ft", 0x0D)])
def test_long_monochrome_video_has_invalid_indicators(bench, length, status):
    chip = bench.chip("equalizer", cable={"length": length}, monochrome=True)
    assert chip.read(1) == status
    chip.color()
    assert chip.read(1) == LOCKED


@pytest.mark.parametrize(
    ("model", "cable", "reach"),
    [
        *[(f"ISL5960{n}", "cat5", feet) for n, feet in enumerate((1000, 2000, 3000, 4000, 5300), 1)],
        *[(f"ISL5960{n}", "rg59", feet) for n, feet in enumerate((1000, 4000, 6000, 6000, 6000), 1)],
        *[("ISL59605", *row) for row in [("cat6", 5600), ("cat3", 3000), ("cat5_cca", 2000), ("rg59_ccs", 1500)]],
        ("ISL59602", "cat3", 1132),
    ],
)
def test_a_cable_past_the_reach_never_settles(bench, model, cable, reach):
    chip = bench.chip("equalizer", model=model, cable={"type": cable, "length": f"{reach + 1} ft"})
    bench.wait(100)
    assert chip.read(1) & 0x23 == 0x01
    chip.length(reach)
    bench.wait(0.31)
    assert chip.read(1) == LOCKED


@pytest.mark.parametrize(("floats", "byte"), [("low", 0x00), ("high", 0xFF)])
def test_a_dead_chip_leaves_the_data_line_floating(chip, floats, byte):
    chip.power_off(floats)
    chip.write(5, 1)
    assert [chip.read(register) for register in range(6)] == [byte] * 6
    chip.restore()
    assert (chip.read(0), chip.read(5), chip.written) == (0x31, 0, [])


@pytest.mark.parametrize(
    ("register", "value", "rule"),
    [(1, 0, "read-only"), (6, 0, "not there"), (2, 0x40, "reserved"), (5, 0x20, "reserved"), (5, 4, "noise filter")],
)
def test_broken_rules_are_recorded(bench, register, value, rule):
    chip = bench.chip("equalizer", model="ISL59603")
    chip.write(register, value)
    (fault,) = chip.faults
    assert rule in fault


def test_stand_alone_pins(bench):
    chip = bench.chip("standalone")

    def pins():
        return [chip.read(line) for line in (LOCKED_PIN, COLOR_PIN, INVERT_PIN)]

    assert pins() == [1, 1, 0]
    chip.swap_pair()
    chip.monochrome()
    assert pins() == [1, 0, 1]
    chip.cut()
    assert chip.read(LOCKED_PIN) == 0
    chip.power_off("high")
    assert pins() == [1, 1, 1]


@pytest.mark.parametrize(
    ("level", "seconds", "locked", "faults"),
    [(1, 0.001, 0, []), (1, 0.0009, 1, ["INVERT pulse shorter than 1 ms"]), (0, 0.002, 1, [])],
)
def test_only_a_millisecond_toggle_of_invert_re_equalizes(bench, level, seconds, locked, faults):
    chip = bench.chip("standalone")
    chip.write(INVERT_PIN, level)
    bench.wait(seconds)
    assert chip.read(INVERT_PIN) == level
    chip.write(INVERT_PIN, RELEASE)
    assert (chip.read(LOCKED_PIN), chip.read(INVERT_PIN), chip.faults) == (locked, 0, faults)
    bench.wait(0.31)
    assert chip.read(LOCKED_PIN) == 1


def test_a_board_with_freeze_tied_to_locked_cannot_show_a_loss(bench):
    chip = bench.chip("standalone")
    chip.tie_freeze_to_locked()
    chip.cut()
    bench.wait(10)
    assert chip.read(LOCKED_PIN) == 1
