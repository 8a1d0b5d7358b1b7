"""Whether a bus can carry the polls that its devices ask for."""

from collections import defaultdict

from headend.chips.registry import driver_for
from headend.config import i2c
from headend.config.model import BusConfig, Config

# SPI: an address byte and a data byte. I2C: four bytes with their acknowledges, two starts and a stop.
BITS_PER_READ = {"spi": 16, "i2c": 39}
BITS_PER_MUX_WRITE = 20
KERNEL_SECONDS_PER_READ = 50e-6  # an assumption: it has not been measured on a real controller
FULL = 0.8  # commands and a burst of changes need the rest


def capacity_warnings(config: Config) -> list[str]:
    accesses: dict[str, float] = defaultdict(float)
    for device in config.devices.values():
        accesses[device.bus] += driver_for(device).accesses_per_second()
    wires: dict[tuple[str, str], list[BusConfig]] = defaultdict(list)
    for bus in (config.buses[name] for name, rate in accesses.items() if rate):
        wires[("i2c", _route(bus).controller) if _route(bus).controller else ("bus", bus.name)].append(bus)
    found = []
    for (_, wire), buses in wires.items():
        load = sum(accesses[bus.name] * _seconds_per_access(bus) for bus in buses)
        if load > FULL:
            names = ", ".join(bus.name for bus in buses)
            shared = f" These buses share the wires of {wire}, and count as one." if len(buses) > 1 else ""
            found.append(
                f"buses.{names}: its devices' poll intervals ask for {sum(accesses[bus.name] for bus in buses):.0f}"
                f" register accesses a second, about {load:.0%} of what it can carry at {buses[0].clock_hz} Hz, so"
                f" polls will be late.{shared} Lengthen poll_interval, raise the bus's clock (speed_hz), or spread the"
                " devices over more controllers."
            )
    return found


def _route(bus: BusConfig) -> i2c.Route:
    return i2c.route(bus.device) if bus.type == "i2c" and bus.device else i2c.Route("", [])


def _seconds_per_access(bus: BusConfig) -> float:
    """A mux that disconnects when idle is written before and after each access."""
    mux_writes = 2 * len(_route(bus).muxes)
    bits = BITS_PER_READ[bus.type] + mux_writes * BITS_PER_MUX_WRITE
    return bits / bus.clock_hz + (1 + mux_writes) * KERNEL_SECONDS_PER_READ
