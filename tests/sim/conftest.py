import pytest

from headend.chips.deskew import DeskewConfig
from headend.chips.equalizer import EqualizerConfig
from headend.chips.modem_config import ModemConfig
from headend.chips.standalone import StandaloneConfig
from headend.config.model import BusConfig
from headend.sim import Simulator

KINDS = {
    "equalizer": ("spi", EqualizerConfig, {"model": "ISL59605", "select": 17}),
    "standalone": ("gpio", StandaloneConfig, {"model": "ISL59605", "pins": {"locked": 5, "color": 6, "invert": 7}}),
    "modem": ("i2c", ModemConfig, {"model": "TW3801", "address": 0x1C}),
    "deskew": ("spi", DeskewConfig, {"model": "EL9115", "select": 18}),
}


class Bench:
    """A simulator on a clock that moves only when told to."""

    def __init__(self):
        self.now = 0.0
        self.simulator = Simulator(clock=lambda: self.now)

    def wait(self, seconds):
        self.now += seconds

    def configs(self, kind, **keys):
        bus_type, config_type, defaults = KINDS[kind]
        device = config_type(id="gate", name="Gate", bus="rack", **defaults | keys)
        return BusConfig(name="rack", type=bus_type, backend="sim"), device

    def port(self, kind, **keys):
        bus, device = self.configs(kind, **keys)
        return self.simulator(bus).attach(device)

    def chip(self, kind, **keys):
        self.port(kind, **keys)
        return self.simulator["gate"]


@pytest.fixture
def bench():
    return Bench()
