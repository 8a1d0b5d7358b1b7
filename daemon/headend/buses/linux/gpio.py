"""A GPIO chip through gpiod, for the selects of an SPI bus and the pins of stand-alone boards."""

import errno
from collections.abc import Mapping
from pathlib import Path

import gpiod

from headend.buses.linux.nodes import GONE, Node
from headend.support.errors import BusError, ChipError, GpioChipError, LineInUse

CONSUMER = "headend"


class GpioChip:
    def __init__(self, name: str, beside: str | None = None) -> None:
        """`name` is a path, a label or a folder in sysfs. Its node is sought in /dev, or next to `beside`."""
        try:
            self.node = Node(_find(name, Path(beside).parent if beside else Path("/dev")), "gpio")
        except BusError as error:
            raise GpioChipError(str(error)) from None
        try:
            self._chip = gpiod.Chip(self.node.path)
        except OSError as error:
            raise GpioChipError(str(self.node.explain_open(error))) from None
        self._has_vanished = False

    def request(self, lines: Mapping[int, gpiod.LineSettings]) -> gpiod.LineRequest:
        """Each device has requests of its own, so that it can come and go without touching the others."""
        try:
            if (line := max(lines)) >= (count := self._chip.get_info().num_lines):
                raise ChipError(f"{self.node.path} has lines 0 to {count - 1}, and no line {line}. Correct the config.")
            return self._chip.request_lines(dict(lines.items()), consumer=CONSUMER)
        except OSError as error:
            if error.errno != errno.EBUSY:
                raise self.explain(error) from None
        line = next((each for each in lines if self._chip.get_line_info(each).used), line)
        holder = self._chip.get_line_info(line).consumer or "something else"
        failure = LineInUse if holder == CONSUMER else ChipError
        raise failure(f"line {line} of {self.node.path} is held by {holder}. Free it, or use another line.")

    def explain(self, error: OSError) -> GpioChipError:
        self._has_vanished |= error.errno in GONE
        cause = "has vanished" if self._has_vanished else f"failed: {error.strerror}"
        return GpioChipError(f"the GPIO chip {self.node.path} {cause}. Check its power and wires, and look in dmesg.")

    def check(self) -> None:
        if self._has_vanished:
            raise BusError(f"{self.node.path} has vanished.")
        self.node.check()

    def close(self) -> None:
        self._chip.close()


def _find(name: str, folder: Path) -> str:
    if "/" not in name:
        return _find_label(name, folder)
    # An expander's number can move between boots, but its folder in sysfs does not.
    inside = [each.name for each in Path(name).glob("gpiochip*") if each.is_dir()]
    return str(folder / inside[0]) if len(inside) == 1 else name


def _find_label(label: str, folder: Path) -> str:
    labels = []
    fitting: dict[str, str] = {}  # by the kernel's name, as one chip can have two nodes
    for path in sorted(map(str, folder.glob("gpiochip*"))):
        try:
            with gpiod.Chip(path) as chip:
                info = chip.get_info()
        except OSError as error:
            labels.append(f"{path} ({error.strerror})")
            continue
        if label.casefold() in (info.label.casefold(), info.name):
            fitting.setdefault(info.name, path)
        labels.append(info.label)
    if not fitting:
        raise BusError(f"No GPIO chip is labelled {label}. In {folder} there is: {', '.join(labels) or 'none'}.")
    if len(fitting) > 1:
        raise BusError(
            f"The label {label} fits {len(fitting)} GPIO chips: {', '.join(fitting.values())}. Name one by its path,"
            " or by its folder in sysfs, such as /sys/bus/i2c/devices/1-0020."
        )
    return fitting.popitem()[1]
