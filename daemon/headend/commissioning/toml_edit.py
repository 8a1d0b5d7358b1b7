"""Changes the devices in the text of a config, and leaves the rest of it as it was written.

tomlkit is given one table at a time. Given a whole file, it takes the comment above a heading for the end of the table
before, and so deletes it with that table. It would also put a new heading in the midst of dotted keys.
"""

import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import tomlkit

from headend.commissioning.toml_text import Table, table_lines, value_text

Path = tuple[str, ...]


@dataclass
class _Section:
    """A heading with its keys. Above the first heading, each line such as `devices.gate.select = 1` starts one."""

    heading: Path
    text: str
    after: str
    """The empty lines and comments before the next heading."""
    data: Table
    """What it had before any edit."""
    document: tomlkit.TOMLDocument | None = None

    def written(self) -> str:
        if self.document is None:
            return self.text
        text = self.document.as_string().rstrip("\n")
        return text and text + "\n"

    def depth(self, path: Path) -> int:
        """How many parts of the path it has."""
        inner: Any = self.data
        for count, key in enumerate(path):
            if not isinstance(inner, dict) or key not in inner:
                return count
            inner = inner[key]
        return len(path)

    def put(self, path: Path, value: object) -> None:
        """None removes the key."""
        if value is None and self.heading[: len(path)] == path:
            self.text = ""
            return
        if self.document is None:
            self.document = tomlkit.parse(self.text)
        table: Any = self.document
        for key in path[:-1]:
            table = table[key]
        if value is None:
            del table[path[-1]]
        else:
            table[path[-1]] = tomlkit.value(value_text(path[-1], value))


def with_devices(text: str, old: dict[str, Table], new: dict[str, Table]) -> str:
    """`old` is what the text has."""
    sections = list(_sections(text if text.endswith("\n") else text + "\n"))
    holding: dict[str, list[_Section]] = {}
    for section in sections:
        for name in section.data.get("devices", {}):
            holding.setdefault(name, []).append(section)
    last = next((each for each in reversed(sections) if "devices" in each.data), sections[-1])
    if not last.heading and re.search(r"""(?m)^\s*["']?devices["']?\s*=""", last.text):
        last.put(("devices",), new)  # tomlkit garbles dotted keys that it deletes from such a line
        return _joined(sections)
    added = []
    for name in old | new:
        if name in old:
            for path, value in _edits(("devices", name), old[name], new.get(name)):
                for section in _places(holding[name], path, value):
                    section.put(path, value)
        else:
            added += table_lines("devices", name, new[name])
    last = last if last.heading[:1] == ("devices",) else sections[-1]
    # Comments that follow a table with no empty line between are its own.
    rest = "" if last is sections[-1] else re.sub(r"\A(.*\S.*\n)+(?=[ \t]*\n)", "", last.after)
    last.after = last.after.removesuffix(rest) + "".join(f"{line}\n" for line in added) + rest
    return _joined(sections)


def _joined(sections: list[_Section]) -> str:
    pieces = [""]
    for section in sections:
        is_spaced = pieces[-1].endswith("\n\n")
        if piece := section.written() + (
            section.after.lstrip("\n") if is_spaced and not section.text else section.after
        ):
            pieces.append(piece)
    return "".join(pieces)


def _places(sections: list[_Section], path: Path, value: object) -> list[_Section]:
    if having := [each for each in sections if each.depth(path) == len(path)]:
        return having
    parents = [each for each in sections if each.depth(path) == len(path) - 1]
    return [] if value is None else [min(parents, key=lambda each: len(each.heading))]


def _edits(path: Path, old: object, new: object) -> Iterator[tuple[Path, object]]:
    """New keys come first, as a table of dotted keys is gone with the last of them."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in new | old:
            yield from _edits((*path, key), old.get(key), new.get(key))
    elif old != new:
        yield path, new


def _sections(text: str) -> Iterator[_Section]:
    top, *rest = re.split(r"(?m)^(?=[ \t]*\[)", text)
    pending = ""
    for piece in (*re.split(r"(?m)^(?=[ \t]*devices[ \t]*\.)", top), *rest):
        pending += piece
        try:
            data = tomllib.loads(pending)
        except tomllib.TOMLDecodeError:
            continue  # the bracket is within a text or a list of several lines
        lines, heading = pending.split("\n")[:-1], []
        end = len(lines)
        while end and re.fullmatch(r"""\s*(#(?!.*('{3}|"{3})).*)?""", lines[end - 1]):
            end -= 1
        inner = tomllib.loads(lines[0]) if pending.lstrip(" \t").startswith("[") else {}
        while inner and isinstance(inner, dict):
            heading.append(key := next(iter(inner)))
            inner = inner[key]
        body = "".join(f"{line}\n" for line in lines[:end])
        yield _Section(tuple(heading), body, pending.removeprefix(body), data)
        pending = ""
