"""A config without its secrets, for whatever leaves the box. It is made from parsed tables, so no comment stays."""

import hashlib
import json
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from headend.config.model import Config
from headend.config.tables import Key, Problems

SECRET_KEYS = {
    "mqtt": ("username", "password", "path"),
    "http": ("token",),
    "outputs": ("url", "proxy", "username", "headers", "json", "body"),
    "buses": ("options",),
}
SECRET_VARIABLE = re.compile(r"HEADEND_(\w+_(?:PASSWORD|TOKEN|URL))")
_SECTIONS_OF_TABLES = ("outputs", "buses")
_URL_WITH_SECRET = re.compile(r"://.*[@?]", re.DOTALL)  # a plug-in's `device` may be one


@dataclass(frozen=True)
class Redacted:
    tables: dict[str, Any]
    removed: dict[Key, Any]
    """The values that were taken out, by key. They must be supplied again before the tables are a whole config."""


def redact(tables: Mapping[str, Any], problems: Problems) -> Redacted:
    """`problems` is from `build_config`. A key with one goes too, as it may be a secret under a mistyped name."""
    missing_files = [
        key for key, value in leaves(tables) if str(key[-1]).endswith("_file") and _is_missing(problems.folder, value)
    ]
    return _without_secrets(tables, {*problems.found, *missing_files})


def config_hash(config: Config) -> str:
    """No secret goes into it, or one could be found by trying guesses against it."""
    tables = _without_secrets(config.model_dump(mode="json"), ()).tables
    return hashlib.sha256(json.dumps(tables, sort_keys=True).encode()).hexdigest()[:12]


def leaves(value: object, key: Key = ()) -> list[tuple[Key, Any]]:
    """Each value that is no table or list, with its key."""
    if not isinstance(value, Mapping | list):
        return [(key, value)]
    members = value.items() if isinstance(value, Mapping) else enumerate(value)
    return [leaf for name, member in members for leaf in leaves(member, (*key, name))]


def dotted(key: Key) -> str:
    return ascii(".".join(map(str, key)))[1:-1]


def _without_secrets(tables: Mapping[str, Any], also: Collection[Key]) -> Redacted:
    removed: dict[Key, Any] = {}

    def kept(table: Mapping[str, Any], above: Key) -> dict[str, Any]:
        result = {}
        for name, value in table.items():
            key = (*above, name)
            if key in also or _is_secret_key(key):
                removed[key] = value
            elif isinstance(value, Mapping):
                result[name] = kept(value, key)
            elif any(each in also or _URL_WITH_SECRET.search(str(leaf)) for each, leaf in leaves(value, key)):
                removed[key] = value
            else:
                result[name] = value
        return result

    return Redacted(kept(tables, ()), removed)


def _is_secret_key(key: Key) -> bool:
    depth = 3 if key[0] in _SECTIONS_OF_TABLES else 2
    return len(key) == depth and key[-1] in SECRET_KEYS.get(str(key[0]), ())


def _is_missing(folder: Path, name: object) -> bool:
    """Then it may be the secret itself, in place of its file's name."""
    try:
        (folder / os.path.expandvars(str(name))).stat()
    except (ValueError, OSError) as error:
        return not isinstance(error, PermissionError)
    return False
