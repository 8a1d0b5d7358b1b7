"""The `sim` backend: a simulated chip for each device that is attached."""

import threading
import time
from collections.abc import Mapping
from typing import Any

from headend.buses.bus import Bus
from headend.chips.device import DeviceConfig
from headend.config.model import BusConfig
from headend.sim import commands
from headend.sim.chip import Clock, SimulatedChip
from headend.sim.deskew import SimulatedDeskew
from headend.sim.equalizer import SimulatedEqualizer
from headend.sim.modem import SimulatedModem
from headend.sim.standalone import SimulatedStandaloneEqualizer
from headend.support.errors import ChipError

CHIPS: dict[str, dict[str, type[SimulatedChip[Any]]]] = {
    "ISL59601": {"spi": SimulatedEqualizer, "gpio": SimulatedStandaloneEqualizer},
    "ISL59602": {"spi": SimulatedEqualizer, "gpio": SimulatedStandaloneEqualizer},
    "ISL59603": {"spi": SimulatedEqualizer, "gpio": SimulatedStandaloneEqualizer},
    "ISL59604": {"spi": SimulatedEqualizer, "gpio": SimulatedStandaloneEqualizer},
    "ISL59605": {"spi": SimulatedEqualizer, "gpio": SimulatedStandaloneEqualizer},
    "TW3801": {"i2c": SimulatedModem},
    "TW3811": {"i2c": SimulatedModem},
    "EL9115": {"spi": SimulatedDeskew},
    "ISL59920": {"spi": SimulatedDeskew},
}


class SimulatedPort:
    """A Port, with the `simulate` command. The chip outlives it."""

    def __init__(self, chip: SimulatedChip[Any]) -> None:
        self._chip = chip
        self.simulated_faults = chip.simulated_faults

    def read(self, register: int, /) -> int:
        return self._chip.read(register)

    def write(self, register: int, value: int, /) -> None:
        self._chip.write(register, value)

    def close(self) -> None:
        self._chip.detach()

    def simulate(self, arguments: Mapping[str, object]) -> dict[str, object]:
        """Causes the `fault` that `arguments` name, or raises Refused and changes nothing."""
        return commands.simulate({name: getattr(self._chip, name) for name in self.simulated_faults}, arguments)


class Simulator:
    """A Backend whose chips can be reached from Python, by device id, once they have been attached."""

    def __init__(self, clock: Clock = time.monotonic) -> None:
        self._clock = clock
        self._chips: dict[str, SimulatedChip[Any]] = {}
        self._lock = threading.Lock()

    def __call__(self, config: BusConfig) -> Bus:
        return _SimulatedBus(self, config.type)

    def __contains__(self, device_id: str) -> bool:
        return device_id in self._chips

    def __getitem__(self, device_id: str) -> Any:
        """The chip, whose class, and so whose faults, depend on the device's model."""
        with self._lock:
            if device_id not in self._chips:
                raise KeyError(f"{device_id!r} is not attached. These are: {', '.join(self._chips) or 'none'}.")
            return self._chips[device_id]

    def attach(self, device: DeviceConfig, bus_type: str) -> SimulatedPort:
        chip_type = CHIPS.get(device.model, {}).get(bus_type)
        if chip_type is None:
            raise ChipError(f"the simulator has no {device.model} for a bus of type {bus_type}.")
        with self._lock:
            chip = self._chips.get(device.id)
            if chip is not None and type(chip) is chip_type and chip.config.model == device.model:
                chip.reconfigure(device)
            else:
                chip = self._chips[device.id] = chip_type(device, self._clock)
        return SimulatedPort(chip)


class _SimulatedBus(Bus):
    def __init__(self, simulator: Simulator, bus_type: str) -> None:
        self._simulator, self._type = simulator, bus_type

    def attach(self, device: DeviceConfig) -> SimulatedPort:
        return self._simulator.attach(device, self._type)


def open_bus(config: BusConfig) -> Bus:
    """A bus with chips of its own, which last as long as it does."""
    return Simulator()(config)
