"""Chips on the rig, together with the config tables that describe them."""

from tests.support.waiting import wait_for

QUICK = {"poll_interval": 0.02, "lock_after": 0.1, "flap_count": 1000}


class Rack:
    """Each method adds a chip and returns it. Other keywords go into the device's table, and None leaves a key out."""

    def __init__(self, rig, defaults=QUICK):
        self.rig, self.defaults = rig, defaults
        self.buses, self.devices = {}, {}

    def equalizer(self, device, *, bus=0, select=None, gpio=None, wiring="3-wire", model="ISL59605", **keys):
        return self.rig.equalizer(bus, self._on_spi(device, bus, select, gpio, wiring, model, keys), gpio)

    def deskew(self, device, *, bus=0, select=None, gpio=None, wiring="3-wire", model="EL9115", **keys):
        return self.rig.delay_line(bus, self._on_spi(device, bus, select, gpio, wiring, model, keys), gpio)

    def decoder(self, *, bus=0, address=(5, 6, 12, 13, 16, 19, 20, 21), enable=26, wiring="3-wire", **keys):
        """The chips that are added to the bus from now on are behind it, unless they name a `gpio` by its number."""
        self._spi_bus(bus, wiring)["decoder"] = {"address": address, "enable": enable, **keys}
        self.rig.decoder(bus, address, enable, **keys)

    def standalone(self, device, *, pins, bus=2, model="ISL59605", **keys):
        """Returns the levels of the bus's input lines, with LOCKED and COLOR high."""
        name, levels = f"gpio{bus}", self.rig.pins(bus)
        self.buses.setdefault(name, {"type": "gpio", "device": f"{self.rig.dev}/gpiochip{bus}"})
        self.devices[device] = {"model": model, "bus": name, "pins": pins, **self.defaults, **keys}
        for pin, line in pins.items():
            levels[line] = pin != "invert"
        return levels

    def modem(self, device, *, bus=1, address=None, model="TW3801", **keys):
        name = f"i2c{bus}"
        self.buses.setdefault(name, {"type": "i2c", "device": f"{self.rig.dev}/i2c-{bus}"})
        address = self._unused(name, "address", range(0x1C, 0x20)) if address is None else address
        self.devices[device] = {"model": model, "bus": name, "address": address, **self.defaults, **keys}
        return self.rig.modem(bus, address, receiver=model == "TW3811")

    def _spi_bus(self, bus, wiring):
        name, dev = f"spi{bus}", self.rig.dev
        table = {"type": "spi", "device": f"{dev}/spidev{bus}.0", "gpio": f"{dev}/gpiochip{bus}", "wiring": wiring}
        self.buses.setdefault(name, table)
        self.rig.spi[bus].no_3wire = self.buses[name]["wiring"] == "4-wire"  # as on a Raspberry Pi 5
        return self.buses[name]

    def _on_spi(self, device, bus, select, gpio, wiring, model, keys):
        name, count = f"spi{bus}", 256 if "decoder" in self._spi_bus(bus, wiring) else 64
        select = self._unused(name, "select", range(count)) if select is None else select
        keys = keys if gpio is None else {"gpio": f"{self.rig.dev}/gpiochip{gpio}", **keys}
        self.devices[device] = {"model": model, "bus": name, "select": select, **self.defaults, **keys}
        return select

    def _unused(self, bus, key, places):
        used = {device.get(key) for device in self.devices.values() if device["bus"] == bus}
        return next(place for place in places if place not in used)


def wait_polls(chip, reads=20):
    """Waits until a rig chip has been read this many times more: the way to let the daemon see that nothing changed."""
    goal = chip.reads + reads
    wait_for(lambda: chip.reads >= goal, f"{reads} more reads of the chip")
