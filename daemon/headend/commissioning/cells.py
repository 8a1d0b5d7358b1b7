"""The text of a spreadsheet's cells."""

import re

Row = list[str]


class Number(str):
    """From a numeric cell, so its point is a decimal point."""

    __slots__ = ()


class Broken(str):
    """Stands for a cell that has no value, and says why."""


class TooLarge(Exception):
    """Its text follows the name of the file."""


def tidy(text: str) -> str:
    return " ".join(re.sub("[\u200b\ufeff]", "", text).split())
