"""The little of a config that reading its journal needs. Checking a whole config takes longer than a report does."""

import os
from dataclasses import dataclass
from pathlib import Path

from headend.config.files import default_state_dir, read_toml


@dataclass(frozen=True)
class ConfigSummary:
    site: str
    state_dir: Path
    names: dict[str, str]
    """Each device's name, by its id."""


def read_summary(path: Path) -> ConfigSummary:
    """Raises ConfigError. It runs the whole loader only if `state_dir` is not a plain path to an existing folder."""
    data = read_toml(path)
    try:
        site = data["site"].strip()
        folder = data["state_dir"].strip() if "state_dir" in data else str(default_state_dir(site))
        names = {device: table.get("name", device).strip() for device, table in data.get("devices", {}).items()}
        if folder and os.path.isdir(state_dir := path.absolute().parent / folder):  # noqa: PTH112 (never raises)
            return ConfigSummary(site, state_dir, names)
    except (KeyError, AttributeError):
        pass
    from headend.config.loader import load_config

    config = load_config(path, check_files=False)
    return ConfigSummary(
        config.site, config.state_dir, {device: table.name for device, table in config.devices.items()}
    )
