"""The declared fields cover each bit that the register listings do not call reserved, once, and no other."""

import pytest

ISL5960X = {0x00: 0xFF, 0x01: 0x3F, 0x02: 0x3F, 0x03: 0x3F, 0x04: 0xFF, 0x05: 0x1F}
TW3801 = {
    0x00: 0b1110_0001,
    0x01: 0b0111_1011,
    0x0A: 0x1F,
    0x14: 0x1F,
    0x19: 0x7F,
    0x1E: 0b0111_0011,
    0x1F: 0x1F,
    **dict.fromkeys((0x20, 0x21, 0x22, 0x23, 0x27, 0x40, 0x41, 0x42), 0xFF),
    0x26: 0b0001_1001,
    0x43: 0x01,
    0x44: 0b0011_1000,
}


def check(bench, listing, at_power_on):
    covered = {}
    for bits in bench.driver.fields():
        assert not covered.get(bits.register, 0) & bits.mask, f"{bits} overlaps another field"
        covered[bits.register] = covered.get(bits.register, 0) | bits.mask
    assert covered == listing
    dump = {int(address, 16): int(each["value"], 16) for address, each in bench.run("registers")["registers"].items()}
    assert dump.keys() == listing.keys()
    assert at_power_on.items() <= dump.items()
    assert bench.chip.written == []


def test_the_equalizers_listing(equalizer):
    check(equalizer(), ISL5960X, {0x00: 0x31, 0x02: 0x00, 0x03: 0x20, 0x04: 0x00, 0x05: 0x00})


@pytest.mark.parametrize("keys", [{}, {"board": {"io": "phy"}}, {"board": {"io": "mac"}}], ids=str)
def test_the_modems_listing(modem, keys):
    check(modem(**keys), TW3801, {0x00: 0x80, 0x01: 0x60, 0x0A: 0x00, 0x26: 0x00, 0x40: 0xFF, 0x43: 0x00})
