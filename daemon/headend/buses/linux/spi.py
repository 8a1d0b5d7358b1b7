"""SPI with its selects on GPIO lines.

Linux drops its own chip select whenever the mode changes, and an equalizer's read changes mode half-way.

spidev and gpiod open and configure the nodes, but frames go straight to their descriptors. spidev keeps the
interpreter lock during `readbytes` and a mode change, so one hung bus would freeze the whole daemon, and
gpiod's `set_value` costs several times the system call that it makes.
"""

import errno
import os
from contextlib import ExitStack, closing
from fcntl import ioctl

import spidev

from headend.buses.bus import Bus
from headend.buses.linux.gpio import GpioChip
from headend.buses.linux.nodes import GONE, Node
from headend.buses.linux.selects import DESELECT, GPIO_V2_LINE_SET_VALUES_IOCTL, SELECT, Decoder, SelectLine
from headend.chips.device import DeviceConfig
from headend.chips.port import SpiFraming
from headend.chips.registry import driver_type
from headend.config.lines import decoder_of, gpio_of
from headend.config.model import BusConfig, DecoderConfig
from headend.support.errors import BusError, ChipError, LineInUse

# From linux/spi/spidev.h, as x86, ARM and RISC-V number them.
SPI_IOC_WR_MODE = 0x40016B01
SPI_3WIRE = 0x10
_BYTES = [bytes((value,)) for value in range(256)]
_MODES = [bytearray((mode,)) for mode in range(2 * SPI_3WIRE)]  # ioctl is quicker with a writable buffer


class SpiBus(Bus):
    def __init__(self, config: BusConfig) -> None:
        self.node = Node(config.device or "", "spi")
        self.wiring_bits = SPI_3WIRE if config.wiring == "3-wire" else 0
        with ExitStack() as stack:
            spi = stack.enter_context(closing(spidev.SpiDev()))
            try:
                spi.open_path(self.node.path)
            except OSError as error:
                raise self.node.explain_open(error) from None
            try:
                self.fd: int = spi.fileno()
                self.node.claim(self.fd)
                spi.max_speed_hz = config.clock_hz  # device trees default to 125 MHz
                self._try_modes()
            except OSError as error:
                raise self.node.explain(error) from None
            self._opened = stack.pop_all()
        self._config = config
        self._chips: dict[str, GpioChip] = {}
        self._decoder: Decoder | None = None

    def attach(self, device: DeviceConfig) -> "SpiPort":
        framing, select = driver_type(device).framing, device.places["select"]
        assert framing
        if self._config.decoder and not self._decoder:  # even for a device beside it: a crash can leave it enabled
            self._decoder = self._open_decoder(self._config.decoder)
        if self._decoder and decoder_of(device, self._config):
            return SpiPort(self, framing, self._decoder, select)
        chip = self._chip(gpio_of(device, self._config))
        return SpiPort(self, framing, SelectLine(chip, select, framing.select_active_high), select)

    def check(self) -> None:
        self.node.check()
        for chip in self._chips.values():
            chip.check()

    def close(self) -> None:
        self._opened.close()

    def _chip(self, name: str) -> GpioChip:
        """Opened when a device needs it, so that a missing expander fails only its own devices."""
        if name not in self._chips:
            self._chips[name] = self._opened.enter_context(closing(GpioChip(name, beside=self.node.path)))
        return self._chips[name]

    def _open_decoder(self, config: DecoderConfig) -> Decoder:
        try:
            return self._opened.enter_context(closing(Decoder(self._chip(self._config.gpio), config)))
        except LineInUse:
            raise
        except ChipError as error:
            raise BusError(f"the decoder cannot be driven: {error}") from None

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
    # Each poll finds this outside the processor's cache, so it is kept small and in one piece.
    __slots__ = (
        "_bus",
        "_decoder",
        "_fd",
        "_framing",
        "_output",
        "_read_flag",
        "_read_mode",
        "_select",
        "_select_fd",
        "_write_mode",
    )

    def __init__(self, bus: SpiBus, framing: SpiFraming, select: SelectLine | Decoder, output: int) -> None:
        self._bus, self._framing, self._select = bus, framing, select
        self._decoder, self._output = select if isinstance(select, Decoder) else None, output
        self._fd, self._select_fd = bus.fd, select.fd
        self._write_mode = _MODES[bus.wiring_bits | framing.write_mode]
        self._read_mode = _MODES[bus.wiring_bits | framing.read_mode]
        self._read_flag = framing.read_flag

    def read(self, register: int) -> int:
        """The daemon's hottest code, so it shares no helper with `write`. A `try` costs nothing until it fails."""
        if self._read_flag is None:
            raise ChipError("it cannot be read.")
        fd = self._fd
        try:
            ioctl(fd, SPI_IOC_WR_MODE, self._write_mode)
        except OSError as error:
            raise self._spi_failure(error) from None
        try:
            if (decoder := self._decoder) is not None and decoder.output != self._output:
                decoder.set_address(self._output)
            ioctl(self._select_fd, GPIO_V2_LINE_SET_VALUES_IOCTL, SELECT)
            try:
                os.write(fd, _BYTES[self._read_flag | register])
                ioctl(fd, SPI_IOC_WR_MODE, self._read_mode)
                return os.read(fd, 1)[0]
            except OSError as error:
                raise self._spi_failure(error) from None
            finally:
                ioctl(self._select_fd, GPIO_V2_LINE_SET_VALUES_IOCTL, DESELECT)
        except OSError as error:
            raise self._select_failure(error) from None

    def write(self, register: int, value: int) -> None:
        try:
            ioctl(self._fd, SPI_IOC_WR_MODE, self._write_mode)
        except OSError as error:
            raise self._spi_failure(error) from None
        try:
            if self._decoder and self._decoder.output != self._output:
                self._decoder.set_address(self._output)
            ioctl(self._select_fd, GPIO_V2_LINE_SET_VALUES_IOCTL, SELECT)
            try:
                os.write(self._fd, self._framing.write_frame(register, value))
            except OSError as error:
                raise self._spi_failure(error) from None
            finally:
                ioctl(self._select_fd, GPIO_V2_LINE_SET_VALUES_IOCTL, DESELECT)
        except OSError as error:
            raise self._select_failure(error) from None

    def close(self) -> None:
        if not self._decoder:  # the bus closes the decoder
            self._select.close()

    def _spi_failure(self, error: OSError) -> ChipError:
        if error.errno in GONE:
            return self._bus.node.explain(error)
        return ChipError(f"a transfer on {self._bus.node.path} failed: {error.strerror}.")

    def _select_failure(self, error: OSError) -> ChipError:
        self._select.recover()
        return self._select.chip.explain(error)
