"""What selects a chip on SPI: a GPIO line of its own, or an output of a decoder."""

import struct
from contextlib import suppress
from fcntl import ioctl

from gpiod import LineSettings
from gpiod.line import Bias, Direction, Value

from headend.buses.linux.gpio import GpioChip
from headend.config.model import DecoderConfig

# From linux/gpio.h, as x86, ARM and RISC-V number it.
GPIO_V2_LINE_SET_VALUES_IOCTL = 0xC010B40F
# (bits, mask) for a request's first line. `ioctl` takes a bytearray at half the cost of bytes.
SELECT, DESELECT = bytearray(struct.pack("QQ", 1, 1)), bytearray(struct.pack("QQ", 0, 1))


def _inactive(active_high: bool, bias: Bias = Bias.AS_IS) -> LineSettings:
    return LineSettings(direction=Direction.OUTPUT, output_value=Value.INACTIVE, active_low=not active_high, bias=bias)


class SelectLine:
    """SELECT and DESELECT go to `fd`."""

    def __init__(self, chip: GpioChip, line: int, active_high: bool) -> None:
        self.chip = chip
        self._request = chip.request({line: _inactive(active_high)})
        self.fd = self._request.fd

    def recover(self) -> None:
        """After a failed call. A chip that stayed selected would take the other chips' frames as its own."""
        with suppress(OSError):
            ioctl(self.fd, GPIO_V2_LINE_SET_VALUES_IOCTL, DESELECT)

    def close(self) -> None:
        self._request.release()


class Decoder:
    """SELECT and DESELECT go to `fd`, and set the enable. The address moves only while that is inactive.

    The kernel takes and releases a request's lines one by one, in their order. So all are in one request, with the
    enable first: it is inactive before an address line moves, even after a crash, and even as the process dies.
    """

    def __init__(self, chip: GpioChip, config: DecoderConfig) -> None:
        self.chip = chip
        self.output: int | None = 0
        """What the address lines stand at. After a failed call that is unknown, and so is the enable."""
        high = config.enable_active == "high"
        enable = _inactive(high, Bias.PULL_DOWN if high else Bias.PULL_UP)  # the pull outlasts the request
        self._request = chip.request({config.enable: enable, **dict.fromkeys(config.address, _inactive(True))})
        self.fd = self._request.fd
        mask = (config.outputs - 1) << 1
        self._addresses = [bytearray(struct.pack("QQ", output << 1, mask)) for output in range(config.outputs)]

    def set_address(self, output: int) -> None:
        """A call of its own, because the lines of one call do not change at the same moment."""
        if self.output is None:
            ioctl(self.fd, GPIO_V2_LINE_SET_VALUES_IOCTL, DESELECT)
        ioctl(self.fd, GPIO_V2_LINE_SET_VALUES_IOCTL, self._addresses[output])
        self.output = output

    def recover(self) -> None:
        """After a failed call."""
        self.output = None
        with suppress(OSError):
            self.set_address(0)

    def close(self) -> None:
        self._request.release()
