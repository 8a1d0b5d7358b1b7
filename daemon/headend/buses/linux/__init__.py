"""The Linux backend: spidev, i2c-dev and the GPIO character device."""

from headend.buses.bus import Bus
from headend.config.model import BusConfig
from headend.support.errors import BackendMissing


def open_bus(config: BusConfig) -> Bus:
    try:
        if config.type == "i2c":
            from headend.buses.linux.i2c import I2cBus

            return I2cBus(config)
        if config.type == "gpio":
            from headend.buses.linux.gpio import GpioBus

            return GpioBus(config)
        from headend.buses.linux.spi import SpiBus

        return SpiBus(config)
    except ImportError as error:
        raise BackendMissing(
            f"Bus {config.name} needs the Python package {error.name or error}. Install the hardware extra:"
            " pip install '.[hardware]' in headend's source folder. To try it without hardware, add --simulate."
        ) from error
