"""Which controller an I2C bus is on, and behind which muxes. All buses of one controller share its wires."""

import os
import re
from pathlib import Path
from typing import NamedTuple

_ADAPTER = re.compile(r"i2c-\d+")


class Route(NamedTuple):
    controller: str
    muxes: list[Path]
    """Their folders in sysfs."""


def is_channel_link(device: str) -> bool:
    return Path(device).name.startswith("channel-")


def route(device: str) -> Route:
    """From sysfs or, for a config that is checked on another machine, from the path of a `channel-N` link."""
    path = _resolved(Path(device))
    if not is_channel_link(device):
        node = path if _ADAPTER.fullmatch(path.name) else Path(device)
        path = _resolved(node.parent.parent / "sys/bus/i2c/devices" / node.name)
    # In sysfs, a channel's adapter lies inside the adapter that its mux is on.
    adapters = [each for each in (path, *path.parents) if _ADAPTER.fullmatch(each.name)]
    muxes = [_resolved(each / "mux_device") for each in adapters if os.path.islink(each / "mux_device")]  # noqa: PTH114
    if not muxes and (mux := re.fullmatch(r"(\d+)-[0-9a-f]{4}", path.parent.name)):
        return Route(f"i2c-{mux[1]}", [path.parent])
    return Route(adapters[-1].name if adapters else device, muxes)


def _resolved(path: Path) -> Path:
    """Unlike Path.resolve, it does not raise for a loop of links."""
    return Path(os.path.realpath(path))
