"""The little of a config that reading its journal needs. Checking a whole config takes longer than a report does."""

import os
from dataclasses import dataclass
from pathlib import Path

from headend.config.files import read_toml

SIMULATED = "simulated"
"""The folder in state_dir for the journal of `run --simulate`, which keeps the real history clean."""


@dataclass(frozen=True)
class ConfigSummary:
    site: str
    state_dir: Path
    names: dict[str, str]
    """Each device's name, by its id."""


def default_state_dir(site: str) -> Path:
    if from_systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(from_systemd.split(":")[0])
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "headend" / site


def read_summary(path: Path) -> ConfigSummary:
    """Raises ConfigError. Unless plain text leads straight to a folder, the loader has the say."""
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
