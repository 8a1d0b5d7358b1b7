"""The EL9115's one-byte word, 0ccddddd."""

import pytest

from headend.chips.deskew import Deskew
from headend.chips.registry import driver_for
from headend.config import parse_config


@pytest.mark.parametrize(
    ("settings", "word"), [({"red_ns": 0}, 0x20), ({"green_ns": 50}, 0x59), ({"blue_ns": 62}, 0x7F)]
)
def test_the_word(settings, word):
    buses = {"bus": {"type": "spi", "backend": "sim"}}
    devices = {"kvm": {"model": "EL9115", "bus": "bus", "select": 0}}
    driver = driver_for(parse_config({"site": "bench", "buses": buses, "devices": devices}).devices["kvm"])
    assert [Deskew.framing.write_frame(*write) for write in driver.writes(settings, {})] == [bytes([word])]
