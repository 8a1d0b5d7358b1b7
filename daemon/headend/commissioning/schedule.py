"""Turns a cable schedule into `[devices.*]` tables. The config's own loader checks them."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from headend.chips.device import DeviceConfig
from headend.chips.registry import DRIVERS
from headend.commissioning.cells import Broken, Number, Row
from headend.commissioning.columns import Column, letters, read_header
from headend.commissioning.sheet import Sheet
from headend.commissioning.toml_text import Table, table_lines
from headend.config import Config, config_warnings
from headend.config.loader import build_config
from headend.config.names import IDENTIFIER
from headend.config.tables import Key, Problems
from headend.support import limits, values
from headend.support.errors import ConfigError, HeadendError, Refused

_NOTHING = ("", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "n/a", "na")
_PLAIN_LETTERS = str.maketrans({"æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ð": "d", "þ": "th", "\u0131": "i"})
_KEY_ORDER = ("name", "model", "bus", "gpio", "select", "address", "cable", "labels")


@dataclass(frozen=True)
class Imported:
    toml: str
    """Empty if there are errors."""
    count: int
    errors: list[str]
    warnings: list[str]


@dataclass
class Schedule:
    sheet: Sheet
    columns: dict[str, Column] = field(default_factory=dict)
    """By key."""
    _tables: dict[str, Table] = field(default_factory=dict)
    _row_numbers: dict[str, int] = field(default_factory=dict)
    _errors: dict[tuple[int, int], str] = field(default_factory=dict)
    """By row number and column index."""

    def __post_init__(self) -> None:
        header = self.sheet.rows[self.sheet.header] if self.sheet.rows else []
        columns = read_header(header)
        if all(column.is_label for column in columns):
            raise HeadendError("No row looks like a header. It needs columns such as Name, Model, Bus and Select.")
        for column in columns:
            if (other := self.columns.setdefault(column.key, column)) != column:
                self._errors[self.sheet.header + 1, column.index] = f"{column}: means the same as {other}. Rename one."

    def notes(self) -> Iterator[str]:
        yield from self.sheet.notes
        yield f"Row {self.sheet.header + 1} is the header."
        yield from (f"  {column}: {column.meaning}" for column in self.columns.values())
        header = self.sheet.rows[self.sheet.header]
        filled = {index for _, row in self._rows() for index, cell in enumerate(row[: self._width]) if cell}
        yield from (
            f"  column {letters(index)}: left out, as it has no header" for index in sorted(filled) if not header[index]
        )
        if "id" not in self.columns:
            yield "Each id is made from the name."

    def convert(self, site: Mapping[str, Any]) -> Imported:
        """`site` is the config that the tables are for, and may be empty. Raises ConfigError if that is at fault."""
        self._require_columns(site.get("defaults"))
        rows = list(self._rows())
        if not 0 < len(rows) <= limits.DEVICES:
            raise HeadendError(
                f"There are {len(rows)} rows below the header. A site has 1 to {limits.DEVICES} devices."
            )
        for number, row in rows:
            self._add(number, row)
        config = self._check(site)
        if self._errors:
            return Imported("", 0, [f"row {number}, {text}" for (number, _), text in sorted(self._errors.items())], [])
        tables = (
            table_lines("devices", name, _canonical(table, config.devices[name]))
            for name, table in self._tables.items()
        )
        toml = "".join(f"{line}\n" for lines in tables for line in lines)
        if len(toml.encode()) > limits.CONFIG_BYTES:
            raise HeadendError(f"The tables are larger than a config's limit of {limits.CONFIG_BYTES // 10**6} MB.")
        warnings = [each for each in config_warnings(config) if each.startswith(("devices.", "cable:"))]
        if present := [name for name in self._tables if name in site.get("devices", {})]:
            warnings.append(f"The config has {len(present)} of these ids, such as {present[0]}. Replace their tables.")
        return Imported(toml, len(rows), [], warnings)

    @cached_property
    def _width(self) -> int:
        return max(index for index, cell in enumerate(self.sheet.rows[self.sheet.header]) if cell) + 1

    def _rows(self) -> Iterator[tuple[int, Row]]:
        """With their numbers. A total, or a header that is repeated on each printed page, is no device."""
        for number, row in enumerate(self.sheet.rows[self.sheet.header + 1 :], self.sheet.header + 2):
            if any(row) and row != self.sheet.rows[self.sheet.header] and not self._is_total(row):
                yield number, row

    def _is_total(self, row: Row) -> bool:
        places = (self.columns[key].index for key in ("select", "address") if key in self.columns)
        is_placed = any(row[index] for index in places if index < len(row))
        return not is_placed and next(filter(None, row), "").casefold().rstrip(":") in ("total", "totals", "sum")

    def _require_columns(self, defaults: object) -> None:
        given = {*self.columns, *(defaults if isinstance(defaults, Mapping) else ())}
        needed = {
            "ID or Name": {"id", "name"},
            "Model": {"model"},
            "Bus": {"bus"},
            "Select or Address": {"select", "address"},
        }
        if missing := [name for name, keys in needed.items() if not keys & given]:
            raise HeadendError(
                f"Row {self.sheet.header + 1} has no column for: {'; '.join(missing)}."
                " A model or a bus may also come from the [defaults] of --config."
            )

    def _fail(self, number: int, key: str, problem: str) -> None:
        if column := self.columns.get(key):
            self._errors.setdefault((number, column.index), f"{column}: {problem}")
        else:
            self._errors[number, self._width + len(self._errors)] = f"{key} (no column): {problem}"

    def _add(self, number: int, row: Row) -> None:
        if beyond := [index for index, cell in enumerate(row) if cell and index >= self._width]:
            self._errors[number, beyond[0]] = (
                f"column {letters(beyond[0])}: {values.quoted(row[beyond[0]])} has no header. Give the column one."
                " In CSV, put quotation marks around a cell that holds the separator."
            )
        table: Table = {}
        for key, column in self.columns.items():
            cell = row[column.index] if column.index < len(row) else ""
            if not cell or (cell.casefold() in _NOTHING and not column.is_label and key not in ("id", "name")):
                continue
            try:
                outer, _, inner = key.rpartition(".")
                value = _value(column, cell)
                (table.setdefault(outer, {}) if outer else table)[inner] = value
            except Refused as problem:
                self._fail(number, key, str(problem))
        name = self._id(number, table)
        self._tables[name], self._row_numbers[name] = table, number

    def _id(self, number: int, table: Table) -> str:
        """A row with no usable id gets a stand-in, so that its other cells are still checked."""
        key = "id" if "id" in table or "name" not in self.columns else "name"
        name = typed = table.pop("id", None) or table.get("name", "")
        is_id_column = key == "id" and self.columns["id"].header.casefold().endswith("id") if typed else False
        if typed and not is_id_column and (key == "name" or _plain_name(typed) != typed):
            # A camera that is called "North gate" or "Ворота" still needs an id for its topics.
            place = _plain_name(f"{table.get('bus', 'device')} {table.get('select', table.get('address', ''))}")
            name = _plain_name(typed).lower() or place.lower()
            if name in self._tables and self._tables[name].get("name") != table.get("name", typed) and key == "name":
                name = f"{name[:40]}-{place.lower()[:23]}"
            table.setdefault("name", typed)
        if not name:
            self._fail(number, key, "is empty.")
        elif name in self._tables:
            self._fail(number, key, f"gives the id {name}, as row {self._row_numbers[name]} does. Each needs its own.")
        else:
            return str(name)
        return f"unnamed-row-{number}"

    def _check(self, site: Mapping[str, Any]) -> Config:
        trial = {"site": "trial", "state_dir": "/"} | {
            key: site[key] for key in ("allow_unsafe", "defaults", "buses") if key in site
        }
        if not isinstance(present := site.get("devices", {}), Mapping):
            raise ConfigError("devices: must be a table, as in [devices.my-name].")
        trial["devices"] = {name: table for name, table in present.items() if name not in self._tables} | self._tables
        if not trial.get("buses"):
            trial["buses"] = self._assumed_buses(site.get("defaults"))
        problems = Problems(Path.cwd())
        config = build_config(trial, problems, check_files=False)
        for key in [key for key in problems.found if key[0] == "devices" and key[1] in self._tables]:
            self._fail_as_cell(key, problems.found.pop(key))
        if problems.found:
            raise ConfigError(*problems.lines())
        return config

    def _assumed_buses(self, defaults: object) -> dict[str, Table]:
        """With no config to name them, each bus is of the type that its first device needs."""
        inherited = dict(defaults) if isinstance(defaults, Mapping) else {}
        types: dict[str, str | None] = {}
        for device, own in self._tables.items():
            if "bus" not in (table := inherited | own):
                continue
            if not (plain := _plain_name(str(table["bus"]))):
                self._fail(self._row_numbers[device], "bus", 'must be a name of letters a to z, digits, "-" and "_".')
                continue
            name = values.find(plain, types) or plain
            model = values.find(table.get("model"), DRIVERS)
            types[name] = types.get(name) or (DRIVERS[model][0].bus_type if model else None)
            if "bus" in own:
                own["bus"] = name
        return {name: {"type": kind or "spi", "backend": "sim"} for name, kind in types.items()}

    def _fail_as_cell(self, key: Key, problem: str) -> None:
        """Words a problem of the loader's in terms of the sheet."""
        device, inner = str(key[1]), ".".join(map(str, key[2:])).removesuffix(".[key]")
        if problem.startswith("is missing.") or (
            inner == "bus" and "bus" not in self._tables[device] and "no bus." in problem
        ):
            problem = "is empty." if inner in self.columns else "is needed for this model."
        elif problem.startswith("is not a known key."):
            problem = "must be empty for this model."

        def row_of(named: re.Match[str]) -> str:
            return f"row {self._row_numbers[named[1]]}" if named[1] in self._row_numbers else named[0]

        problem = re.sub(r"devices\.([\w-]+)\.\w+", row_of, problem).removeprefix("the name ")
        self._fail(self._row_numbers[device], inner or ("id" if "id" in self.columns else "name"), problem)


