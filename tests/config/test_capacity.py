"""A bus that cannot carry its polls gets a warning. The loads are worked out by hand."""

import pytest

from headend.config import config_warnings, parse_config


@pytest.mark.parametrize(
    ("bus", "count", "interval", "load"),
    [
        ({"type": "i2c"}, 4, 0.05, None),
        ({"type": "i2c"}, 4, 0.001, "177%"),  # 4 x 1008 reads of 390 + 50 µs
        ({"type": "i2c", "speed_hz": 400_000}, 4, 0.001, None),
        ({"type": "spi"}, 64, 0.02, None),
        ({"type": "spi", "speed_hz": 10_000}, 64, 0.02, "602%"),  # 64 x 57 reads of 1600 + 50 µs
    ],
)
def test_a_bus_that_is_asked_too_much(bus, count, interval, load):
    def device(n):
        place = {"model": "TW3801", "address": 0x1C + n} if bus["type"] == "i2c" else {"model": "ISL59605", "select": n}
        return {**place, "bus": "rack", "poll_interval": interval}

    devices = {f"cam{n}": device(n) for n in range(count)}
    warnings = config_warnings(
        parse_config({"site": "s", "buses": {"rack": {**bus, "backend": "sim"}}, "devices": devices})
    )
    assert [each.startswith("buses.rack:") and f"about {load} " in each for each in warnings] == [True] * bool(load)
