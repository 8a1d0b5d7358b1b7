"""Collects what is wrong with a schedule, by cell."""

from collections.abc import Mapping

from headend.commissioning.columns import Column
from headend.support import limits


class BadRows(Exception):
    """Its arguments are the mistakes, in the sheet's order."""


class Mistakes:
    def __init__(self, columns: Mapping[str, Column]) -> None:
        self._columns = columns
        self._found: dict[tuple[int, int], str] = {}

    def at(self, number: int, index: int, text: str) -> None:
        self._found.setdefault((number, index), text)

    def add(self, number: int, key: str, problem: str) -> None:
        if column := self._columns.get(key):
            self.at(number, column.index, f"{column}: {problem}")
        else:
            self.at(number, limits.SCHEDULE_COLUMNS + len(self._found), f"{key} (no column): {problem}")

    def raise_any(self) -> None:
        if self._found:
            raise BadRows(*(f"row {number}, {text}" for (number, _), text in sorted(self._found.items())))
