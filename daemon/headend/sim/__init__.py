"""Simulated chips and cables, at register level.

They are written from the datasheets, and share no constant, codec or table with the drivers: a wrong bit must not
be wrong on both sides.
"""

from headend.sim.chip import SimulatedChip
from headend.sim.deskew import SimulatedDeskew
from headend.sim.equalizer import SimulatedEqualizer
from headend.sim.modem import SimulatedModem
from headend.sim.simulator import SimulatedPort, Simulator, open_bus
from headend.sim.standalone import SimulatedStandaloneEqualizer

__all__ = [
    "SimulatedChip",
    "SimulatedDeskew",
    "SimulatedEqualizer",
    "SimulatedModem",
    "SimulatedPort",
    "SimulatedStandaloneEqualizer",
    "Simulator",
    "open_bus",
]
