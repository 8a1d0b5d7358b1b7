"""Where a device's chip is."""

import json

from headend.chips.device import DeviceConfig
from headend.config.model import Config


def place_keys(device: DeviceConfig) -> dict[str, str]:
    """The keys of its table that say so, with their values as people write them."""
    lines = {key: f"{value:#04x}" if key == "address" else str(value) for key, value in device.places.items()}
    gpio = getattr(device, "gpio", None)
    return {"bus": device.bus, **({"gpio": gpio} if gpio else {}), **lines}


def spoken_place(device: DeviceConfig) -> str:
    return ", ".join(value if key == "bus" else f"{key} {value}" for key, value in place_keys(device).items())


def exact_places(config: Config) -> dict[str, str]:
    """By device, a text that changes whenever the config may mean another chip. It is stored in the journal."""
    buses = {
        name: [bus.backend, bus.device, bus.gpio, bus.decoder and bus.decoder.address]
        for name, bus in config.buses.items()
    }
    return {device: json.dumps([place_keys(each), *buses[each.bus]]) for device, each in config.devices.items()}
