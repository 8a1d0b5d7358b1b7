"""Reads the cells of an .xlsx workbook, and nothing else of it.

openpyxl's own reader makes an object of every style, merged range and formula, even when it is read-only. A file of a
few kilobytes can then take gigabytes, so only its knowledge of dates and formats is used.
"""

import io
import posixpath
import zipfile
from collections.abc import Iterator
from datetime import datetime
from functools import lru_cache

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils.cell import coordinate_to_tuple
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel, from_ISO8601

from headend.commissioning.cells import Broken, Number, Row, TooLarge, tidy
from headend.commissioning.xml_stream import XmlArchive
from headend.support import limits

_LONGEST_FORMAT = 255  # as in Excel
_UNCALCULATED = Broken("is a formula with no saved result. Open the file, and save it again.")
_is_date_format = lru_cache(1024)(is_date_format)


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
        for parent, name, attributes, _ in self._archive.elements(main):
            if name == "workbookPr" and attributes.get("date1904") in ("1", "true"):
                self._epoch = MAC_EPOCH
            elif (parent, name) == ("sheets", "sheet") and attributes.get("state", "visible") == "visible":
                link = next((value for key, value in attributes.items() if key.endswith(":id")), "")
                kind, part = related.get(link, ("", ""))
                if kind == "worksheet":
                    self.sheets[attributes["name"]] = part
        if len(set(self.sheets.values())) < len(self.sheets):
            raise ValueError("sheets share a part")
        parts = dict(related.values())
        self._strings = list(self._shared_strings(parts.get("sharedStrings", "xl/sharedStrings.xml")))
        self._formats = self._number_formats(parts.get("styles", "xl/styles.xml"))

    def rows(self, title: str) -> Iterator[Row]:
        """From row 1, each up to its last text. The size that a sheet states is ignored, as it may be wrong."""
        row: Row = []
        count, column, value, is_formula = 0, 0, "", False
        for parent, name, attributes, text in self._archive.elements(self.sheets[title]):
            if (parent, name) == ("c", "v") or (name == "t" and parent in ("is", "r")):
                value = _joined(value, text)
            elif (parent, name) == ("c", "f"):
                is_formula = True
            elif (parent, name) == ("row", "c"):
                column = coordinate_to_tuple(attributes["r"])[1] if "r" in attributes else column + 1
                if cell := self._cell(attributes, value, is_formula):
                    if column > limits.SCHEDULE_COLUMNS:
                        raise TooLarge(f"has more than the limit of {limits.SCHEDULE_COLUMNS:,} columns")
                    row += [""] * (column - len(row))
                    row[column - 1] = cell
                value, is_formula = "", False
            elif (parent, name) == ("sheetData", "row"):
                number = max(int(float(attributes.get("r", 0))), count + 1)
                yield from ([] for _ in range(count + 1, number))
                yield row
                row, count, column = [], number, 0

    def _cell(self, attributes: dict[str, str], value: str, is_formula: bool) -> str:
        kind = attributes.get("t", "n")
        if not value:
            return _UNCALCULATED if is_formula and kind == "n" else ""
        match kind:
            case "s":
                return self._strings[int(value)]
            case "n":
                style = int(attributes.get("s") or 0)
                return self._number(float(value), self._formats[style] if style < len(self._formats) else "")
            case "b":
                return str(bool(int(value)))
            case "d":
                return _time_text(from_ISO8601(value))
            case "e":
                return Broken(f"holds the error {value}.")
        return tidy(value)

    def _number(self, value: float, number_format: str) -> str:
        if not _is_date_format(number_format):
            digits = 0 if number_format.strip("0") else len(number_format)  # as in camera 007
            return Number(f"{value:.15g}".zfill(digits))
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

    def _shared_strings(self, part: str) -> Iterator[str]:
        value = ""
        for parent, name, _, text in self._archive.elements(part):
            if name == "t" and parent in ("si", "r"):  # and not "rPh", which says how to pronounce it
                value = _joined(value, text)
            elif name == "si":
                yield tidy(value.replace("x005F_", ""))
                value = ""

    def _number_formats(self, part: str) -> list[str]:
        """That of each cell style."""
        codes, used = dict(BUILTIN_FORMATS), []
        for parent, name, attributes, _ in self._archive.elements(part):
            if (parent, name) == ("numFmts", "numFmt"):
                codes[int(attributes["numFmtId"])] = attributes["formatCode"][:_LONGEST_FORMAT]
            elif (parent, name) == ("cellXfs", "xf"):
                used.append(int(attributes.get("numFmtId", 0)))
        return [codes.get(each, "") for each in used]


def _joined(text: str, more: str) -> str:
    if len(text) + len(more) > limits.SCHEDULE_CELL_CHARACTERS:
        raise TooLarge(f"has a cell with more than the limit of {limits.SCHEDULE_CELL_CHARACTERS:,} characters")
    return text + more


def _time_text(value: object) -> str:
    return value.isoformat(" ").removesuffix(" 00:00:00") if isinstance(value, datetime) else str(value)
