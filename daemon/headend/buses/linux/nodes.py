"""Device nodes: why one cannot be opened, whether it is still there, and who else has it."""

import errno
import fcntl
import grp
import os
from pathlib import Path

from headend.config.nodes import EXAMPLE_NODES, KIND_NAMES, wrong_kind
from headend.support.errors import BusError, BusInUse

GONE = (errno.ESHUTDOWN, errno.ENODEV, errno.EBADF)

_HOW_TO_ENABLE = {
    "spi": "Enable SPI (on a Raspberry Pi: dtparam=spi=on in config.txt, then reboot)",
    "i2c": "Enable I2C (on a Raspberry Pi: dtparam=i2c_arm=on in config.txt; modprobe i2c-dev)",
    "gpio": "List the GPIO chips with gpiodetect",
}


class Node:
    """A device node as it was when it was opened."""

    def __init__(self, path: str, kind: str) -> None:
        self.path, self._kind = path, kind
        self._identity = self._identify()
        if mistake := wrong_kind(path, kind):
            raise BusError(mistake)

    def claim(self, fd: int) -> None:
        """Two programs on one bus would garble each other's frames. The lock ends when `fd` is closed."""
        try:
            fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BusInUse(
                f"{self.path} is in use by another headend process. Stop that first (systemctl stop headend)."
            ) from None

    def check(self) -> None:
        if self._identify() != self._identity:
            raise BusError(f"{self.path} has been replaced.")

    def explain(self, error: OSError) -> BusError:
        if error.errno == errno.ENOENT:
            return BusError(f"{self.path} does not exist. {_HOW_TO_ENABLE[self._kind]}, or correct the config.")
        if error.errno in (errno.EACCES, errno.EPERM):
            return BusError(f"There is no permission to open {self.path}. {self._how_to_permit()}")
        return BusError(f"{self.path} failed: {error.strerror or error}.")

    def explain_open(self, error: OSError) -> BusError:
        """Drivers differ in how they refuse another driver's request, and gpiod has a check of its own."""
        refusals = errno.ENOTTY, errno.EINVAL, errno.EISDIR, *([errno.ENODEV] if self._kind == "gpio" else ())
        if error.errno not in refusals:
            return self.explain(error)
        wanted = f"a node such as {EXAMPLE_NODES[self._kind]}"
        return BusError(f"{self.path} is not {KIND_NAMES[self._kind]}. Correct the config, which needs {wanted}.")

    def _identify(self) -> tuple[int, int, int]:
        try:
            found = Path(self.path).stat()
        except OSError as error:
            raise self.explain(error) from None
        return found.st_ino, found.st_rdev, found.st_ctime_ns

    def _how_to_permit(self) -> str:
        try:
            group = grp.getgrgid(os.stat(self.path).st_gid).gr_name  # noqa: PTH116
        except (OSError, KeyError):
            group = "root"
        if group == "root":
            return "Give it a group with a udev rule (see systemd/ in headend's source), and join that group."
        return f"Add the user to the group {group} (sudo usermod -aG {group} USER), then log in or start again."
