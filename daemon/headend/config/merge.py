"""Lays a device's table over `[defaults]`. It needs no pydantic, so that `summary` can use it too."""

from collections.abc import Collection, Mapping
from typing import Any


def with_defaults(own: Mapping[str, Any], defaults: Mapping[str, Any], keys: Collection[str]) -> dict[str, Any]:
    """Takes the defaults that are among `keys`. A table such as `labels` or `cable` is merged key by key."""
    table = dict(own)
    for key, default in defaults.items():
        if key in keys and key != "settings":
            value = own.get(key, default)
            is_merged = isinstance(value, Mapping) and isinstance(default, Mapping)
            table[key] = {**default, **value} if is_merged else value
    return table
