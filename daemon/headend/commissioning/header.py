"""Finds a schedule's header, which may take two rows."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

from headend.chips.registry import DRIVERS
from headend.commissioning.cells import Marks, Row, cell_at
from headend.commissioning.columns import is_known, read_header
from headend.support import limits, values

WITHIN_ROWS = 100
_LONGEST_HEADING = 200


@dataclass(frozen=True)
class Header:
    first: int
    last: int
    """The indexes of its rows."""
    cells: Row
    has_rows_below: bool

    def __str__(self) -> str:
        if self.first == self.last:
            return f"Row {self.first + 1} is the header."
        return f"Rows {self.first + 1} and {self.last + 1} are the header."


def find_header(sheet: Iterable[Row], marks: Marks) -> Header:
    rows = [_headings(row) for row in islice(sheet, WITHIN_ROWS + 2)] or [[]]
    best = max(range(len(rows)), key=lambda index: (_score(rows[index]), index not in marks.hidden_rows))
    for first in (best, best - 1):
        if 0 <= first < len(rows) - 1 and any(lower := rows[first + 1]):
            if first == best and any(map(_is_of_a_camera, lower)):
                continue
            joined = _joined(rows[first], lower, first, marks)
            is_tall = any(row == first and end == first + 1 for (row, _), (end, _) in marks.merged.items())
            is_subdivided = first == best and any(
                lower[index - 1]
                and lower[index]
                and cell_at(rows[first], index - 1)
                and not cell_at(rows[first], index)
                for index in range(1, len(lower))
            )
            if is_tall or is_subdivided or _understood(joined) > _understood(rows[best]):
                return Header(first, first + 1, joined, any(rows[first + 2 :]))
    return Header(best, best, rows[best], any(rows[best + 1 :]))


def _headings(row: Row) -> Row:
    filled = [index for index, cell in enumerate(row) if cell][: limits.SCHEDULE_FILLED_COLUMNS]
    return [cell[:_LONGEST_HEADING] for cell in row[: filled[-1] + 1]] if filled else []


def _score(row: Row) -> tuple[int, bool]:
    """A title block may also say Ref and Location, but it has no column for the chips."""
    keys = [column.key for column in read_header(row) if not column.is_label]
    return len(keys), "select" in keys


def _is_of_a_camera(cell: str) -> bool:
    return bool(re.match(r"(gpio|bcm)?[ _-]?[0-9]+(\b|x)", cell, re.IGNORECASE) or values.find(cell, DRIVERS))


def _understood(row: Row) -> int:
    return sum(1 + bool(column.unit) for column in read_header(row) if not column.is_label)


def _joined(upper: Row, lower: Row, first: int, marks: Marks) -> Row:
    """A heading stands over its merged range. With no such range, it stands over the headings below until the next."""
    cells, group, end = [], "", -1
    for index in range(max(len(upper), len(lower))):
        above, below = cell_at(upper, index), cell_at(lower, index)
        if above:
            group, end = above, marks.merged.get((first, index), (first, len(lower)))[1]
        if not below:
            end = -1
        is_shared = not above or (index < end and bool(cell_at(lower, index + 1)) and not cell_at(upper, index + 1))
        cells.append(_heading(group, below, is_shared) if index <= end else below or above)
    return cells


def _heading(above: str, below: str, is_shared: bool) -> str:
    both = f"{above} {below}"
    # These are of the camera, the recorder or a patch lead, and not of the chip or its cable.
    is_of_another = re.match(r"cam\w* (model|part)|(ip|mac|street|patch|nvr|dvr|switch|recorder)\b", both.casefold())
    if is_known(both) or is_of_another:
        return both
    if is_known(below):
        return below
    return above if is_known(above) and not is_shared and below.startswith(("(", "[")) else both
