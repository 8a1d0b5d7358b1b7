"""The rack of a chaos run: equalizers on both wirings and both floating levels, and both modems."""

from dataclasses import dataclass, field

from tests.rig import LINK_UP, LOCKED, NO_CARRIER, NO_SIGNAL, Chip
from tests.support import Rack

POLL = 0.05
TIMING = {"poll_interval": POLL, "loss_after": 0.05, "lock_after": 0.05, "flap_count": 1000}
SPI_BUSES = 4
CARRIER_ONLY = 0x18
MODE = {"mode": "lock_until_signal_loss"}


@dataclass
class Bus:
    wire: object
    devices: list = field(default_factory=list)
    hangs: int = 0
    is_hanging: bool = False
    power_faults: int = 0

    @property
    def witness(self):
        """This chip never dies, so its read counter tells whether the bus is being polled."""
        return self.devices[0].chip


@dataclass
class Device:
    id: str
    chip: Chip
    bus: Bus
    status_register: int
    good: int
    cuts: dict
    """A status for each reason of a loss."""
    setting: tuple
    """The register and the value that its config asks for."""


def populate(rig, equalizers, modems):
    """Returns the rack, its buses, and a bus of quiet devices, whose faults are slow enough to be told singly."""
    rack, buses = Rack(rig, TIMING), {}
    for index in range(equalizers):
        name, number = f"eq{index}", index % SPI_BUSES
        wiring = "3-wire" if number < 2 else "4-wire"
        chip = rack.equalizer(name, bus=number, wiring=wiring, settings=MODE, labels={"power": f"spi{number}"})
        rig.spi[number].idle = number % 2
        bus = buses.setdefault(("spi", number), Bus(rig.spi[number]))
        bus.devices.append(Device(name, chip, bus, 0x01, LOCKED, {"no_signal": NO_SIGNAL}, (0x05, 0x01)))
    for index in range(modems):
        name, number = f"modem{index}", index // 4
        model, gain = ("TW3811", 0x30) if index % 2 else ("TW3801", 0x19)
        chip = rack.modem(name, bus=number, model=model, settings={"cvbs_gain": 64}, labels={"power": f"i2c{number}"})
        bus = buses.setdefault(("i2c", number), Bus(rig.i2c[number]))
        cuts = {"no_carrier": NO_CARRIER, "no_data_link": CARRIER_ONLY}
        bus.devices.append(Device(name, chip, bus, 0x44, LINK_UP, cuts, (gain, 64)))
    quiet = Bus(rig.spi[SPI_BUSES])
    for name in ("lone", "mended", "left", "rack1", "rack2", "rack3"):
        labels = {"power": "quiet"} if "rack" in name else None
        chip = rack.equalizer(f"quiet-{name}", bus=SPI_BUSES, settings=MODE, labels=labels)
        quiet.devices.append(Device(f"quiet-{name}", chip, quiet, 0x01, LOCKED, {"no_signal": NO_SIGNAL}, (0x05, 0x01)))
    return rack, list(buses.values()), quiet
