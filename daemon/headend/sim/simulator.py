"""The `sim` backend: a simulated chip for each device that is attached."""

import inspect
import threading
import time
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Any

from headend.buses.bus import Bus
from headend.chips.device import DeviceConfig
from headend.config.model import BusConfig
from headend.sim.chip import Clock, SimulatedChip
from headend.support import values
from headend.support.errors import ChipError, Refused

CHIPS: dict[tuple[str, str], type[SimulatedChip[Any]]] = {
    (model, chip.bus_type): chip
    for module in iter_modules([str(Path(__file__).parent)], "headend.sim.")
    if module.name != __name__
    for chip in vars(import_module(module.name)).values()
    if isinstance(chip, type) and issubclass(chip, SimulatedChip)
    for model in chip.models
}
"""The chips in this package's modules, by model and type of bus."""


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

    def simulate(self, typed: Mapping[str, object]) -> dict[str, object]:
        """Causes a `fault`, which takes the arguments that its method does. Returns them as they were understood."""
        faults = {name: getattr(self._chip, name) for name in self._chip.simulated_faults}
        given = {values.slug(key): value for key, value in typed.items()}
        if len(given) < len(typed):
            raise Refused("simulate was given one argument in two spellings.")
        if "fault" not in given:
            raise Refused(f"simulate needs fault, which is one of {', '.join(faults)}.")
        try:
            fault = values.choice(given.pop("fault"), faults)
        except Refused as problem:
            raise Refused(f"fault {problem}") from None

        parameters = inspect.signature(faults[fault]).parameters
        for name in given:
            if name not in parameters:
                raise Refused(f"{fault} takes {', '.join(parameters) or 'no arguments'}, not {values.quoted(name)}.")
        arguments = {}
        for name, parameter in parameters.items():
            if name not in given and parameter.default is parameter.empty:
                raise Refused(f"The fault {fault} needs the argument {name}.")
            arguments[name] = self._chip.parse_argument(name, given.get(name, parameter.default))
        faults[fault](**arguments)
        return {"fault": fault, **arguments}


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
        chip_type = CHIPS.get((device.model, bus_type))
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
