"""Which driver serves which model. A model has one driver for each type of bus that it can be on."""

from pkgutil import resolve_name

from headend.chips.device import DeviceConfig
from headend.chips.driver import AnyDriver

DRIVER_TYPES: tuple[type[AnyDriver], ...] = (
    resolve_name("headend.chips.equalizer:Equalizer"),
    resolve_name("headend.chips.standalone:StandaloneEqualizer"),
    resolve_name("headend.chips.modem:Modem"),
    resolve_name("headend.chips.deskew:Deskew"),
)
DRIVERS = {
    model: tuple(each for each in DRIVER_TYPES if model in each.models)
    for driver in DRIVER_TYPES
    for model in driver.models
}


def driver_type(config: DeviceConfig) -> type[AnyDriver]:
    return next(driver for driver in DRIVERS[config.model] if isinstance(config, driver.config_type))


def driver_for(config: DeviceConfig) -> AnyDriver:
    return driver_type(config)(config)
