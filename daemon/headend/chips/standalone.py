"""An ISL5960x on a stand-alone board, which offers only its LOCKED, COLOR and INVERT pins."""

import time
from dataclasses import replace

from pydantic import Field

from headend.chips.cables import CAT5_REACH_FT
from headend.chips.declarations import Data
from headend.chips.device import Line
from headend.chips.driver import Driver, Sample, Signal
from headend.chips.equalizer import (
    COLOR,
    MONOCHROME_LIMIT_FT,
    NO_SIGNAL,
    POLARITY,
    REEQUALIZE,
    RESET_PULSE,
    SETTINGS,
    VideoConfig,
)
from headend.chips.port import RELEASE
from headend.support.fields import Table

NO_ALARMS = {"overload": None}  # one may be left from when the device was on SPI
ADVICE = "A stand-alone board cannot tell a cut cable from a signal that will not settle, or from a dead chip."


class Pins(Table):
    locked: Line
    """The GPIO line on LOCKED."""
    color: Line | None = None
    """The GPIO line on COLOR."""
    invert: Line | None = None
    """The GPIO line on INVERT. It is driven for 2 ms to re-equalize."""


class StandaloneConfig(VideoConfig):
    pins: Pins = Field(examples=[{"locked": 5}])
    """The GPIO lines on the board's pins."""

    @property
    def places(self) -> dict[str, int]:
        return {f"pins.{pin}": line for pin, line in self.pins if line is not None}


class StandaloneEqualizer(Driver[StandaloneConfig]):
    models = tuple(CAT5_REACH_FT)
    kind = "equalizer"
    bus_type = "gpio"
    config_type = StandaloneConfig
    losses = (NO_SIGNAL,)

    def __init__(self, config: StandaloneConfig) -> None:
        super().__init__(config)
        self._lines = {pin: line for pin, line in config.pins if line is not None}
        self.readings = (replace(POLARITY, bits=None), replace(COLOR, bits=None))
        needs_spi = [*(setting.name for setting in SETTINGS), "upstream_window"]
        self.unavailable = dict.fromkeys(needs_spi, "needs the serial interface, which a stand-alone board lacks.")
        if "invert" in self._lines:
            self.actions = (replace(REEQUALIZE, grace_period=config.unlocked_after), *self.actions)
        else:
            self.unavailable["reequalize"] = "needs pins.invert in the config."

    def poll(self) -> int:
        return sum(self.port.read(line) << bit for bit, line in enumerate(self._lines.values()))

    def sample(self) -> Sample:
        status = self.poll()
        levels = {pin: status >> bit & 1 for bit, pin in enumerate(self._lines)}
        invalid = bool(self.config.monochrome) and self.config.indicators_may_be_invalid
        readings: Data = {"polarity": None, "color": None}
        if not levels["locked"]:
            advice = f"{ADVICE} {self.config.reach_warning}".strip()
            return Sample(status, Signal.UNSEEN if invalid else NO_SIGNAL, readings, {}, NO_ALARMS, advice)
        if "invert" in levels:  # the pin's sense is the opposite of the status bit's
            readings["polarity"] = "inverted" if levels["invert"] else "nominal"
        if "color" in levels and not self.config.indicators_may_be_invalid:
            readings["color"] = bool(levels["color"])
        return Sample(status, Signal.GOOD, readings, {}, NO_ALARMS)

    def warnings(self) -> list[str]:
        found = [self.config.reach_warning] if self.config.reach_warning else []
        if self.config.indicators_may_be_invalid:
            outcome = "an unknown link, so a cut is not reported" if self.config.monochrome else "a loss"
            limit = self.config.cable.distance(MONOCHROME_LIMIT_FT)
            found.append(f"Past {limit} LOCKED is invalid for monochrome video. LOCKED low shows as {outcome}.")
        return found

    def registers(self) -> Data:
        pins = {pin: self.port.read(line) for pin, line in self._lines.items()}
        return {"pins": pins, "readings": self.sample().readings}

    def reequalize(self) -> Data:
        line = self._lines["invert"]
        try:
            self.port.write(line, 1 - self.port.read(line))
            time.sleep(RESET_PULSE)
        finally:
            self.port.write(line, RELEASE)
        return {}
