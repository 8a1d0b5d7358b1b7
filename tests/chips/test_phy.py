"""The Ethernet PHY's state. Register values are from IEEE 802.3 clause 22."""

import pytest

from headend.chips import phy
from tests.support import matches

LAN8710 = {0: 0x3100, 1: 0x782D, 2: 0x0007, 3: 0xC0F1, 4: 0x01E1, 5: 0x45E1}


def describe(read):
    steps = phy.describe(read)
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value


@pytest.mark.parametrize(
    ("registers", "expected"),
    [
        ({}, {"name": "LAN8710", "link": True, "speed_mbps": 100, "duplex": "full"}),
        ({2: 0x0141, 3: 0x0CC2}, {"name": "88E1111"}),
        ({2: 0x0243, 3: 0x0C54}, {"name": "IP101A"}),
        ({2: 0x001C, 3: 0xC815}, {"name": "RTL8201EL"}),
        ({2: 0x001C, 3: 0xC816}, {"name": "0x001CC816"}),
        ({2: 0xFFFF, 3: 0xFFFF}, None),
        ({1: 0x7809}, {"link": False, "speed_mbps": None, "duplex": None}),
        ({5: 0x0081}, {"speed_mbps": 100, "duplex": "half"}),
        ({4: 0x0061}, {"speed_mbps": 10, "duplex": "full"}),
        ({0: 0x0000}, {"speed_mbps": 10, "duplex": "half"}),
        ({0: 0x2100, 5: 0}, {"speed_mbps": 100, "duplex": "full"}),
        ({1: 0x796D, 9: 0x0300, 10: 0x3C00}, {"speed_mbps": 1000, "duplex": "full"}),
    ],
)
def test_name_speed_and_duplex(registers, expected):
    assert matches(describe((LAN8710 | registers).get), expected)


def test_the_link_bit_latches_low():
    latched = [0x7829]
    assert describe(lambda register: latched.pop() if register == 1 and latched else LAN8710[register])["link"]
