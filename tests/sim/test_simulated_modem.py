"""Expected values are read off the register listing of datasheet FN8283, and IEEE 802.3 clause 22."""

import pytest

from headend.support.errors import ChipError

LINK_UP, TRAINING, NO_CARRIER = 0x38, 0x18, 0x08
POWER_ON = {0x00: 0x80, 0x01: 0x60, 0x14: 0x04, 0x40: 0xFF, 0x41: 0xFF, 0x42: 0xFF, 0x44: LINK_UP}
POWER_ON |= dict.fromkeys((0x0A, 0x19, 0x1E, 0x1F, 0x20, 0x21, 0x22, 0x23, 0x26, 0x27, 0x43), 0x00)


@pytest.fixture
def chip(bench):
    return bench.chip("modem")


def mdio_read(chip, register, address_bits=0x00):
    for write in [(0x1F, register), (0x1E, address_bits | 1), (0x1E, address_bits)]:
        chip.write(*write)
    return chip.read(0x23) << 8 | chip.read(0x22)


def mdio_write(chip, register, value):
    for write in [(0x1F, register), (0x20, value & 0xFF), (0x21, value >> 8), (0x1E, 2), (0x1E, 0)]:
        chip.write(*write)


def count(chip):
    return [chip.read(register) for register in (0x40, 0x41, 0x42, 0x43)]


def test_starts_linked_with_the_power_on_registers(chip):
    assert chip.registers == POWER_ON


def test_a_tw3811_has_its_mode_bit_set_and_its_gain_at_0x30(bench):
    chip = bench.chip("modem", model="TW3811")
    chip.write(0x30, 0x7F)
    assert (chip.read(0x01), chip.read(0x30), chip.read(0x44), chip.faults) == (0x62, 0x7F, LINK_UP, [])
    chip.write(0x19, 0x7F)
    assert chip.faults == ["register that is not there, or read-only"]


@pytest.mark.parametrize(("fault", "status"), [("cut", NO_CARRIER), ("no_data_link", TRAINING), ("ethernet_down", 0)])
def test_a_lost_link_has_to_train_again(bench, chip, fault, status):
    getattr(chip, fault)()
    bench.wait(5)
    assert chip.read(0x44) == status
    chip.restore()
    bench.wait(0.29)
    assert chip.read(0x44) == TRAINING
    bench.wait(0.02)
    assert chip.read(0x44) == LINK_UP


def test_a_glitch_lasts_no_longer_than_asked(bench, chip):
    chip.glitch()
    bench.wait(0.11)
    assert chip.read(0x44) == NO_CARRIER
    bench.wait(0.02)
    assert chip.read(0x44) == LINK_UP


@pytest.mark.parametrize(("length", "status"), [("500 m", LINK_UP), ("501 m", TRAINING)])
def test_reach(bench, length, status):
    assert bench.chip("modem", cable={"length": length}).read(0x44) == status


@pytest.mark.parametrize(("control", "status"), [(0x1F, 0x30), (0x17, 0x10), (0x0F, 0), (0x07, 0), (0x1E, 0)])
def test_manual_control_overrules_the_ethernet_link(chip, control, status):
    chip.write(0x26, control)
    chip.ethernet_down()
    assert (chip.read(0x44), chip.faults) == (status, [])


def test_a_soft_reset_keeps_the_registers_and_a_brown_out_does_not(bench, chip):
    chip.write(0x19, 0x40)
    chip.write(0x00, 0x01)
    assert (chip.read(0x00), chip.read(0x44)) == (0x81, TRAINING)
    bench.wait(0.31)
    assert chip.registers == POWER_ON | {0x19: 0x40}
    chip.power_cycle()
    assert chip.registers == POWER_ON | {0x44: TRAINING}


