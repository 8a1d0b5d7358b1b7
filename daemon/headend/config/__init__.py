"""Reads and checks the config file."""

from headend.config.checks import config_warnings
from headend.config.loader import load_config, parse_config
from headend.config.model import BusConfig, Config

__all__ = ["BusConfig", "Config", "config_warnings", "load_config", "parse_config"]
