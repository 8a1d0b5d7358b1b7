"""I2C through smbus2, one byte at a time: the modems promise auto-increment only up to register 0x04."""

import errno
import math
import os
from collections.abc import Callable
from pathlib import Path
from time import monotonic
from typing import TypeVar

from smbus2 import SMBus

from headend.buses.bus import Bus
from headend.buses.linux.nodes import Node
from headend.chips.device import DeviceConfig
from headend.config.i2c import is_channel_link
from headend.config.model import BusConfig
from headend.support.errors import BusError, BusStalled, ChipError

T = TypeVar("T")

SLOW_FAILURES = {errno.ETIMEDOUT: 0.5, errno.EIO: 0.03}
"""By errno, the seconds after which a failure means a clock that is held low. Most controllers wait 1 s for it, and
those of a Raspberry Pi 4 or older 35 ms. A missing acknowledge shows at once, whatever its errno."""
_HELD_LOW = "a transfer timed out in the kernel. Something holds SCL low, on this bus or on another channel of a mux."
_NO_ACKNOWLEDGE = "nothing acknowledges at {address}. Check its power, its address pins, and SDA and SCL."
_CAUSES = {
    # Which of these three means "no acknowledge" depends on the controller.
    errno.EREMOTEIO: _NO_ACKNOWLEDGE,
    errno.ENXIO: _NO_ACKNOWLEDGE,
    errno.ENODEV: _NO_ACKNOWLEDGE,
    errno.ETIMEDOUT: f"{_NO_ACKNOWLEDGE} The adapter reports this as a time-out, as USB adapters do.",
    errno.EIO: "the transfer to {address} ended with an I/O error. Check its power, and that nothing holds SCL low.",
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
            raise self._node.explain_open(error) if isinstance(error, OSError) else error from None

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
    if not is_channel_link(device):
        return device
    if os.path.islink(path):  # noqa: PTH114 (never raises)
        return f"/dev/{path.resolve().name}"
    if os.path.isdir(path.parent):  # noqa: PTH112
        raise BusError(
            f"The mux {path.parent} has no {path.name}. It has fewer channels, or it did not answer when its driver"
            " was loaded: check its power and address, look in dmesg, and reboot."
        )
    raise BusError(
        f"{device} does not exist, as the kernel knows no mux there. Add its overlay (on a Raspberry Pi:"
        " dtoverlay=i2c-mux,pca9548,addr=0x70,disconnect_on_idle in config.txt, then reboot), or correct the config."
    )


class I2cPort:
    def __init__(self, smbus: SMBus, address: int) -> None:
        self._smbus, self._address = smbus, address

    def read(self, register: int) -> int:
        return self._transfer(self._smbus.read_byte_data, register, may_repeat=True)

    def write(self, register: int, value: int) -> None:
        self._transfer(self._smbus.write_byte_data, register, value)

    def close(self) -> None:
        """The bus's one handle serves every address."""

    def _transfer(self, call: Callable[..., T], *data: int, may_repeat: bool = False) -> T:
        began = monotonic()
        try:
            return call(self._address, *data)
        except OSError as error:
            if monotonic() - began >= SLOW_FAILURES.get(error.errno or 0, math.inf):
                if may_repeat and error.errno == errno.EIO:  # so short a wait may be chance, or a busy processor
                    return self._transfer(call, *data)
                raise BusStalled(_HELD_LOW) from None
            cause = _CAUSES.get(error.errno or 0, "the transfer to {address} failed: {text}.")
            raise ChipError(cause.format(address=f"0x{self._address:02X}", text=error.strerror)) from None