@pytest.mark.parametrize(("code", "mbps"), [(0x0A, 21), (0x0C, 25), (0x11, 28), (0x13, 36)])
def test_the_rate_register_counts_once_the_straps_are_overridden(bench, chip, code, mbps):
    chip.write(0x0A, code)
    assert chip.tx_rate_mbps == 36
    chip.write(0x01, 0x61)
    assert chip.read(0x44) == (LINK_UP if mbps == 36 else TRAINING)
    bench.wait(0.31)
    assert (chip.tx_rate_mbps, chip.read(0x44), chip.faults) == (mbps, LINK_UP, [])


@pytest.mark.parametrize(("configuration", "status"), [(0x09, LINK_UP), (0x49, 0), (0x29, 0), (0x01, 0)])
def test_overriding_the_straps_needs_the_board_s_own_wiring(bench, configuration, status):
    chip = bench.chip("modem", board={"io": "mac", "interface": "rmii", "rmii_clock": "internal"})
    chip.write(0x0A, 0x13)
    chip.write(0x01, configuration)
    assert chip.read(0x44) == status


@pytest.mark.parametrize(
    ("register", "value", "rule"),
    [
        (0x01, 0x61, "register configuration with a reserved data rate"),
        (0x44, 0x00, "register that is not there, or read-only"),
        *[(*write, "reserved bits") for write in [(0x26, 0x19), (0x19, 0x80), (0x01, 0x78), (0x00, 0x02), (0x1E, 4)]],
    ],
)
def test_broken_rules_are_recorded(chip, register, value, rule):
    chip.write(register, value)
    assert chip.faults == [rule]


def test_an_error_count_takes_time_and_stays_until_cleared(bench, chip):
    chip.noise(0x012345)
    chip.write(0x27, 2)
    bench.wait(0.39)
    assert count(chip) == [0xFF, 0xFF, 0xFF, 0]
    bench.wait(0.02)
    chip.restore()
    chip.write(0x27, 1)
    bench.wait(1)
    assert count(chip) == [0x45, 0x23, 0x01, 1]
    chip.write(0x27, 0)
    assert count(chip) == [0xFF, 0xFF, 0xFF, 0]


def test_nothing_is_counted_without_a_link(bench, chip):
    chip.write(0x27, 1)
    chip.cut()
    bench.wait(10)
    assert count(chip) == [0xFF, 0xFF, 0xFF, 0]


def test_the_phy_is_a_lan8710_whose_link_bit_latches_low(chip):
    assert [mdio_read(chip, register) for register in range(6)] == [0x3100, 0x782D, 0x0007, 0xC0F1, 0x01E1, 0x45E1]
    chip.ethernet_down()
    chip.restore()
    assert [mdio_read(chip, 1) & 0x04 for _ in range(2)] == [0, 0x04]
    chip.ethernet_10()
    assert (mdio_read(chip, 5) & 0x01E0, chip.read(0x44) & 0x08) == (0x0060, 0x08)


def test_powering_the_phy_down_takes_the_link_with_it(chip):
    mdio_write(chip, 0, 0x3900)
    assert (mdio_read(chip, 0), chip.read(0x44)) == (0x3900, 0)
    mdio_write(chip, 0, 0x8000)
    assert (mdio_read(chip, 0), chip.read(0x44)) == (0x3100, TRAINING)


def test_after_a_brown_out_the_modem_must_be_told_where_its_phy_is(bench):
    chip = bench.chip("modem", address=0x1D, board={"phy_address": 0b10101})
    assert (chip.read(0x1E), chip.read(0x44)) == (0x50, LINK_UP)
    chip.power_cycle()
    assert (mdio_read(chip, 3), chip.read(0x44)) == (0xFFFF, 0)
    assert (mdio_read(chip, 3, 0x50), chip.read(0x44)) == (0xC0F1, TRAINING)


def test_a_board_wired_to_a_mac_has_no_phy(bench):
    chip = bench.chip("modem", board={"io": "mac"})
    assert (mdio_read(chip, 2), chip.read(0x44)) == (0xFFFF, LINK_UP)


def test_a_dead_modem_does_not_acknowledge(chip):
    chip.power_off()
    with pytest.raises(ChipError, match="0x1C"):
        chip.read(0x44)
    with pytest.raises(ChipError, match="0x1C"):
        chip.write(0x19, 1)
