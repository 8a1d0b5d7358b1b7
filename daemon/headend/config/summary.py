"""The little of a config that reading its journal needs. Checking a whole config takes longer than a report does."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from headend.config.bounds import check_tables
from headend.config.files import default_state_dir, read_toml
from headend.config.merge import with_defaults
from headend.support import values
from headend.support.selectors import Attributes, attributes

_READ_KEYS = ("name", "bus", "labels")


@dataclass(frozen=True)
class ConfigSummary:
    site: str
    state_dir: Path
    names: dict[str, str]
    """Each device's name, by its id."""
    attributes: dict[str, Attributes]
    """Each device's bus and labels, for selectors."""
    zone: tzinfo | None


def read_summary(path: Path) -> ConfigSummary:
    """Raises ConfigError. It runs the whole loader only if `state_dir` is not a plain path to an existing folder."""
    data = read_toml(path)
    check_tables(data)
    try:
        site = data["site"].strip()
        folder = data["state_dir"].strip() if "state_dir" in data else str(default_state_dir(site))
        buses, defaults = data.get("buses", {}), data.get("defaults", {})
        tables = {name: with_defaults(own, defaults, _READ_KEYS) for name, own in data.get("devices", {}).items()}
        names = {device: table.get("name", device).strip() for device, table in tables.items()}
        described = {device: _attributes(table, buses) for device, table in tables.items()}
        if folder and os.path.isdir(state_dir := path.absolute().parent / folder):  # noqa: PTH112 (never raises)
            return ConfigSummary(
                site, state_dir, names, described, ZoneInfo(data["timezone"]) if "timezone" in data else None
            )
    except (KeyError, AttributeError, TypeError, ValueError, OSError):
        pass
    from headend.config.loader import load_config

    config = load_config(path, check_files=False)
    names = {device: table.name for device, table in config.devices.items()}
    return ConfigSummary(config.site, config.state_dir, names, config.attributes(), config.zone)


def _attributes(table: Mapping[str, Any], buses: Collection[str]) -> Attributes:
    bus = table["bus"] if table["bus"] in buses else values.find(table["bus"], buses)
    return attributes(bus, {key.strip(): str(text).strip() for key, text in table.get("labels", {}).items()})
