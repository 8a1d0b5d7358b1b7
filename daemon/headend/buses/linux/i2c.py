"""I2C through smbus2, one byte at a time: the modems promise auto-increment only up to register 0x04."""

import errno
from pathlib import Path

from smbus2 import SMBus

from headend.buses.bus import Bus
from headend.buses.linux.nodes import Node
from headend.chips.device import DeviceConfig
from headend.config.model import BusConfig
from headend.support.errors import BusError, ChipError

_NO_ACKNOWLEDGE = "nothing acknowledges at {address}. Check its power, its address pins, and SDA and SCL."
_CAUSES = {
    # Which of these three means "no acknowledge" depends on the controller.
    errno.EREMOTEIO: _NO_ACKNOWLEDGE,
    errno.ENXIO: _NO_ACKNOWLEDGE,
    errno.ENODEV: _NO_ACKNOWLEDGE,
    errno.ETIMEDOUT: "the transfer to {address} timed out. Check whether something holds SCL low.",
    errno.EAGAIN: "the transfer to {address} lost arbitration. Check for noise or a second controller.",
    errno.EBUSY: "a kernel driver owns {address}. Remove its device-tree overlay, or unbind it.",
}


class I2cBus(Bus):
    def __init__(self, config: BusConfig) -> None:
        self._configured = config.device or ""
        self._node = Node(node_path(self._configured), "i2c")
        self._smbus = SMBus()
        try:
            self._smbus.open(self._node.path)
            self._node.claim(self._smbus.fd or -1)
        except (OSError, BusError) as error:
            self.close()
            raise self._node.explain(error) if isinstance(error, OSError) else error from None

    def attach(self, device: DeviceConfig) -> "I2cPort":
        return I2cPort(self._smbus, device.places["address"])

    def check(self) -> None:
        if node_path(self._configured) != self._node.path:
            raise BusError(f"{self._configured} now leads to another bus.")
        self._node.check()

    def close(self) -> None:
        self._smbus.close()


def node_path(device: str) -> str:
    """A mux channel's bus number moves between boots, but its `channel-N` link in sysfs does not."""
    path = Path(device)
    return f"/dev/{path.resolve().name}" if path.name.startswith("channel-") and path.is_symlink() else device


class I2cPort:
    def __init__(self, smbus: SMBus, address: int) -> None:
        self._smbus, self._address = smbus, address

    def read(self, register: int) -> int:
        try:
            return self._smbus.read_byte_data(self._address, register)
        except OSError as error:
            raise self._explain(error) from None

    def write(self, register: int, value: int) -> None:
        try:
            self._smbus.write_byte_data(self._address, register, value)
        except OSError as error:
            raise self._explain(error) from None

    def close(self) -> None:
        """The bus's one handle serves every address."""

    def _explain(self, error: OSError) -> ChipError:
        cause = _CAUSES.get(error.errno or 0, "the transfer to {address} failed: {text}.")
        return ChipError(cause.format(address=f"0x{self._address:02X}", text=error.strerror))
