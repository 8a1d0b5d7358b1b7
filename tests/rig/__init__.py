"""A virtual rack behind the Linux device interfaces: see README.md."""

from tests.rig.build import missing
from tests.rig.world import KERNEL_CS, LINK_UP, LOCKED, NO_CARRIER, NO_SIGNAL, Chip, Rig

__all__ = ["KERNEL_CS", "LINK_UP", "LOCKED", "NO_CARRIER", "NO_SIGNAL", "Chip", "Rig", "missing"]
