"""Refuses a config that would take too much time or memory to read. It needs no pydantic."""

import re
from collections.abc import Mapping
from typing import Any

from headend.support import limits
from headend.support.errors import ConfigError

# A string with no end matches too, so that nothing is scanned twice.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.DOTALL,
)
_NAMES_OR_BRACKET = re.compile(r"(?P<names>[\w.-][\w. \t-]*+)|[\[{}]")
_ENTRY_BYTES = 16  # what an entry counts for, apart from its text
_TOO_DEEP = f"nested deeper than the limit of {limits.CONFIG_NESTING} levels"


def check_text(text: str, source: object) -> None:
    """Comes before tomllib, which takes a kilobyte for each table, and memory by the square of a dotted key's parts."""
    bare = _STRING_OR_COMMENT.sub(_stand_in, text)
    tables = 0
    known: set[str] = set()  # the tables that dotted keys have named since the last bracket
    for token in _NAMES_OR_BRACKET.finditer(bare):
        if not (names := token["names"]):
            tables += token[0] != "}"
            known.clear()
        elif (dots := names.count(".")) >= limits.CONFIG_NESTING:
            line = bare.count("\n", 0, token.start()) + 1
            raise ConfigError(f"{source} has a dotted key at line {line} that is {_TOO_DEEP}.")
        elif bare.startswith(("=", "]"), token.end()) and (table := names.rpartition(".")[0]) not in known:
            tables += dots
            known.add(table)
        if tables > limits.CONFIG_TABLES:
            raise ConfigError(f"{source} has more than the limit of {limits.CONFIG_TABLES:,} tables and lists.")


def _stand_in(found: re.Match[str]) -> str:
    """A string becomes a bare name of its own, and keeps its lines."""
    return "" if found[0].startswith("#") else f"_{found.start()}" + "\n" * found[0].count("\n")


def check_tables(data: Mapping[str, Any]) -> None:
    _size(data)
    devices = data.get("devices")
    count = min(len(devices), limits.DEVICES) if isinstance(devices, Mapping) else 0
    if count * _size(data.get("defaults")) > limits.CONFIG_DEFAULTS_BYTES:
        raise ConfigError(
            f"defaults: repeated for {count} devices, they come to more than the limit of"
            f" {limits.CONFIG_DEFAULTS_BYTES // 10**6} MB. Keep only what most devices need."
        )


def _size(value: object, depth: int = 0) -> int:
    """Roughly in bytes. It refuses what Python could not even quote in an error, or would quote thousands of times."""
    if isinstance(value, int) and value.bit_length() > 64:
        raise ConfigError("The config holds a number that is too large for TOML. If it is text, put it in quotes.")
    if not isinstance(value, Mapping | list):
        return len(value) if isinstance(value, str) else 0
    if depth >= limits.CONFIG_NESTING:
        raise ConfigError(f"The config is {_TOO_DEEP}.")
    if len(value) > limits.CONFIG_ENTRIES:
        raise ConfigError(
            f"The config has a table or a list with more than the limit of {limits.CONFIG_ENTRIES:,} entries."
        )
    keys = [len(str(key)) for key in value] if isinstance(value, Mapping) else []
    if max(keys, default=0) > limits.CONFIG_KEY_CHARACTERS:
        raise ConfigError(
            f"The config has a key with more than the limit of {limits.CONFIG_KEY_CHARACTERS:,} characters."
        )
    entries = value.values() if isinstance(value, Mapping) else value
    return sum(keys) + sum(_ENTRY_BYTES + _size(each, depth + 1) for each in entries)
