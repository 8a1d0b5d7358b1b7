"""Whether a bus can carry the polls that its devices ask for."""

from collections import defaultdict

from headend.chips.device import DeviceConfig
from headend.chips.registry import driver_for
from headend.config import i2c
from headend.config.lines import decoder_of, expander_bus, gpio_of
from headend.config.model import BusConfig, Config

# SPI: an address byte and a data byte. I2C: four bytes with their acknowledges, two starts and a stop.
BITS_PER_READ = {"spi": 16, "i2c": 39}
BITS_PER_MUX_WRITE = 20
KERNEL_SECONDS_PER_READ = 50e-6  # an assumption: it has not been measured on a real controller
SECONDS_PER_ADDRESS = KERNEL_SECONDS_PER_READ / 6  # a decoder's address is one system call beside a read's six
BITS_PER_EXPANDER_WRITE = 40  # a select is two of them: 0.8 ms at 100 kHz
FULL = 0.8  # commands and a burst of changes need the rest


def capacity_warnings(config: Config) -> list[str]:
    accesses: dict[str, float] = defaultdict(float)
    selecting: dict[str, float] = defaultdict(float)  # seconds in each second, by SPI bus
    expanding: dict[str, float] = defaultdict(float)  # the part of that which is spent on I2C, by controller
    i2c_clocks = {_route(bus).controller: bus.clock_hz for bus in config.buses.values() if bus.type == "i2c"}
    for device in config.devices.values():
        accesses[device.bus] += (rate := driver_for(device).accesses_per_second())
        if (bus := config.buses[device.bus]).type == "spi":
            seconds, controller = _select_cost(device, bus, i2c_clocks)
            selecting[bus.name] += rate * seconds
            if controller:
                expanding[controller] += rate * seconds
    wires: dict[tuple[str, str], list[BusConfig]] = defaultdict(list)
    for bus in (config.buses[name] for name, rate in accesses.items() if rate):
        wires[("i2c", _route(bus).controller) if _route(bus).controller else ("bus", bus.name)].append(bus)
    found = []
    for (kind, wire), buses in wires.items():
        load = sum(accesses[bus.name] * _seconds_per_access(bus) for bus in buses)
        selects = (expanding if kind == "i2c" else selecting)[wire]
        if (load := load + selects) > FULL:
            names = ", ".join(bus.name for bus in buses)
            shared = f" These buses share the wires of {wire}, and count as one." if len(buses) > 1 else ""
            if selects > load / 4:
                shared += (
                    " Selects on I2C expanders take much of that time: raise the I2C clock, and give it as that bus's"
                    " speed_hz, or use a decoder on the host's own lines."
                )
            found.append(
                f"buses.{names}: its devices' poll intervals ask for {sum(accesses[bus.name] for bus in buses):.0f}"
                f" register accesses a second, about {load:.0%} of what it can carry at {buses[0].clock_hz} Hz, so"
                f" polls will be late.{shared} Lengthen poll_interval, raise the bus's clock (speed_hz), or spread the"
                " devices over more controllers."
            )
    return found


def _select_cost(device: DeviceConfig, bus: BusConfig, i2c_clocks: dict[str, int]) -> tuple[float, str]:
    """The seconds that an access takes beyond one with a line of the host, and the I2C controller that they fill."""
    is_decoded = decoder_of(device, bus) is not None
    if (node := expander_bus(gpio_of(device, bus), bus)) is None:
        return is_decoded * SECONDS_PER_ADDRESS, ""
    controller = i2c.route(node).controller
    return (2 + is_decoded) * BITS_PER_EXPANDER_WRITE / i2c_clocks.get(controller, 100_000), controller


def _route(bus: BusConfig) -> i2c.Route:
    return i2c.route(bus.device) if bus.type == "i2c" and bus.device else i2c.Route("", [])


def _seconds_per_access(bus: BusConfig) -> float:
    """A mux that disconnects when idle is written before and after each access."""
    mux_writes = 2 * len(_route(bus).muxes)
    bits = BITS_PER_READ[bus.type] + mux_writes * BITS_PER_MUX_WRITE
    return bits / bus.clock_hz + (1 + mux_writes) * KERNEL_SECONDS_PER_READ
