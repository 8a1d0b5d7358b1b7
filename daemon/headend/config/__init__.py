"""Reads and checks the config file."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from headend.config.checks import config_warnings
    from headend.config.loader import load_config, parse_config
    from headend.config.model import BusConfig, Config

__all__ = ["BusConfig", "Config", "config_warnings", "load_config", "parse_config"]


def __getattr__(name: str) -> object:
    """Imports on first use, so that `summary` can be had without pydantic."""
    if name not in __all__:
        raise AttributeError(f"module 'headend.config' has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{'checks' if name == 'config_warnings' else 'loader'}"), name)
