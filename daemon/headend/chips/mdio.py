"""Reads and writes the registers of the Ethernet PHY behind a modem, through the modem's own."""

from headend.chips import modem_registers as reg
from headend.chips.declarations import Bits
from headend.chips.port import Port
from headend.support.errors import ChipError

ACCESSES_PER_READ = 6


class Mdio:
    def __init__(self) -> None:
        self._confirmed: int | None = None
        """The control register's address bits, as two reads have agreed on them."""

    def read(self, port: Port, register: int) -> int:
        self._pulse(port, reg.MDIO_READ, register)
        return int.from_bytes(bytes(port.read(bits.register) for bits in reg.MDIO_IN), "little")

    def write(self, port: Port, register: int, value: int) -> None:
        for bits, byte in zip(reg.MDIO_OUT, value.to_bytes(2, "little"), strict=True):
            port.write(bits.register, byte)
        self._pulse(port, reg.MDIO_WRITE, register)

    def _pulse(self, port: Port, command: Bits, register: int) -> None:
        found = port.read(reg.MDIO_CONTROL)
        idle = found & reg.PHY_ADDRESS.mask
        # The address is written back, and a wrong one would cut the Ethernet. While SDA is low, all reads as zero.
        if idle != self._confirmed and not (port.read(reg.ID) and port.read(reg.MDIO_CONTROL) == found):
            raise ChipError("its PHY address changes from read to read. Check the I2C wires.")
        self._confirmed = idle
        if found != idle:  # a crash left a command bit set, and setting it again would be no pulse
            port.write(reg.MDIO_CONTROL, idle)
        port.write(reg.MDIO_REGISTER.register, register)
        try:
            port.write(reg.MDIO_CONTROL, idle | command.mask)
        finally:
            port.write(reg.MDIO_CONTROL, idle)
