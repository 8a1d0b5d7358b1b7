"""What a backend plug-in needs, under names that will not move."""

from headend.buses.bus import Bus
from headend.chips.device import DeviceConfig
from headend.chips.port import RELEASE, Port
from headend.config.model import BusConfig
from headend.support.errors import BusError, ChipError

__all__ = ["RELEASE", "Bus", "BusConfig", "BusError", "ChipError", "DeviceConfig", "Port"]
