"""Whether a bus can carry the polls that its devices ask for."""

from collections import Counter

from headend.chips.device import LONGEST_POLL_INTERVAL
from headend.chips.registry import driver_type
from headend.config.model import Config

# SPI: an address byte and a data byte. I2C: four bytes with their acknowledges, two starts and a stop.
BITS_PER_READ = {"spi": 16, "i2c": 39}
KERNEL_SECONDS_PER_READ = 50e-6  # an assumption: it has not been measured on a real controller
FULL = 0.8  # commands, error counts and a storm of changes need the rest


def capacity_warnings(config: Config) -> list[str]:
    reads_per_second: Counter[str] = Counter()
    for device in config.devices.values():
        if per_sample := driver_type(device).reads_per_sample:
            reads_per_second[device.bus] += round(1 / min(device.poll_interval, LONGEST_POLL_INTERVAL)) + per_sample
    found = []
    for name, reads in reads_per_second.items():
        bus = config.buses[name]
        load = reads * (BITS_PER_READ[bus.type] / bus.clock_hz + KERNEL_SECONDS_PER_READ)
        if load > FULL:
            found.append(
                f"buses.{name}: its devices' poll intervals ask for {reads} reads a second, about {load:.0%} of what"
                f" it can carry at {bus.clock_hz} Hz, so polls will be late. Lengthen poll_interval, raise the bus's"
                " clock (speed_hz), or spread the devices over more buses."
            )
    return found
