"""One chip and its driver, behind the same few methods on the rig and in the simulator."""

import ctypes
import time
from collections.abc import Generator

from headend.chips.registry import driver_for
from headend.config import parse_config
from headend.sim import Simulator
from tests.support import Rack


class Bench:
    """`chip.written` and `chip.faults` are the chip's own record of what the host did."""

    def __init__(self, model, bus, keys):
        place = {"select": 17} if bus["type"] == "spi" else {"address": 0x1C}
        device = {"model": model, "bus": "bus", **place, **keys}
        self.tables = {"site": "bench", "buses": {"bus": bus}, "devices": {"chip": device}}
        self.config = parse_config(self.tables)
        self.driver = driver_for(self.config.devices["chip"])

    def run(self, action, **arguments):
        """Runs an action to its end, waiting where it asks to."""
        outcome = getattr(self.driver, action)(**arguments)
        if not isinstance(outcome, Generator):
            return outcome
        while True:
            try:
                self.wait(next(outcome))
            except StopIteration as end:
                return end.value

    def settings(self):
        return self.driver.decode(self.driver.sample().registers)

    def close(self):
        self.driver.port.close()


class RigBench(Bench):
    def __init__(self, rig, port, wiring, kind, model, fitted, keys):
        for chip in rig.chips.values():  # the rig serves many tests
            ctypes.memset(ctypes.addressof(chip), 0, ctypes.sizeof(chip))
        rack = Rack(rig)
        place = {"select": 17, "wiring": wiring} if kind == "equalizer" else {"address": keys.get("address", 0x1C)}
        self.chip, self._rig = getattr(rack, kind)("chip", model=fitted, **place), rig
        super().__init__(model, *rack.buses.values(), keys)
        port.open(self.tables)
        self.driver.port = port

    def register(self, address):
        return self.chip.reg[address]

    def cause(self, fault, registers, **arguments):
        """The rig has no analog side, so it is given the register values that the fault leads to."""
        for address, value in registers.items():
            self.chip.reg[address] = value

    def power_off(self, floats="low"):
        self.chip.powered, self._rig.spi[0].idle = 0, floats == "high"

    def wait(self, seconds):
        time.sleep(seconds)


class SimBench(Bench):
    def __init__(self, kind, model, fitted, keys):
        bus = {"type": "spi" if kind == "equalizer" else "i2c", "backend": "sim", "device": "-"}
        super().__init__(model, bus, keys)
        self._now = 0.0
        simulator, device = Simulator(lambda: self._now), self.config.devices["chip"]
        self.driver.port = simulator(self.config.buses["bus"]).attach(device.model_copy(update={"model": fitted}))
        self.chip = simulator["chip"]

    def register(self, address):
        return self.chip.registers[address]

    def cause(self, fault, registers, **arguments):
        """The simulator must arrive by itself at the register values that the rig is given."""
        getattr(self.chip, fault)(**arguments)
        self.wait(5)
        assert {address: self.register(address) for address in registers} == registers

    def power_off(self, floats="low"):
        self.chip.power_off(floats)

    def wait(self, seconds):
        self._now += seconds
