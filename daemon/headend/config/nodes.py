"""What the path of a device node tells without opening it."""

import os
import re

_KINDS = {"spidev": "spi", "i2c-": "i2c", "gpiochip": "gpio"}
_NODE = re.compile(rf"/({'|'.join(_KINDS)})[0-9.]+$")
KIND_NAMES = {"spi": "an SPI bus", "i2c": "an I2C bus", "gpio": "a GPIO chip"}
EXAMPLE_NODES = {"spi": "/dev/spidev0.0", "i2c": "/dev/i2c-1", "gpio": "/dev/gpiochip0"}


def real_node(path: str) -> str:
    """Follows a link, such as one made by udev, if it leads to a bus's node."""
    target = os.path.realpath(path)
    return target if _NODE.search(target) else os.path.normpath(path)


def wrong_kind(path: str, kind: str) -> str | None:
    """What is wrong, if the node is named as one of another kind."""
    if (found := _NODE.search(real_node(path))) is None or _KINDS[found[1]] == kind:
        return None
    return (
        f"{path} is {KIND_NAMES[_KINDS[found[1]]]}, and not {KIND_NAMES[kind]} such as {EXAMPLE_NODES[kind]}."
        " Correct the config."
    )
