"""An equalizer's status read in the plainest way, through spidev and gpiod. The bare loop and mqtt-io share it."""

import gpiod
import spidev
from gpiod.line import Direction, Value


class Bus:
    def __init__(self, dev, number, selects, lines=None):
        self.selects = selects
        low = gpiod.LineSettings(direction=Direction.OUTPUT, output_value=Value.INACTIVE)
        self.lines = gpiod.request_lines(f"{dev}/gpiochip{number}", config={tuple(lines or range(selects)): low})
        self.spi = spidev.SpiDev()
        self.spi.open_path(f"{dev}/spidev{number}.0")
        self.spi.max_speed_hz = 1_000_000
        self.spi.threewire = True

    def status(self, select):
        spi = self.spi
        spi.mode = 0
        self.lines.set_value(select, Value.ACTIVE)
        spi.writebytes2(b"\x81")
        spi.mode = 1
        (value,) = spi.readbytes(1)
        self.lines.set_value(select, Value.INACTIVE)
        return value


class DecodedBus(Bus):
    def __init__(self, dev, number, selects, address, enable):
        super().__init__(dev, number, selects, [enable, *address])
        self.enable = enable
        self.addresses = [{line: Value(n >> bit & 1) for bit, line in enumerate(address)} for n in range(selects)]

    def status(self, select):
        self.lines.set_values(self.addresses[select])
        return super().status(self.enable)
