"""Writes a config's keys and tables as TOML."""

import json
import re
from collections.abc import Iterable
from typing import Any

Table = dict[str, Any]


def table_lines(section: str, name: str, table: Table, comments: Iterable[str] = ()) -> list[str]:
    """The first is empty, so that the table can be appended to a file with no final line break."""
    return ["", f"[{section}.{name}]", *comments, *(pair(key, value) for key, value in table.items())]


def pair(key: str, value: object) -> str:
    return f"{key_text(key)} = {value_text(key, value)}"


def key_text(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _plain(key)


def value_text(key: str, value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(pair(*each) for each in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(value_text('', each) for each in value)}]"
    if key == "address" and isinstance(value, int):
        return f"0x{value:02X}"
    return _plain(value) if isinstance(value, str | int) else str(value)  # nan and dates are not as in JSON


def _plain(value: object) -> str:
    """JSON leaves DEL bare, which TOML forbids, and the control characters after it, which a terminal obeys."""
    return re.sub(r"[\x7f-\x9f]", lambda each: f"\\u{ord(each[0]):04x}", json.dumps(value, ensure_ascii=False))
