"""Reads the rows of a spreadsheet, from CSV or .xlsx as people save them."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from headend.commissioning.cells import Row, TooLarge, tidy
from headend.config.files import GUESSED_ENCODING, decode_file, read_bytes
from headend.support import limits, values
from headend.support.errors import HeadendError
from headend.support.wording import how_to_install

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_HEADER_WITHIN = 100  # rows
_HEADING_CHARACTERS = 200
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_TOO_MANY_FILLED = f"has more than the limit of {limits.SCHEDULE_FILLED_CELLS:,} filled cells"
_NO_CELLS: Row = []  # one for all empty rows, of which a sheet may have a million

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
    try:
        if raw.startswith(b"PK\x03\x04"):
            return _from_workbook(path, raw, score, name)
        return _from_csv(path, raw, score, encoding)
    except TooLarge as excess:
        raise HeadendError(f"{path} {excess}.") from None


def _from_csv(path: Path, raw: bytes, score: HeaderScore, encoding: str | None) -> Sheet:
    text, used = decode_file(path, raw, encoding, ", or give --encoding")
    if "\0" in text:
        raise HeadendError(f"{path} is neither CSV nor .xlsx.")
    separator = max(_SEPARATORS, key=lambda each: max(_scores(_first_rows(text, each), score), default=0))
    # The CSV reader builds a whole row before it can be counted. This leaves room for separators within quotes.
    cell_ends = re.finditer(f"[^{separator}\n][{separator}]", text)
    if next(islice(cell_ends, 2 * limits.SCHEDULE_FILLED_CELLS, None), None):
        raise TooLarge(_TOO_MANY_FILLED)
    rows: list[Row] = []
    try:
        rows.extend(_within_limits(_csv_rows(text, separator, strict=True)))
    except csv.Error as error:
        raise HeadendError(f"row {len(rows) + 1}: it is not valid CSV ({error}). Check its quotation marks.") from None
    notes = [f"The file is CSV in {used}, separated by {_SEPARATORS[separator]}."]
    if used == GUESSED_ENCODING and not encoding:
        notes.append("If a name looks wrong, save the file as UTF-8, or give --encoding.")
    return Sheet(rows, _header(rows, score), notes)


def _scores(rows: Iterable[Row], score: HeaderScore) -> list[int]:
    """Of the rows that could be the header."""
    return [
        score([cell[:_HEADING_CHARACTERS] for cell in islice(filter(None, row), limits.SCHEDULE_FILLED_COLUMNS)])
        for row in islice(rows, _HEADER_WITHIN)
    ]


def _header(rows: list[Row], score: HeaderScore) -> int:
    scores = _scores(rows, score)
    return scores.index(max(scores)) if scores else 0


def _within_limits(rows: Iterable[Row]) -> Iterator[Row]:
    """A workbook stores a text once, however many cells have it, so the size of the file says little."""
    cells = filled = characters = 0
    for row in rows:
        columns = len(row) - row.count("")
        cells, filled, characters = cells + (len(row) or 1), filled + columns, characters + sum(map(len, row))
        if cells > limits.SCHEDULE_CELLS:
            raise TooLarge(f"spans more than the limit of {limits.SCHEDULE_CELLS:,} cells")
        if columns > limits.SCHEDULE_FILLED_COLUMNS:
            raise TooLarge(f"has a row with more than the limit of {limits.SCHEDULE_FILLED_COLUMNS:,} filled cells")
        if filled > limits.SCHEDULE_FILLED_CELLS:
            raise TooLarge(_TOO_MANY_FILLED)
        if characters > limits.SCHEDULE_CHARACTERS:
            raise TooLarge(f"holds more than the limit of {limits.SCHEDULE_CHARACTERS:,} characters")
        yield row or _NO_CELLS


def _csv_rows(text: str, separator: str, *, strict: bool) -> Iterator[Row]:
    # Spaces after a closing quotation mark are padding.
    text = re.sub(rf'" +(?={re.escape(separator)}|$)', '"', text, flags=re.MULTILINE)
    for row in csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict):
        cells = [cell and tidy(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def _first_rows(text: str, separator: str) -> list[Row]:
    try:
        return list(islice(_csv_rows(text[:100_000], separator, strict=False), _HEADER_WITHIN))
    except csv.Error:
        return []


def _from_workbook(path: Path, raw: bytes, score: HeaderScore, name: str | None) -> Sheet:
    try:
        from headend.commissioning.xlsx import Workbook
    except ImportError:
        raise HeadendError(f"{path} is .xlsx. {how_to_install('spreadsheets')} Or save it as CSV.") from None
    try:
        book = Workbook(raw)
        if not book.sheets or (name is not None and not (name := values.find(name, book.sheets))):
            raise HeadendError(f"{path} has no such sheet. It has: {', '.join(book.sheets) or 'none'}.")
        scores = {title: max(_scores(book.rows(title), score), default=0) for title in book.sheets}
        name = name or max(scores, key=scores.__getitem__)
        rows = list(_within_limits(book.rows(name)))
    except (HeadendError, TooLarge):
        raise
    except Exception:
        raise HeadendError(f"{path} is damaged, or is no .xlsx workbook. Save it as .xlsx or as CSV.") from None
    notes = [f"The file is .xlsx, and its sheet {values.quoted(name)} was read."]
    if others := [values.quoted(title) for title in scores if title != name and scores[title] > 1]:
        notes.append(f"These sheets were left out, and --sheet reads one: {', '.join(others)}.")
    return Sheet(rows, _header(rows, score), notes)
