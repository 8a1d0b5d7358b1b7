"""A bus that cannot carry its polls gets a warning. The loads are worked out by hand."""

import re

import pytest

from headend.config import config_warnings, parse_config


@pytest.mark.parametrize(
    ("bus", "count", "interval", "load"),
    [
        ({"type": "i2c"}, 4, 0.05, None),
        ({"type": "i2c"}, 4, 0.001, "178%"),  # 4 x (1006 + 3.4 for the PHY + 0.4 for counts) of 390 + 50 µs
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


@pytest.mark.parametrize("named_by", ["link", "node", "link on another machine"])
def test_the_channels_of_a_mux_count_as_one_wire(rig, named_by):
    def warnings(channels):
        buses = {f"ch{n}": {"type": "i2c", "device": str(path)} for n, path in enumerate(channels)}
        devices = {
            f"{bus}-{n}": {"model": "TW3811", "bus": bus, "address": 0x1C + n} for bus in buses for n in range(4)
        }
        return config_warnings(parse_config({"site": "s", "buses": buses, "devices": devices}))

    def channels(controller, buses, address=0x70):
        mux = rig.mux(controller, buses, address)
        folder = mux if named_by == "link" else rig.folder / "elsewhere" / mux.name
        return [rig.dev / f"i2c-{n}" if named_by == "node" else folder / f"channel-{n - buses[0]}" for n in buses]

    first, second, apart = channels(1, range(10, 14)), channels(1, range(14, 18), 0x71), channels(3, range(18, 22))
    (warning,) = warnings(first + second)
    assert "about 90% " in warning  # 32 x 29.8 accesses of 790 + 150 µs, with the mux's two writes
    assert "share the wires of i2c-1" in warning
    assert warnings(first + apart) == []


DECODER = {"address": [5, 6, 12, 13, 16, 19, 20, 21], "enable": 26}
EXPANDER = "/sys/bus/i2c/devices/1-0020"


def loads(bus, device, count, i2c=None, modems=0):
    buses = {"rack": {"type": "spi", "device": "/dev/spidev0.0", **bus}}
    buses |= {"modems": {"type": "i2c", "device": "/dev/i2c-1", **i2c}} if i2c is not None else {}
    devices = {f"cam{n}": {"model": "ISL59605", "bus": "rack", "select": n, **device} for n in range(count)}
    devices |= {f"ip{n}": {"model": "TW3811", "bus": "modems", "address": 0x1C + n} for n in range(modems)}
    warnings = config_warnings(parse_config({"site": "s", "buses": buses, "devices": devices}))
    return dict(re.findall(r"^buses\.(\w+): .* about (\d+%)", "\n".join(warnings), re.MULTILINE))


@pytest.mark.parametrize(
    ("bus", "device", "count", "load"),
    [
        ({"gpio": "other"}, {"poll_interval": 0.02}, 256, "96%"),  # 256 x 57 reads of 16 + 50 µs
        ({"decoder": DECODER}, {"poll_interval": 0.02}, 256, "108%"),  # and 8.3 µs for the address
        ({"decoder": DECODER}, {}, 256, None),
        ({}, {"gpio": EXPANDER, "poll_interval": 0.01}, 16, "148%"),  # 16 x 107 reads of 66 + 800 µs
        ({}, {"gpio": "/nowhere/dev/gpiochip3", "poll_interval": 0.01}, 16, "148%"),
        ({"gpio": "mcp23017"}, {"poll_interval": 0.01}, 16, "148%"),
        ({"gpio": "mcp23017"}, {"gpio": "pinctrl-rp1", "poll_interval": 0.01}, 16, None),
        ({"gpio": EXPANDER, "decoder": DECODER}, {}, 32, "109%"),  # 32 x 27 reads of 66 + 1200 µs
    ],
)
def test_a_select_costs_what_its_kind_does(bus, device, count, load):
    assert loads(bus, device, count).get("rack") == load


def test_an_expander_runs_at_the_clock_of_its_i2c_bus_and_fills_that_too(rig):
    fast = {"gpio": EXPANDER, "poll_interval": 0.01}
    assert loads({}, fast, 16, i2c={"speed_hz": 400_000}) == {}
    rig.expander(3, 0x20)  # known from sysfs alone
    both = loads({"gpio": f"{rig.dev}/gpiochip3"}, {"poll_interval": 0.01}, 16, i2c={}, modems=4)
    assert both == {"rack": "148%", "modems": "142%"}  # 137% of selects, and 4 x 29.8 accesses of 440 µs


def test_a_transmit_rate_is_warned_of_with_the_board_that_it_writes():
    device = {"model": "TW3801", "bus": "b", "address": 0x1C, "board": {"io": "mac"}, "settings": {"tx_rate_mbps": 36}}
    config = {"site": "s", "buses": {"b": {"type": "i2c", "backend": "sim"}}, "devices": {"d": device}}
    (warning,) = config_warnings(parse_config(config))
    assert "io = mac" in warning
    assert "cut the link for good" in warning
