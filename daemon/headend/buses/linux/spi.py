"""SPI with a GPIO line for each select.

Linux drops its own chip select whenever the mode changes, and an equalizer's read changes mode half-way.

spidev and gpiod open and configure the nodes, but frames go straight to their descriptors. spidev keeps the
interpreter lock during `readbytes` and a mode change, so one hung bus would freeze the whole daemon, and
gpiod's `set_value` costs several times the system call that it makes.
"""

import errno
import os
import struct
from contextlib import ExitStack
from fcntl import ioctl

import gpiod
import spidev
from gpiod.line import Direction, Value

from headend.buses.bus import Bus
from headend.buses.linux.gpio import GpioChip
from headend.buses.linux.nodes import Node
from headend.chips.device import DeviceConfig
from headend.chips.port import SpiFraming
from headend.chips.registry import driver_type
from headend.config.model import BusConfig
from headend.support.errors import BusError, ChipError

# From linux/spi/spidev.h and linux/gpio.h, as x86, ARM and RISC-V number them.
SPI_IOC_WR_MODE = 0x40016B01
SPI_3WIRE = 0x10
GPIO_V2_LINE_SET_VALUES_IOCTL = 0xC010B40F
# (bits, mask) of a request's one line. `ioctl` takes a bytearray at half the cost of bytes.
_SELECT, _DESELECT = bytearray(struct.pack("QQ", 1, 1)), bytearray(struct.pack("QQ", 0, 1))
_GONE = (errno.ESHUTDOWN, errno.ENODEV, errno.EBADF)


class SpiBus(Bus):
    def __init__(self, config: BusConfig) -> None:
        self.node = Node(config.device or "", "spi")
        self.wiring_bits = SPI_3WIRE if config.wiring == "3-wire" else 0
        with ExitStack() as stack:
            try:
                spi = spidev.SpiDev()
                stack.callback(spi.close)
                spi.open_path(self.node.path)
                self.fd: int = spi.fileno()
                self.node.claim(self.fd)
                spi.max_speed_hz = config.clock_hz  # device trees default to 125 MHz
                self._try_modes()
            except OSError as error:
                raise self.node.explain(error) from None
            self._gpio = GpioChip(config.gpio, beside=self.node.path)
            stack.callback(self._gpio.close)
            self._opened = stack.pop_all()

    def attach(self, device: DeviceConfig) -> "SpiPort":
        framing = driver_type(device).framing
        assert framing
        deselected = gpiod.LineSettings(
            direction=Direction.OUTPUT, output_value=Value.INACTIVE, active_low=not framing.select_active_high
        )
        return SpiPort(self, framing, self._gpio.request(device.places["select"], deselected))

    def check(self) -> None:
        self.node.check()
        self._gpio.node.check()

    def close(self) -> None:
        self._opened.close()

    def _try_modes(self) -> None:
        remedies = (
            (self.wiring_bits, 'has no 3-wire mode, as on a Raspberry Pi 5. Wire it and set it as wiring = "4-wire".'),
            (self.wiring_bits | 1, "has no SPI mode 1, as on a Raspberry Pi's SPI1. Use another controller."),
        )
        for mode, remedy in remedies:
            try:
                ioctl(self.fd, SPI_IOC_WR_MODE, bytes((mode,)))
            except OSError as error:
                if error.errno != errno.EINVAL:
                    raise
                raise BusError(f"The controller of {self.node.path} {remedy}") from None


class SpiPort:
    def __init__(self, bus: SpiBus, framing: SpiFraming, select: gpiod.LineRequest) -> None:
        self._bus, self._framing, self._select = bus, framing, select
        self._fd, self._select_fd = bus.fd, select.fd
        self._write_mode = bytearray((bus.wiring_bits | framing.write_mode,))
        self._read_mode = bytearray((bus.wiring_bits | framing.read_mode,))
        self._read_flag = framing.read_flag

    def read(self, register: int) -> int:
        if self._read_flag is None:
            raise ChipError("it cannot be read.")
        fd = self._fd
        try:
            ioctl(fd, SPI_IOC_WR_MODE, self._write_mode)
            try:
                ioctl(self._select_fd, GPIO_V2_LINE_SET_VALUES_IOCTL, _SELECT)
                os.write(fd, (self._read_flag | register).to_bytes())
                ioctl(fd, SPI_IOC_WR_MODE, self._read_mode)
                return os.read(fd, 1)[0]
            finally:
                ioctl(self._select_fd, GPIO_V2_LINE_SET_VALUES_IOCTL, _DESELECT)
        except OSError as error:
            raise self._explain(error) from None

    def write(self, register: int, value: int) -> None:
        try:
            ioctl(self._fd, SPI_IOC_WR_MODE, self._write_mode)
            try:
                ioctl(self._select_fd, GPIO_V2_LINE_SET_VALUES_IOCTL, _SELECT)
                os.write(self._fd, self._framing.write_frame(register, value))
            finally:
                ioctl(self._select_fd, GPIO_V2_LINE_SET_VALUES_IOCTL, _DESELECT)
        except OSError as error:
            raise self._explain(error) from None

    def close(self) -> None:
        self._select.release()

    def _explain(self, error: OSError) -> ChipError:
        if error.errno in _GONE:
            return self._bus.node.explain(error)
        return ChipError(f"a transfer on {self._bus.node.path} failed: {error.strerror}.")
