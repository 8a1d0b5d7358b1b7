"""A bus of type `gpio`: the pins of stand-alone boards."""

import gpiod
from gpiod.line import Bias, Direction, Value

from headend.buses.bus import Bus
from headend.buses.linux.gpio import GpioChip
from headend.chips.device import DeviceConfig
from headend.chips.port import RELEASE
from headend.config.model import BusConfig
from headend.support.errors import ChipError

# A Pi boots with a pull on every line. COLOR and INVERT drive too weakly to be pulled against, and are inputs too.
_INPUT = gpiod.LineSettings(direction=Direction.INPUT, bias=Bias.DISABLED)
# An unplugged board must not look locked.
_PULLED_DOWN = gpiod.LineSettings(direction=Direction.INPUT, bias=Bias.PULL_DOWN)


class GpioBus(Bus):
    def __init__(self, config: BusConfig) -> None:
        self._chip = GpioChip(config.device or config.gpio)

    def attach(self, device: DeviceConfig) -> "PinPort":
        port = PinPort(self._chip)
        try:
            for key, line in device.places.items():
                port.requests[line] = self._chip.request({line: _PULLED_DOWN if key == "pins.locked" else _INPUT})
        except ChipError:
            port.close()
            raise
        return port

    def check(self) -> None:
        self._chip.check()

    def close(self) -> None:
        self._chip.close()


class PinPort:
    def __init__(self, chip: GpioChip) -> None:
        self._chip = chip
        self.requests: dict[int, gpiod.LineRequest] = {}

    def read(self, line: int) -> int:
        try:
            return int(self.requests[line].get_value(line) is Value.ACTIVE)
        except OSError as error:
            raise self._chip.explain(error) from None

    def write(self, line: int, level: int) -> None:
        driven = gpiod.LineSettings(direction=Direction.OUTPUT, output_value=Value(int(level > 0)))
        try:
            self.requests[line].reconfigure_lines({line: _INPUT if level == RELEASE else driven})
        except OSError as error:
            raise self._chip.explain(error) from None

    def close(self) -> None:
        for request in self.requests.values():
            request.release()