def _value(column: Column, cell: str) -> str:
    if isinstance(cell, Broken):
        raise Refused(cell)
    if column.is_label or column.key in ("id", "name"):
        return str(cell)
    text = unicodedata.normalize("NFKC", str(cell))  # full-width digits and letters
    return _length(text, column.unit, is_number=isinstance(cell, Number)) if column.key == "cable.length" else text


def _length(text: str, header_unit: str, *, is_number: bool) -> str:
    """In metres or feet, as it was given, and in a form that cannot be read two ways."""
    is_number = is_number or bool(re.fullmatch(r"[0-9]([.,][0-9]+)?[eE][-+]?[0-9]{1,2}", text))
    if is_number or re.fullmatch(r"[-+0-9., ]+", text):
        if not header_unit:
            raise Refused(f'{text} has no unit. Put one in the cell, or in the header, as in "Length (m)".')
        text = f"{float(text.replace(',', '.')):.6f}".removesuffix(".000000") if is_number else text
        text = f"{text} {header_unit}"
    feet = values.feet(text)
    amount, unit = (feet / values.FEET_PER_METRE, "m") if values.is_metric(text) else (feet, "ft")
    return f"{round(amount, 2):.15g} {unit}"


def _plain_name(text: str) -> str:
    """The text as an id, with accents dropped. It is empty for another script."""
    text = text if text.isascii() else unicodedata.normalize("NFKD", text.casefold()).translate(_PLAIN_LETTERS)
    if any(each.isalpha() and not each.isascii() for each in text):
        return ""
    text = "".join(each for each in text if not unicodedata.combining(each))
    return text if re.fullmatch(IDENTIFIER, text) else "-".join(re.findall(r"[A-Za-z0-9_]+", text))[:64]


def _canonical(table: Table, device: DeviceConfig) -> Table:
    """The keys that the row gave, in the loader's spelling."""
    cable = table.get("cable", {})
    if "type" in cable:
        cable = {"type": device.cable.type} | {key: cable[key] for key in cable.keys() - {"type"}}
    return {key: cable if key == "cable" else getattr(device, key) for key in _KEY_ORDER if key in table}
