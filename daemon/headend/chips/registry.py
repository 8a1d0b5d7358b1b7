"""Which driver serves which model. A model has one driver for each type of bus that it can be on."""

from headend.chips.cables import CAT5_REACH_FT
from headend.chips.deskew import Deskew
from headend.chips.device import DeviceConfig
from headend.chips.driver import AnyDriver
from headend.chips.equalizer import Equalizer
from headend.chips.modem import Modem
from headend.chips.standalone import StandaloneEqualizer

DRIVERS: dict[str, tuple[type[AnyDriver], ...]] = {
    **dict.fromkeys(CAT5_REACH_FT, (Equalizer, StandaloneEqualizer)),
    "TW3801": (Modem,),
    "TW3811": (Modem,),
    "EL9115": (Deskew,),
    "ISL59920": (Deskew,),
}


def driver_type(config: DeviceConfig) -> type[AnyDriver]:
    return next(driver for driver in DRIVERS[config.model] if isinstance(config, driver.config_type))


def driver_for(config: DeviceConfig) -> AnyDriver:
    return driver_type(config)(config)
