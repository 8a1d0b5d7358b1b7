"""Reads the rows of a spreadsheet, from CSV or .xlsx as people save them."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any

from headend.config.files import GUESSED_ENCODING, decode_file, read_bytes
from headend.support import limits, values
from headend.support.errors import HeadendError
from headend.support.wording import how_to_install

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_HEADER_WITHIN = 100  # rows
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Number(str):
    """From a numeric cell, so its point is a decimal point."""


class Broken(str):
    """Stands for a cell that has no value, and says why."""


Row = list[str]
HeaderScore = Callable[[Row], int]
"""How many of a row's cells are known headers."""


@dataclass(frozen=True)
class Sheet:
    rows: list[Row]
    header: int
    """The index of the row that looks most like the header."""
    notes: list[str]
    """How it was read."""


def read_sheet(path: Path, score: HeaderScore, *, encoding: str | None = None, name: str | None = None) -> Sheet:
    """The contents decide the format, whatever the file is called."""
    raw = read_bytes(path, limits.SCHEDULE_BYTES)
    if raw.startswith(_OLD_EXCEL):
        raise HeadendError(f"{path} is an old .xls file, or has a password. Save it as a plain .xlsx or as CSV.")
    if raw.startswith(b"PK\x03\x04"):
        return _from_workbook(path, raw, score, name)
    text, used = decode_file(path, raw, encoding, ", or give --encoding")
    if "\0" in text:
        raise HeadendError(f"{path} is neither CSV nor .xlsx.")
    separator = max(_SEPARATORS, key=lambda each: max(map(score, _first_rows(text, each)), default=0))
    rows: list[Row] = []
    try:
        rows.extend(_csv_rows(text, separator, strict=True))
    except csv.Error as error:
        raise HeadendError(f"row {len(rows) + 1}: it is not valid CSV ({error}). Check its quotation marks.") from None
    notes = [f"The file is CSV in {used}, separated by {_SEPARATORS[separator]}."]
    if used == GUESSED_ENCODING and not encoding:
        notes.append("If a name looks wrong, save the file as UTF-8, or give --encoding.")
    return Sheet(rows, _header(rows, score), notes)


def _header(rows: Sequence[Row], score: HeaderScore) -> int:
    return max(range(min(len(rows), _HEADER_WITHIN)), key=lambda index: score(rows[index]), default=0)


def _tidy(text: str) -> str:
    return " ".join(re.sub("[\u200b\ufeff]", "", text).split())


def _csv_rows(text: str, separator: str, *, strict: bool) -> Iterator[Row]:
    # Spaces after a closing quotation mark are padding.
    text = re.sub(rf'" +(?={re.escape(separator)}|$)', '"', text, flags=re.MULTILINE)
    for row in csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict):
        yield [_tidy(cell) for cell in row]


def _first_rows(text: str, separator: str) -> list[Row]:
    try:
        return list(islice(_csv_rows(text[:100_000], separator, strict=False), _HEADER_WITHIN))
    except csv.Error:
        return []


def _from_workbook(path: Path, raw: bytes, score: HeaderScore, name: str | None) -> Sheet:
    try:
        sheets = _worksheets(path, raw)
    except HeadendError:
        raise
    except ImportError:
        raise HeadendError(f"{path} is .xlsx. {how_to_install('spreadsheets')} Or save it as CSV.") from None
    except Exception:  # openpyxl passes on whatever its ZIP and XML readers raise
        raise HeadendError(f"{path} is damaged, or is no .xlsx workbook. Save it as .xlsx or as CSV.") from None
    if not sheets or (name is not None and not (name := values.find(name, sheets))):
        raise HeadendError(f"{path} has no such sheet. It has: {', '.join(sheets) or 'none'}.")
    scores = {title: max(map(score, rows[:_HEADER_WITHIN]), default=0) for title, rows in sheets.items()}
    name = name or max(scores, key=scores.__getitem__)
    notes = [f"The file is .xlsx, and its sheet {values.quoted(name)} was read."]
    if others := [values.quoted(title) for title in sheets if title != name and scores[title] > 1]:
        notes.append(f"These sheets were left out, and --sheet reads one: {', '.join(others)}.")
    return Sheet(sheets[name], _header(sheets[name], score), notes)


def _worksheets(path: Path, raw: bytes) -> dict[str, list[Row]]:
    """The visible ones, by title."""
    import defusedxml  # type: ignore[import-untyped]  # noqa: F401 (openpyxl refuses XML bombs only with it)
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:  # it never unpacks more than a member's stated size
        if sum(member.file_size for member in archive.infolist()) > limits.SCHEDULE_UNPACKED_BYTES:
            raise HeadendError(
                f"{path} unpacks to more than the limit of {limits.SCHEDULE_UNPACKED_BYTES // 10**6} MB."
            )
    sheets: dict[str, list[Row]] = {}
    cells = 0
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
        books: list[Any] = [
            openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=data_only, keep_links=False)
            for data_only in (True, False)
        ]
        for results, formulas in zip(*(book.worksheets for book in books), strict=True):
            if results.sheet_state != "visible":
                continue
            results.reset_dimensions()  # some programs state a wrong size
            formulas.reset_dimensions()
            rows = sheets[results.title] = []
            for row, sources in zip(results.iter_rows(), formulas.iter_rows(), strict=True):
                if (cells := cells + (len(row) or 1)) > limits.SCHEDULE_CELLS:
                    raise HeadendError(f"{path} spans more than the limit of {limits.SCHEDULE_CELLS:,} cells.")
                rows.append([_cell_text(cell, source) for cell, source in zip(row, sources, strict=True)])
    return sheets


def _cell_text(cell: Any, source: Any) -> str:
    value = cell.value
    if value is None:
        is_uncalculated = source.data_type == "f" and cell.data_type == "n"
        return Broken("is a formula with no saved result. Open the file, and save it again.") if is_uncalculated else ""
    if cell.data_type == "e":
        return Broken(f"holds the error {value}.")
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool):
        digits = len(cell.number_format) if re.fullmatch("0+", cell.number_format) else 0  # as in camera 007
        return Number(f"{value:.15g}".zfill(digits))
    return _tidy(str(value))
