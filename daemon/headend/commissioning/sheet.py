"""Reads the rows of a spreadsheet, from CSV or .xlsx as people save them."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from headend.commissioning.cells import Marks, Row, TooLarge, tidy
from headend.commissioning.columns import known_headers, read_header
from headend.commissioning.header import WITHIN_ROWS, find_header
from headend.config.files import GUESSED_ENCODING, decode_file, read_bytes
from headend.support import limits, values
from headend.support.errors import HeadendError
from headend.support.wording import how_to_install

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_AS_TEXT = re.compile(r'^="([^"]*)"$')  # how programs keep Excel from dropping the zeros of 007
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_OTHER_FORMATS = {  # by what the ZIP file has unpacked
    b"mimetypeapplication/vnd.oasis.opendocument": "an OpenDocument file (.ods)",
    b"META-INF/manifest.xml": "an OpenDocument file (.ods)",
    b"xl/workbook.bin": "a binary workbook (.xlsb)",
    b"Index/Document.iwa": "an Apple Numbers file",
}
_TOO_MANY_FILLED = f"has more than the limit of {limits.SCHEDULE_FILLED_CELLS:,} filled cells"
_NO_CELLS: Row = []  # one for all empty rows, of which a sheet may have a million


@dataclass(frozen=True)
class Sheet:
    rows: list[Row]
    marks: Marks
    notes: list[str]
    """How it was read."""


def read_sheet(path: Path, *, encoding: str | None = None, name: str | None = None, must_be_sure: bool) -> Sheet:
    """The contents decide the format. Of two sheets that fit, the open one is read unless it `must_be_sure`."""
    raw = read_bytes(path, limits.SCHEDULE_BYTES)
    if raw.startswith(_OLD_EXCEL):
        raise HeadendError(f"{path} is an old .xls file, or has a password. Save it as a plain .xlsx or as CSV.")
    try:
        if raw.startswith(b"PK\x03\x04"):
            return _from_workbook(path, raw, name, must_be_sure)
        return _from_csv(path, raw, encoding)
    except TooLarge as excess:
        raise HeadendError(f"{path} {excess}.") from None


def _from_csv(path: Path, raw: bytes, encoding: str | None) -> Sheet:
    text, used = decode_file(path, raw, encoding, ", or give --encoding")
    if "\0" in text:
        raise HeadendError(f"{path} is neither CSV nor .xlsx.")
    separator = max(_SEPARATORS, key=lambda each: known_headers(find_header(_first_rows(text, each), Marks()).cells))
    # The CSV reader builds a whole row before it can be counted. This leaves room for separators within quotes.
    cell_ends = re.finditer(f"[^{separator}\n][{separator}]", text)
    if next(islice(cell_ends, 2 * limits.SCHEDULE_FILLED_CELLS, None), None):
        raise TooLarge(_TOO_MANY_FILLED)
    rows: list[Row] = []
    marks = Marks()
    try:
        rows.extend(within_limits(_csv_rows(text, separator, marks, strict=True)))
    except csv.Error as error:
        raise HeadendError(f"row {len(rows) + 1}: it is not valid CSV ({error}). Check its quotation marks.") from None
    notes = [f"The file is CSV in {used}, separated by {_SEPARATORS[separator]}."]
    if used == GUESSED_ENCODING and not encoding:
        notes.append("If a name looks wrong, save the file as UTF-8, or give --encoding.")
    return Sheet(rows, marks, notes)


def within_limits(rows: Iterable[Row]) -> Iterator[Row]:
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


def _csv_rows(text: str, separator: str, marks: Marks, *, strict: bool) -> Iterator[Row]:
    # Spaces after a closing quotation mark are padding.
    text = re.sub(rf'" +(?={re.escape(separator)}|$)', '"', text, flags=re.MULTILINE)
    for row in csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict):
        marks.cell_counts.append(len(row))
        # Two bare ditto marks make one cell of all that is between them.
        if strict and any(cell[:1] in ("\n", separator) and "\n" in cell and cell.count(separator) > 1 for cell in row):
            raise csv.Error("a quotation mark stands alone; for a ditto mark, write the word ditto")
        cells = [cell and tidy(_AS_TEXT.sub(r"\1", cell) if cell[0] == "=" else cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def _first_rows(text: str, separator: str) -> list[Row]:
    try:
        return list(islice(_csv_rows(text[:100_000], separator, Marks(), strict=False), WITHIN_ROWS))
    except csv.Error:
        return []


def _from_workbook(path: Path, raw: bytes, name: str | None, must_be_sure: bool) -> Sheet:
    for part, kind in _OTHER_FORMATS.items():
        if part in raw:
            raise HeadendError(f"{path} is {kind}, which cannot be read. Open it, and save it as .xlsx or as CSV.")
    try:
        from headend.commissioning.xlsx import Workbook
    except ImportError:
        raise HeadendError(f"{path} is .xlsx. {how_to_install('spreadsheets')} Or save it as CSV.") from None
    try:
        book = Workbook(raw)
        if not book.sheets or (name is not None and not (name := values.find(name, book.sheets))):
            raise HeadendError(f"{path} has no such sheet. It has: {', '.join(book.sheets) or 'none'}.")
        fits = {title: _fit(book.rows(title, Marks())) for title in book.sheets}
        fitting = [title for title, (is_schedule, _) in fits.items() if is_schedule]
        if name is None and len(fitting) > 1 and (must_be_sure or book.open_sheet not in fitting):
            titles = (values.quoted(each) + (" (it was open)" if each == book.open_sheet else "") for each in fitting)
            raise HeadendError(f"{path} has several schedules. Choose one with --sheet: {', '.join(titles)}.")
        name = name or (book.open_sheet if book.open_sheet in fitting else max(fits, key=fits.__getitem__))
        rows = list(within_limits(book.rows(name, marks := Marks())))
    except (HeadendError, TooLarge):
        raise
    except Exception:
        raise HeadendError(f"{path} is damaged, or is no .xlsx workbook. Save it as .xlsx or as CSV.") from None
    notes = [f"The file is .xlsx, and its sheet {values.quoted(name)} was read."]
    if others := [values.quoted(title) for title in fits if title != name and fits[title][1] > 1]:
        notes.append(f"These sheets were left out, and --sheet reads one: {', '.join(others)}.")
    if marks.has_conditional_formats:
        notes.append("warning: conditional formatting strikes out cells or changes their format, and is not followed.")
    return Sheet(rows, marks, notes)


def _fit(rows: Iterable[Row]) -> tuple[bool, int]:
    """Whether a sheet that starts so is a schedule, and how many of its headers are known."""
    header = find_header(rows, Marks())
    keys = {column.key for column in read_header(header.cells) if not column.is_label}
    has_chips = "select" in keys or ("address" in keys and len(keys) > 2)  # and is no list of contacts
    return bool(has_chips and keys & {"id", "name"} and header.has_rows_below), len(keys)
