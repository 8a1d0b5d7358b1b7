"""Keeps optional modules out of the daemon's memory."""

import sys
from collections.abc import Iterable
from importlib import import_module


def import_without(names: Iterable[str], optional: set[str]) -> None:
    """Imports modules that load the `optional` ones if those are installed, as if they were not."""
    hidden = optional - sys.modules.keys()
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]  # None makes an import fail
    try:
        for name in names:
            import_module(name)
    finally:
        for name in hidden:
            del sys.modules[name]
