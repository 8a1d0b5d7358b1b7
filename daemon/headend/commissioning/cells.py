"""The text of a spreadsheet's cells, and what people write in place of a value."""

import re
from dataclasses import dataclass, field

Row = list[str]

_NOTHING = re.compile(r"[-\u2010-\u2015\u2212]*|n ?[/.]? ?a\.?|not applicable", re.IGNORECASE)
_DITTO = re.compile(
    r"""[-\u2013 ]*(["\u201c-\u201e\u2033\u3003]{1,2}|['\u2018\u2019]{2})[-\u2013 ]*"""
    r"""|ditto\.?|-do-|do\.|(same )?as above""",
    re.IGNORECASE,
)


class Number(str):
    """From a numeric cell, so its point is a decimal point, and its commas group thousands."""

    __slots__ = ()


class Struck(str):
    """All of it is struck out."""

    __slots__ = ()


class Broken(str):
    """Stands for a cell that has no value, and says why."""


class TooLarge(Exception):
    """Its text follows the name of the file."""


@dataclass
class Marks:
    """What a file says beside its cells. Rows and columns are counted from 0."""

    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    merged: dict[tuple[int, int], tuple[int, int]] = field(default_factory=dict)
    """The last row and column of each range, by its first."""
    has_conditional_formats: bool = False
    """Such as strike a cell out, or change its number format."""
    cell_counts: list[int] = field(default_factory=list)
    """Of each row of a CSV file, with the empty cells at its end."""


def tidy(text: str) -> str:
    return " ".join(re.sub("[\u200b\ufeff]", "", text).split())


def cell_at(row: Row, index: int) -> str:
    return row[index] if index < len(row) else ""


def is_nothing(cell: str) -> bool:
    return bool(_NOTHING.fullmatch(cell))


def is_ditto(cell: str) -> bool:
    return bool(_DITTO.fullmatch(cell))


def says_spare(cell: str) -> bool:
    return not isinstance(cell, Struck) and cell.strip("()[]<>*-\u2013.! ").casefold() == "spare"
