"""The Linux backend: spidev, i2c-dev and the GPIO character device."""

from headend.buses.bus import Bus
from headend.config.model import BusConfig
from headend.support.errors import BackendMissing
from headend.support.wording import how_to_install


def open_bus(config: BusConfig) -> Bus:
    try:
        if config.type == "i2c":
            from headend.buses.linux.i2c import I2cBus

            return I2cBus(config)
        if config.type == "gpio":
            from headend.buses.linux.pins import GpioBus

            return GpioBus(config)
        from headend.buses.linux.spi import SpiBus

        return SpiBus(config)
    except ImportError as error:
        raise BackendMissing(
            f"Bus {config.name} needs the Python package {error.name or error}. {how_to_install('hardware')}"
            " To try it without hardware, add --simulate."
        ) from error
