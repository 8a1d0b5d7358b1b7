"""Reads the cells of an .xlsx workbook, and nothing else of it.

openpyxl's own reader makes an object of every style, merged range and formula, even when it is read-only. A file of a
few kilobytes can then take gigabytes, so only its knowledge of dates and formats is used.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from datetime import datetime
from functools import lru_cache

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel, from_ISO8601

from headend.commissioning.cells import Broken, Marks, Number, Row, Struck, TooLarge, tidy
from headend.commissioning.number_format import shown_number, shown_text
from headend.commissioning.xml_stream import XmlArchive
from headend.support import limits

_LONGEST_FORMAT = 255  # as in Excel
_UNCALCULATED = Broken("is a formula with no saved result. Open the file, and save it again.")
_TRUE = ("1", "true")
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_is_date_format = lru_cache(1024)(is_date_format)

_Text = str | tuple[str, str]
"""Two, where parts have fonts of their own: what shows in a plain cell, and what in one whose font is struck out."""


class _Runs:
    """Collects a text, whose parts may each have a font."""

    def __init__(self) -> None:
        self._all = self._not_struck = self._own_font = ""
        self._has_font = self._is_struck = False

    def feed(self, parent: str, name: str, attributes: dict[str, str], text: str) -> None:
        if (parent, name) == ("rPr", "strike"):
            self._is_struck = attributes.get("val", "1") in _TRUE
        elif name == "rPr":
            self._has_font = True
        elif name == "t" and parent in ("si", "is", "r"):  # and not "rPh", which says how to pronounce it
            self._all = _joined(self._all, text)
            if not self._is_struck:
                self._not_struck += text
                self._own_font += text if self._has_font else ""
            self._has_font = self._is_struck = False

    def take(self) -> _Text:
        whole, plain, own = _unescaped(self._all), _unescaped(self._not_struck), _unescaped(self._own_font)
        self._all = self._not_struck = self._own_font = ""
        if whole == plain and not own:
            return whole
        return plain or Struck(whole), own or Struck(whole)


class Workbook:
    """Raises TooLarge. For a damaged file, it passes on whatever the ZIP and XML readers raise."""

    def __init__(self, raw: bytes) -> None:
        self._archive = XmlArchive(zipfile.ZipFile(io.BytesIO(raw)))
        main = dict(self._related("").values()).get("officeDocument", "xl/workbook.xml")
        if main not in self._archive.parts:
            raise ValueError("there is no workbook")
        related = self._related(main)
        self._epoch = WINDOWS_EPOCH
        self.sheets: dict[str, str] = {}
        """The part of each visible worksheet, by title."""
        titles, open_tab = [], None
        for parent, name, attributes, _ in self._archive.elements(main):
            if (parent, name) == ("sheets", "sheet"):
                titles.append(attributes.get("name", ""))
            elif name == "workbookView" and open_tab is None:
                open_tab = int(attributes.get("activeTab", 0))
            if name == "workbookPr" and attributes.get("date1904") in _TRUE:
                self._epoch = MAC_EPOCH
            elif (parent, name) == ("sheets", "sheet") and attributes.get("state", "visible") == "visible":
                link = next((value for key, value in attributes.items() if key.endswith(":id")), "")
                kind, part = related.get(link, ("", ""))
                if kind == "worksheet":
                    self.sheets[attributes["name"]] = part
        if len(set(self.sheets.values())) < len(self.sheets):
            raise ValueError("sheets share a part")
        self.open_sheet = titles[open_tab] if open_tab is not None and 0 <= open_tab < len(titles) else ""
        """The title of the one that was in front when the file was saved."""
        parts = dict(related.values())
        self._strings = list(self._shared_strings(parts.get("sharedStrings", "xl/sharedStrings.xml")))
        self._formats: list[str] = []
        self._struck: list[bool] = []
        """These two are by cell style."""
        self._telling_rules: set[str] = set()
        """The conditional formats that change what a cell says."""
        self._read_styles(parts.get("styles", "xl/styles.xml"))

    def rows(self, title: str, marks: Marks) -> Iterator[Row]:
        """From row 1, each up to its last text. The size that a sheet states is ignored, as it may be wrong."""
        row: Row = []
        filled: dict[int, bytes] = {}
        count, column, value, is_formula, runs = 0, 0, "", False, _Runs()
        inline: _Text = ""
        for parent, name, attributes, text in self._archive.elements(self.sheets[title]):
            if (parent, name) == ("c", "v"):
                value = _joined(value, text)
            elif (parent, name) == ("c", "f"):
                is_formula = True
            elif (parent, name) == ("c", "is"):
                inline = runs.take()
            elif (parent, name) == ("row", "c"):
                column = coordinate_to_tuple(attributes["r"])[1] if "r" in attributes else column + 1
                if cell := self._cell(attributes, value, inline, is_formula):
                    if column > limits.SCHEDULE_COLUMNS:
                        raise TooLarge(f"has more than the limit of {limits.SCHEDULE_COLUMNS:,} columns")
                    row += [""] * (column - len(row))
                    row[column - 1] = cell
                value, inline, is_formula = "", "", False
            elif (parent, name) == ("sheetData", "row"):
                number = max(int(float(attributes.get("r", 0))), count + 1)
                yield from ([] for _ in range(count + 1, number))
                if row:
                    filled[number - 1] = bytes(map(bool, row))
                    if attributes.get("hidden") in _TRUE or float(attributes.get("ht", 1)) == 0:
                        marks.hidden_rows.add(number - 1)
                yield row
                row, count, column = [], number, 0
            elif name == "mergeCell":
                _note_merge(attributes["ref"], filled, marks)
            elif name == "col" and attributes.get("hidden") in _TRUE:
                # The ranges are in order, and do not overlap.
                last = min(int(attributes["max"]), limits.SCHEDULE_COLUMNS)
                marks.hidden_columns.update(range(max(int(attributes["min"]) - 1, len(marks.hidden_columns)), last))
            elif name == "cfRule":
                marks.has_conditional_formats |= attributes.get("dxfId") in self._telling_rules
            else:
                runs.feed(parent, name, attributes, text)

    def _cell(self, attributes: dict[str, str], value: str, inline: _Text, is_formula: bool) -> str:
        kind, style = attributes.get("t", "n"), int(attributes.get("s") or 0)
        if not (value or inline):
            return _UNCALCULATED if is_formula and kind == "n" else ""
        code, is_struck = (self._formats[style], self._struck[style]) if style < len(self._formats) else ("", False)
        match "inlineStr" if inline else kind:
            case "n":
                shown = self._number(float(value), code)
            case "b":
                shown = str(bool(int(value)))
            case "d":
                shown = _time_text(from_ISO8601(value))
            case "e":
                shown = Broken(f"holds the error {value}.")
            case _:
                text = inline or (self._strings[int(value)] if kind == "s" else _unescaped(value))
                if isinstance(text, tuple):
                    return text[is_struck]
                # A shared text is copied only in part, or a row of long ones would fill the memory.
                start = text[:_LONGEST_FORMAT]
                shown = start and tidy(shown_text(start, code))
                if shown == start.rstrip() and not is_struck:
                    shown = text
        return Struck(shown) if is_struck and shown else shown

    def _number(self, value: float, number_format: str) -> str:
        if not _is_date_format(number_format):
            return Number(tidy(shown_number(value, number_format)))
        try:
            return _time_text(from_excel(value, self._epoch, timedelta=is_timedelta_format(number_format)))
        except (OverflowError, ValueError):
            return Broken("holds the error #VALUE!.")

    def _related(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and the name of each part that this one refers to, by the id of the reference."""
        folder, file = posixpath.split(part)
        related = {}
        for _, name, attributes, _ in self._archive.elements(posixpath.join(folder, "_rels", f"{file}.rels")):
            if name == "Relationship":
                target = posixpath.normpath(posixpath.join(folder, attributes["Target"])).lstrip("/")
                if target in self._archive.parts:
                    related[attributes["Id"]] = attributes["Type"].rpartition("/")[2], target
        return related

    def _shared_strings(self, part: str) -> Iterator[_Text]:
        runs = _Runs()
        for element in self._archive.elements(part):
            if element[1] == "si":
                yield runs.take()
            else:
                runs.feed(*element)

    def _read_styles(self, part: str) -> None:
        codes, used = dict(BUILTIN_FORMATS), []
        fonts, struck_fonts, rules, is_struck = 0, set(), 0, False
        for parent, name, attributes, _ in self._archive.elements(part):
            if (parent, name) == ("numFmts", "numFmt"):
                codes[int(attributes["numFmtId"])] = attributes["formatCode"][:_LONGEST_FORMAT]
            elif (parent, name) == ("font", "strike"):
                is_struck = attributes.get("val", "1") in _TRUE
            elif (parent, name) == ("fonts", "font"):
                if is_struck:
                    struck_fonts.add(fonts)
                fonts, is_struck = fonts + 1, False
            elif (parent, name) == ("cellXfs", "xf"):
                used.append(int(attributes.get("numFmtId", 0)))
                self._struck.append(int(attributes.get("fontId", 0)) in struck_fonts)
            elif parent == "dxf" and (name == "numFmt" or is_struck):
                self._telling_rules.add(str(rules))
                is_struck = False
            elif name == "dxf":
                rules += 1
        self._formats = [codes.get(each, "") for each in used]


def _note_merge(cells: str, filled: dict[int, bytes], marks: Marks) -> None:
    """Only a range with a text is kept, so there are no more of them than of filled cells."""
    left, top, right, bottom = (each - 1 if each else 0 for each in range_boundaries(cells))
    if any(filled.get(top, b"")[left : left + 1]):
        marks.merged[top, left] = bottom, right


def _unescaped(text: str) -> str:
    """Excel writes a character that XML cannot hold as _x000D_."""
    if "_x" in text:
        text = _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text)
        text = re.sub("[\0-\x1f]", " ", text).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return tidy(text)


def _joined(text: str, more: str) -> str:
    if len(text) + len(more) > limits.SCHEDULE_CELL_CHARACTERS:
        raise TooLarge(f"has a cell with more than the limit of {limits.SCHEDULE_CELL_CHARACTERS:,} characters")
    return text + more


def _time_text(value: object) -> str:
    return value.isoformat(" ").removesuffix(" 00:00:00") if isinstance(value, datetime) else str(value)
