"""Prints tables and CSV. A user's text stays text in a terminal and in a spreadsheet."""

import csv
import os
import select
import stat
import sys
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, tzinfo
from itertools import chain

from headend.support.wording import plain

_COLOURS = {"red": "1;31", "green": "32", "yellow": "33", "cyan": "36", "dim": "2", "bold": "1"}
EVENT_COLOURS = {"lock": "green", "loss": "red", "error": "yellow", "clear": "green", "change": "cyan"}


def tell(text: str) -> None:
    """What is not the command's output. It may quote what came from the broker."""
    print(plain(text), file=sys.stderr)


def paint(text: str, colour: str | None) -> str:
    """Colour is for a terminal only."""
    wanted = colour and sys.stdout.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    return f"\x1b[{_COLOURS[colour]}m{text}\x1b[0m" if wanted and colour else text


def local_time(stamp: str, zone: tzinfo | None = None, *, with_zone: bool = False) -> str:
    """What is no time is shown as it is."""
    try:
        return datetime.fromisoformat(stamp).astimezone(zone).strftime("%Y-%m-%d %H:%M:%S" + " %Z" * with_zone)
    except (ValueError, TypeError, OverflowError):
        return plain(stamp)


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[object]], colours: Mapping[str, Mapping[str, str]] | None = None
) -> None:
    """`colours` gives, by heading, the colour of a cell by its text. A heading that starts with ">" aligns right."""
    lines = [[heading.removeprefix(">") for heading in headings], *([plain(cell) for cell in row] for row in rows)]
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
    for number, line in enumerate(lines):
        cells = []
        for heading, cell, width in zip(headings, line, widths, strict=True):
            painted = paint(cell, "bold" if number == 0 else (colours or {}).get(heading, {}).get(cell))
            gap = " " * (width - _width(cell))
            cells.append(gap + painted if heading.startswith(">") else painted + gap)
        print("  ".join(cells).rstrip())


def print_csv(headings: Sequence[str], rows: Iterable[Sequence[object]], *, bom: bool = False) -> None:
    if bom:
        print("\N{BYTE ORDER MARK}", end="")
    writer, is_ascii = csv.writer(sys.stdout), True
    for row in chain([headings], rows):
        cells = [_escape_formula(cell) for cell in row]
        is_ascii = is_ascii and all(cell.isascii() for cell in cells if isinstance(cell, str))
        writer.writerow(cells)
    if not (bom or is_ascii) and _prints_to_file():
        sys.stdout.flush()  # a full disk is the more important news
        tell("hint: Excel will garble this file's accents and other non-ASCII text. Add --bom, or write an .xlsx file.")


def is_stdout_closed() -> bool:
    """Whether it is a pipe whose reader has gone."""
    if not stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode):
        return False
    pipe = select.poll()
    pipe.register(sys.stdout, select.POLLERR | select.POLLHUP)
    return bool(pipe.poll(0))


def _prints_to_file() -> bool:
    """With --output or with the shell's `>`."""
    try:
        return stat.S_ISREG(os.fstat(sys.stdout.fileno()).st_mode)
    except OSError:
        return False


def _escape_formula(cell: object) -> object:
    """A spreadsheet runs a cell that starts with one of these, even in quotes. Where its separator is a
    semicolon, it begins a new cell at each one."""
    if not isinstance(cell, str):
        return cell
    return ";".join(f"'{part}" if part.lstrip(' "')[:1] in (*"=+-@",) else part for part in plain(cell).split(";"))


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(each) else 1 + (unicodedata.east_asian_width(each) in "WF") for each in text)
