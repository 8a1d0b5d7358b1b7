"""Watches the video equalizers and coax modems of a CCTV site. docs/development/python.md lists the public names."""

from importlib import import_module
from typing import TYPE_CHECKING

from headend.support.errors import ConfigError, HeadendError
from headend.support.version import __version__

if TYPE_CHECKING:
    from headend.app import Daemon
    from headend.config import Config, load_config, parse_config

__all__ = ["Config", "ConfigError", "Daemon", "HeadendError", "__version__", "load_config", "parse_config"]


def __getattr__(name: str) -> object:
    """Imports on first use, so that the command line starts quickly."""
    if name not in __all__:
        raise AttributeError(f"module 'headend' has no attribute {name!r}")
    return getattr(import_module("headend.app" if name == "Daemon" else "headend.config"), name)
