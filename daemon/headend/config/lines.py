"""The GPIO lines that a config takes up, and what is known of their chips without opening them."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from headend.chips.device import DeviceConfig, SelectedConfig
from headend.config.model import BusConfig, Config, DecoderConfig
from headend.config.nodes import EXAMPLE_NODES, real_node

_PI_LINES = {"pinctrl-bcm2835": 54, "pinctrl-bcm2711": 58, "pinctrl-rp1": 54}
_PI_COMPATIBLE = {
    b"brcm,bcm2835-gpio": "pinctrl-bcm2835",
    b"brcm,bcm2711-gpio": "pinctrl-bcm2711",
    b"raspberrypi,rp1-gpio": "pinctrl-rp1",
}
_PI_HEADER_LINES = 28
_PI_I2C = {"I2C0, for a HAT's ID chip": (0, 1), "I2C1": (2, 3)}
_PI_SPI = {"0": (7, 8, 9, 10, 11), "1": (18, 19, 20, 21)}
_I2C_DEVICE = re.compile(r"(\d+)-00[0-7][0-9a-f]")  # an adapter's number and an address
_I2C_EXPANDER = re.compile(r"(mcp230|pca|tca|pcf)\w+")


class UsedLine(NamedTuple):
    key: tuple[str, ...]
    bus: BusConfig
    chip: str
    line: int


def own_gpio(device: DeviceConfig) -> str | None:
    return device.gpio if isinstance(device, SelectedConfig) else None


def gpio_of(device: DeviceConfig, bus: BusConfig) -> str:
    return own_gpio(device) or (bus.gpio if bus.type == "spi" else bus.device or bus.gpio)


def decoder_of(device: DeviceConfig, bus: BusConfig) -> DecoderConfig | None:
    """A device that names a GPIO chip has a line of its own, even on a bus with a decoder."""
    return None if own_gpio(device) else bus.decoder


def used_lines(config: Config) -> Iterator[UsedLine]:
    for name, bus in config.buses.items():
        if decoder := bus.decoder:
            for key, line in (*(("address", each) for each in decoder.address), ("enable", decoder.enable)):
                yield UsedLine(("buses", name, "decoder", key), bus, bus.gpio, line)
    for name, device in config.devices.items():
        if device.bus in config.buses and (bus := config.buses[device.bus]).type != "i2c":
            for key, line in {} if decoder_of(device, bus) else device.places.items():
                yield UsedLine(("devices", name, *key.split(".")), bus, gpio_of(device, bus), line)


def expander_bus(chip: str, bus: BusConfig) -> str | None:
    """If the chip is an I2C expander: the node of its I2C bus, which is a Raspberry Pi's where it is unknown."""
    in_sysfs = _in_sysfs(chip)
    for name in (in_sysfs.parent.name, Path(chip).name):
        if found := _I2C_DEVICE.fullmatch(name):
            return f"/dev/i2c-{found[1]}"
    # On a machine other than the site's, a further chip beside the bus's own is most likely one.
    is_further = chip != bus.gpio and in_sysfs.name != "gpiochip0" and not _pi_label(chip)
    is_unknown = not os.path.exists(in_sysfs)  # noqa: PTH110 (never raises)
    return EXAMPLE_NODES["i2c"] if _I2C_EXPANDER.fullmatch(chip.casefold()) or (is_further and is_unknown) else None


def pi_warnings(config: Config) -> Iterator[str]:
    reserved = {line: user for user, lines in _PI_I2C.items() for line in lines}
    for bus in (each for each in config.buses.values() if each.type == "spi"):
        if number := re.search(r"spidev(\d+)\.", real_node(bus.device or EXAMPLE_NODES["spi"])):
            reserved |= dict.fromkeys(_PI_SPI.get(number[1], ()), f"SPI{number[1]}")
    used = list(used_lines(config))
    labels = {chip: _pi_label(chip) for chip in {each.chip for each in used}}
    for key, _, chip, line in used:
        if (label := labels[chip]) is None:
            continue
        if line >= _PI_LINES[label]:
            mistake = f"{label} has no line {line}. Give a GPIO number from the header, or use a decoder or an expander"
        elif line >= _PI_HEADER_LINES:
            mistake = f"line {line} of {label} is not on a Raspberry Pi's header. Give the GPIO number, not the pin's"
        elif line in reserved:
            mistake = f"line {line} of {label} is used by {reserved[line]}. Use another line"
        else:
            continue
        yield f"{'.'.join(key)}: {mistake}."


def _pi_label(chip: str) -> str | None:
    if chip.casefold() in _PI_LINES:
        return chip.casefold()
    with suppress(OSError):
        return _PI_COMPATIBLE.get((_in_sysfs(chip) / "of_node/compatible").read_bytes().partition(b"\0")[0])
    return None


def _in_sysfs(chip: str) -> Path:
    node = Path(real_node(str("/dev" / Path(chip))))
    return Path(os.path.realpath(node.parent.parent / "sys/bus/gpio/devices" / node.name))
