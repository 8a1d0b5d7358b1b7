"""Sorts the rows below the header into cameras and the rest, as a person who looks at the sheet would."""

import re
from collections.abc import Iterator
from dataclasses import replace

from headend.chips.registry import DRIVERS
from headend.commissioning.cells import Broken, Row, Struck, TooLarge, cell_at, is_ditto, is_nothing, says_spare
from headend.commissioning.columns import Column, as_label, known_headers, letters, read_header
from headend.commissioning.header import find_header
from headend.commissioning.mistakes import Mistakes
from headend.commissioning.sheet import Sheet, within_limits
from headend.support import limits, values
from headend.support.errors import HeadendError

_PLACE = re.compile(r"(gpio|bcm)?[ _-]?[0-9]+([.,]0+)?|0x[0-9a-f]+|[0-9][0-9a-f]h?", re.IGNORECASE)
_TOTAL = re.compile(r"(sub[- ]?|grand )?(totals?|sum)\b", re.IGNORECASE)
_REMARK = re.compile(r"(notes?|nb|rev|revision|page|date|signed|\w+ by)\b|[*#]|.*:$", re.IGNORECASE)
_QUOTE_IT = "In CSV, put quotation marks around a cell that holds the separator."


class Layout:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self._marks = sheet, sheet.marks
        self.header = find_header(sheet.rows, sheet.marks)
        self.notes = [*sheet.notes, str(self.header)]
        self.columns: dict[str, Column] = {}
        """By key."""
        self.mistakes = Mistakes(self.columns)
        self.cameras: dict[int, Row] = {}
        """By row number, with merged cells and ditto marks filled in."""
        self.passed_over: dict[int, Row] = {}
        """Hidden rows, and others whose device must not be taken to have left the sheet."""
        try:
            rows = dict(self._filled_rows())
        except TooLarge as excess:
            raise HeadendError(f"With its merged cells, the sheet {excess}.") from None
        self._read_columns(rows)
        self._sort(rows)
        self._check_cell_counts()

    def _filled_rows(self) -> Iterator[tuple[int, Row]]:
        """With their numbers. A merged cell is in each of its rows, unless that has nothing of its own."""
        rows, start = self._sheet.rows, self.header.last + 1
        indexes = [index for index in range(start, len(rows)) if rows[index]]
        if len(indexes) > 4 * limits.DEVICES:
            raise wrong_count(len(indexes))

        def filled() -> Iterator[Row]:
            tall: dict[int, tuple[int, str]] = {}
            for index in indexes:
                row = list(rows[index])
                tall = {column: each for column, each in tall.items() if each[0] >= index}
                for column, cell in enumerate(row):
                    if cell and column not in tall and (end := self._marks.merged.get((index, column))):
                        tall[column] = end[0], cell
                for column, (_, cell) in tall.items():
                    row += [""] * (column + 1 - len(row))
                    row[column] = cell
                yield row

        return zip((index + 1 for index in indexes), within_limits(filled()), strict=True)

    def _read_columns(self, rows: dict[int, Row]) -> None:
        columns = read_header(self.header.cells, self._marks.hidden_columns)
        if all(column.is_label for column in columns):
            raise HeadendError("No row looks like a header. It needs columns such as Name, Model, Bus and Select.")
        select = next((column.index for column in columns if column.key == "select"), None)
        for column in columns:
            if column.key == "address" and select is not None and not _holds_i2c_addresses(column, select, rows):
                column = replace(column, key=as_label(column.header, column.index))
            if (other := self.columns.setdefault(column.key, column)) != column:
                self.mistakes.at(
                    self.header.last + 1, column.index, f"{column}: means the same as {other}. Rename one."
                )
        for column in self.columns.values():
            hidden = " (the column is hidden)" if column.index in self._marks.hidden_columns else ""
            self.notes.append(f"  {column}: {column.meaning}{hidden}")
        self.notes += (
            f"  column {letters(index)}: left out, as it has no header"
            for index in sorted({index for row in rows.values() for index, cell in enumerate(row) if cell})
            if index < len(self.header.cells) and not self.header.cells[index]
        )
        if "id" not in self.columns:
            self.notes.append("Each id is made from the name.")

    def _cell(self, row: Row, key: str) -> str:
        return cell_at(row, self.columns[key].index) if key in self.columns else ""

    def _title(self, row: Row) -> str:
        return self._cell(row, "id") or self._cell(row, "name")

    def _is_placed(self, row: Row) -> bool:
        cells = self._cell(row, "select"), self._cell(row, "address")
        return any(_PLACE.fullmatch(cell) or isinstance(cell, Broken) for cell in cells)

    def _sort(self, rows: dict[int, Row]) -> None:
        placed = {number: row for number, row in rows.items() if self._is_placed(row) and not self._is_total(row)}
        shapes = {_shape(self._title(row)) for row in placed.values()} - {""}
        buses = {self._cell(row, "bus") for row in placed.values()} - {""}
        ids_are_words = "id" in self.columns and not any(" " in shape for shape in shapes)
        last = max(placed, default=len(self._sheet.rows))
        footer = next((each for each in rows if each > last and each - 1 not in rows), len(self._sheet.rows) + 1)
        headers = [_folded(row) for row in self._sheet.rows[self.header.first : self.header.last + 1]]
        above: Row = []
        visible_above: Row = []
        for number, row in rows.items():
            own = self._sheet.rows[number - 1]
            texts = [cell for cell in own if not is_nothing(cell)]
            if not texts or _folded(own) in headers:  # as on each printed page
                continue
            is_hidden = number - 1 in self._marks.hidden_rows
            if number not in placed and number < last and known_headers(own) > 2:
                self.mistakes.at(
                    number, 0, "column A: starts another table, with other headers. Give each table a sheet of its own."
                )
                continue
            is_like_a_camera = (
                self._is_placed(own)
                or values.find(self._cell(own, "model"), DRIVERS)
                or (self._cell(own, "bus") in buses and len(texts) > 1)
                or (self._title(own) and self._cell(own, "cable.length")[:1].isdigit() and not _REMARK.match(texts[0]))
                or (_shape(self._title(own)) in shapes and not says_spare(self._title(own)))
            )
            is_like_a_note = (
                len(texts) == 1
                or number >= footer
                or _REMARK.match(texts[0])
                or (ids_are_words and " " in self._cell(own, "id"))
            )
            if self._is_total(own) or (is_like_a_note and not is_like_a_camera):
                self._leave_out(number, own, "is no camera")
                self.passed_over[number] = own
                continue
            row = [
                _ditto(cell_at(above, index), cell_at(above if is_hidden else visible_above, index))
                if is_ditto(cell) and not isinstance(cell, Struck)
                else cell
                for index, cell in enumerate(row)
            ]
            above, visible_above = row, visible_above if is_hidden else row
            if is_hidden:
                self._leave_out(number, row, "is hidden or filtered out")
                self.passed_over[number] = row
            elif self._is_struck(own):
                self._leave_out(number, row, "is struck out")
            elif any(map(says_spare, row)) and not self._is_placed(row):
                self._leave_out(number, row, "is a spare with no chip")
                self.passed_over[number] = row
            else:
                self.cameras[number] = row

    def _is_total(self, row: Row) -> bool:
        if self._is_placed(row) and (self._cell(row, "model") or self._cell(row, "bus")):
            return False
        return bool((_TOTAL.fullmatch if self._is_placed(row) else _TOTAL.match)(next(filter(None, row)).rstrip(":")))

    def _is_struck(self, row: Row) -> bool:
        """People strike out a whole row, or only what names its camera."""
        return isinstance(self._title(row), Struck) or all(isinstance(cell, Struck) for cell in row if cell)

    def _leave_out(self, number: int, row: Row, reason: str) -> None:
        text = self._title(row) or next(filter(None, row))
        self.notes.append(f"Row {number} is left out, as it {reason}: {values.quoted(str(text))}.")

    def _check_cell_counts(self) -> None:
        """A separator within a cell moves the cells after it, also when the last of them is empty."""
        width, counts = len(self.header.cells), self._marks.cell_counts
        expected = max(counts[self.header.first : self.header.last + 1], default=0)
        fewest = min((counts[number - 1] for number in self.cameras), default=0) if counts else 0
        length = self.columns.get("cable.length")
        for number, row in self.cameras.items():
            count = counts[number - 1] if counts else 0
            pair = ",".join(row[length.index : length.index + 2]) if length else ""
            if beyond := [index for index, cell in enumerate(row) if cell and index >= width]:
                problem = f"{values.quoted(row[beyond[0]])} has no header. Give the column one."
                self.mistakes.at(number, beyond[0], f"column {letters(beyond[0])}: {problem} {_QUOTE_IT}")
            elif count > max(expected, fewest) or (count > expected and re.match(r"[0-9]{1,3},[0-9]", pair)):
                problem = f"the row has {count} cells, and the header has {expected}."
                self.mistakes.at(number, expected, f"column {letters(expected)}: {problem} {_QUOTE_IT}")
            elif count > fewest and re.fullmatch(r"[0-9]{1,2},[0-9]{3}( ?(ft|m))?", pair):
                self.mistakes.add(number, "cable.length", f"may be {pair}, split over two cells. {_QUOTE_IT}")


def wrong_count(rows: int) -> HeadendError:
    return HeadendError(f"There are {rows} rows below the header. A site has 1 to {limits.DEVICES} devices.")


def _holds_i2c_addresses(column: Column, select: int, rows: dict[int, Row]) -> bool:
    """A plain Address may as well be that of a street, or of a network."""
    cells = [(cell, row) for row in rows.values() if not is_nothing(cell := cell_at(row, column.index))]
    return (
        "2" in column.header.replace("²", "2")
        or not cells
        or any(
            cell.casefold().startswith("0x") or (_PLACE.fullmatch(cell) and is_nothing(cell_at(row, select)))
            for cell, row in cells
        )
    )


def _ditto(above: str, visible_above: str) -> str:
    if above != visible_above:
        return Broken("is a ditto mark below a hidden row, so it can be read two ways. Write the value.")
    if isinstance(above, Struck):
        return Broken("is a ditto mark below a cell that is struck out. Write the value.")
    return above or Broken("is a ditto mark, but no value stands above it. Write the value.")


def _shape(text: str) -> str:
    """What cam-1 and cam-20 share."""
    return re.sub("[0-9]+", "0", text.casefold())


def _folded(row: Row) -> Row:
    return [cell.casefold() for cell in row]
