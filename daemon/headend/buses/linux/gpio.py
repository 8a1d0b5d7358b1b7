"""GPIO lines through gpiod: the selects of an SPI bus, and the pins of stand-alone boards."""

import errno
from pathlib import Path

import gpiod
from gpiod.line import Bias, Direction, Value

from headend.buses.bus import Bus
from headend.buses.linux.nodes import Node
from headend.chips.device import DeviceConfig
from headend.chips.port import RELEASE
from headend.config.model import BusConfig
from headend.support.errors import BusError, ChipError, LineInUse

CONSUMER = "headend"
_INPUT = gpiod.LineSettings(direction=Direction.INPUT)
# An unplugged board must not look locked. The other pins drive too weakly to be pulled against.
_PULLED_DOWN = gpiod.LineSettings(direction=Direction.INPUT, bias=Bias.PULL_DOWN)


class GpioChip:
    def __init__(self, path_or_label: str, beside: str | None = None) -> None:
        """A label is looked for in /dev, or in the folder of the node `beside`."""
        folder = Path(beside).parent if beside else Path("/dev")
        self.node = Node(path_or_label if "/" in path_or_label else _find(path_or_label, folder), "gpio")
        try:
            self._chip = gpiod.Chip(self.node.path)
        except OSError as error:
            raise self.node.explain(error) from None

    def request(self, line: int, settings: gpiod.LineSettings) -> gpiod.LineRequest:
        """One request for each line, so that a device can come and go without touching the others."""
        try:
            if line >= (count := self._chip.get_info().num_lines):
                raise ChipError(f"{self.node.path} has lines 0 to {count - 1}, and no line {line}. Correct the config.")
            return self._chip.request_lines({line: settings}, consumer=CONSUMER)
        except OSError as error:
            if error.errno != errno.EBUSY:
                raise self.node.explain(error) from None
        holder = self._chip.get_line_info(line).consumer or "something else"
        failure = LineInUse if holder == CONSUMER else ChipError
        raise failure(f"line {line} of {self.node.path} is held by {holder}. Free it, or use another line.")

    def close(self) -> None:
        self._chip.close()


def _find(label: str, folder: Path) -> str:
    labels = []
    for path in sorted(map(str, folder.glob("gpiochip*"))):
        try:
            with gpiod.Chip(path) as chip:
                info = chip.get_info()
        except OSError as error:
            labels.append(f"{path} ({error.strerror})")
            continue
        if label.casefold() in (info.label.casefold(), info.name):
            return path
        labels.append(info.label)
    raise BusError(f"No GPIO chip is labelled {label}. In {folder} there is: {', '.join(labels) or 'none'}.")


class GpioBus(Bus):
    def __init__(self, config: BusConfig) -> None:
        self._chip = GpioChip(config.device or config.gpio)

    def attach(self, device: DeviceConfig) -> "PinPort":
        port = PinPort(self._chip.node)
        try:
            for key, line in device.places.items():
                port.requests[line] = self._chip.request(line, _PULLED_DOWN if key == "pins.locked" else _INPUT)
        except ChipError:
            port.close()
            raise
        return port

    def check(self) -> None:
        self._chip.node.check()

    def close(self) -> None:
        self._chip.close()


class PinPort:
    def __init__(self, node: Node) -> None:
        self._node = node
        self.requests: dict[int, gpiod.LineRequest] = {}

    def read(self, line: int) -> int:
        try:
            return int(self.requests[line].get_value(line) is Value.ACTIVE)
        except OSError as error:
            raise self._node.explain(error) from None

    def write(self, line: int, level: int) -> None:
        driven = gpiod.LineSettings(direction=Direction.OUTPUT, output_value=Value(int(level > 0)))
        try:
            self.requests[line].reconfigure_lines({line: _INPUT if level == RELEASE else driven})
        except OSError as error:
            raise self._node.explain(error) from None

    def close(self) -> None:
        for request in self.requests.values():
            request.release()
