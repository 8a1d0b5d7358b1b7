"""Decoders, a device's own GPIO chip, and the lines of a Raspberry Pi."""

import pytest

from headend.config import config_warnings, parse_config
from headend.support.errors import ConfigError

DECODER = {"address": [5, 6], "enable": 26}


def site(bus, *devices):
    tables = {f"cam{n}": {"model": "ISL59605", "bus": "rack", **device} for n, device in enumerate(devices)}
    bus = {"type": "spi", "device": "/dev/spidev0.0", "gpio": "pinctrl-rp1", **bus}
    return parse_config({"site": "s", "buses": {"rack": bus}, "devices": tables})


@pytest.mark.parametrize(
    ("decoder", "devices", "problem"),
    [
        (DECODER, [{"select": 4}], "devices.cam0.select: must be from 0 to 3"),
        (DECODER, [{"select": 3}] * 2, "devices.cam1.select: output 3 is taken by devices.cam0.select"),
        (DECODER, [{"select": 26, "gpio": "pinctrl-rp1"}], "line 26 is taken by buses.rack.decoder.enable"),
        (None, [{"select": 5, "gpio": "/dev/gpiochip3"}] * 2, "line 5 is taken by devices.cam0.select"),
        ({**DECODER, "enable": 6}, [], "buses.rack.decoder.enable: line 6 is taken by buses.rack.decoder.address"),
        ({**DECODER, "address": [5, 5]}, [], "buses.rack.decoder.address: line 5 is taken"),
        ({**DECODER, "address": []}, [{"select": 200}], "buses.rack.decoder.address: must be a list of one to eight"),
        ({**DECODER, "enable_active": "up"}, [], "buses.rack.decoder.enable_active: "),
        ({"address": [5]}, [], "buses.rack.decoder.enable: is missing. Add enable = 26"),
    ],
)
def test_a_mistake_gets_one_error(decoder, devices, problem):
    with pytest.raises(ConfigError) as failure:
        site({"decoder": decoder}, *devices)
    assert [problem in each for each in failure.value.problems] == [True]


def test_a_decoder_is_only_for_spi():
    with pytest.raises(ConfigError, match="decoder: is only for a bus of type spi"):
        site({"type": "i2c", "device": "/dev/i2c-1", "decoder": DECODER})


@pytest.mark.parametrize(
    ("bus", "device", "warning"),
    [
        ({}, {"select": 96}, "devices.cam0.select: pinctrl-rp1 has no line 96"),
        ({"gpio": "pinctrl-bcm2711"}, {"select": 37}, "not on a Raspberry Pi's header"),
        ({}, {"select": 8}, "used by SPI0"),
        ({}, {"select": 2}, "used by I2C1"),
        ({"decoder": {**DECODER, "enable": 10}}, {"select": 2}, "buses.rack.decoder.enable: line 10"),
        ({"gpio": "mcp23017"}, {"select": 9, "gpio": "pinctrl-rp1"}, "used by SPI0"),
        ({"device": "/dev/i2c-1"}, {"select": 17}, "buses.rack.device: /dev/i2c-1 is an I2C bus, and not an SPI bus"),
        ({}, {"select": 27}, None),
        ({}, {"select": 9, "gpio": "mcp23017"}, None),
    ],
)
def test_a_line_that_cannot_work_gets_a_warning(bus, device, warning):
    assert [warning in each for each in config_warnings(site(bus, device))] == [True] * bool(warning)


def test_a_pi_is_recognised_by_its_path_too(tmp_path):
    (node := tmp_path / "sys/bus/gpio/devices/gpiochip0/of_node").mkdir(parents=True)
    (node / "compatible").write_bytes(b"brcm,bcm2711-gpio\0")
    (warning,) = config_warnings(site({"gpio": f"{tmp_path}/dev/gpiochip0"}, {"select": 96}))
    assert "pinctrl-bcm2711 has no line 96" in warning
