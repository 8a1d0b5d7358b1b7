"""Reads one row of a schedule as a camera: its id, and the keys of its device."""

import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from headend.chips.cables import cable_type
from headend.commissioning.cells import Broken, Number, Row, Struck, cell_at, is_nothing, says_spare
from headend.commissioning.columns import Column
from headend.config.names import IDENTIFIER
from headend.support import values
from headend.support.errors import Refused

_LONGEST_TEXT = 200  # of a name or a label
_PLAIN_LETTERS = str.maketrans({"æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ð": "d", "þ": "th", "\u0131": "i"})
# What says nothing of a cable's reach. CCA, CCS and the shields do, and so does a word that is not known.
_JACKET = re.compile(
    r"\b(ex|in)ternal\b|\b(out|in)door\b|(\+|&|\bwith\b) ?(2[- ]?(core|c)\b|18/2|power)( power)?"
    r"|\b(ext|shotgun|siamese|composite|duct|grade|direct|burial|gel|filled|armou?red|swa|ls[0zo]h|lsf|pvc|(ld)?pe|uv"
    r"|plenum|riser|cm[prx]|[bcdef]2?ca(?<!cca)|solid|(bare |pure )?copper(?![- ]c[lo])|cable"
    r"|u/utp|coax|coaxial|4[- ]?(pair|pr)|2[34] ?awg|75 ?ohms?|black|white|grey|gray|blue|green|purple|violet)\b",
    re.IGNORECASE,
)


@dataclass
class Camera:
    number: int
    """Of its row."""
    id: str = ""
    is_id_given: bool = False
    """Otherwise it is made from the name or the chip, and the device may have another."""
    is_spare: bool = False
    keys: dict[str, str] = field(default_factory=dict)
    """By the key of their column."""
    cleared: set[str] = field(default_factory=set)
    """The keys whose cell says that there is none, as "-" does. An empty cell says nothing."""
    problems: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def read_camera(number: int, row: Row, columns: Mapping[str, Column]) -> Camera:
    camera = Camera(number, is_spare=any(map(says_spare, row)))
    for key, column in columns.items():
        if not (cell := cell_at(row, column.index)):
            continue
        if isinstance(cell, Struck) and column.is_label:
            camera.notes.append(f"Row {number}, {column} is left out, as it is struck out.")
            cell = "-"
        if is_nothing(cell) and not (key in ("id", "name") and cell.isalpha()):
            camera.cleared.add(key)
        elif not says_spare(cell) or column.is_label or key in ("id", "name"):
            try:
                camera.keys[key] = text = _value(column, cell)
            except Refused as problem:
                camera.problems[key] = str(problem)
                continue
            if len(text) > _LONGEST_TEXT and (column.is_label or key == "name"):
                camera.keys[key] = text[: _LONGEST_TEXT - 3] + "..."
                camera.notes.append(f"Row {number}, {column} is cut to {_LONGEST_TEXT} characters.")
    _identify(camera, columns)
    if "name" not in columns and "labels.location" in camera.keys:
        camera.keys.setdefault("name", camera.keys["labels.location"])
    return camera


def _identify(camera: Camera, columns: Mapping[str, Column]) -> None:
    keys = camera.keys
    typed = keys.pop("id", "")
    place = _place(keys)
    if camera.is_spare and (says_spare(typed) or not typed):
        camera.id = f"spare-{place}"[:64]
        keys.setdefault("name", "Spare")
    elif typed and columns["id"].header.casefold().endswith("id"):
        camera.is_id_given = True
        camera.id = plain_name(typed) if re.fullmatch(r"[A-Za-z0-9_. -]{1,64}", typed) else typed
        if camera.id != typed and "name" not in columns and "labels.location" not in keys:
            keys["name"] = typed
    elif typed and plain_name(typed) == typed:
        camera.id = typed
        camera.is_id_given = "name" in columns or not columns["id"].may_be_a_name
    elif typed := typed or keys.get("name", ""):
        # A camera that is called "North gate" or "Ворота" still needs an id for its topics.
        camera.id = plain_name(typed).lower() or place
        keys.setdefault("name", typed)


def with_place(camera: Camera) -> str:
    """Another id, for a camera whose own is taken."""
    return f"{camera.id[:40]}-{_place(camera.keys)[:23]}"


def _place(keys: Mapping[str, str]) -> str:
    return plain_name(f"{keys.get('bus', 'device')} {keys.get('select', keys.get('address', ''))}").lower()


def plain_name(text: str) -> str:
    """The text as an id, with accents dropped. It is empty for another script."""
    text = text if text.isascii() else unicodedata.normalize("NFKD", text.casefold()).translate(_PLAIN_LETTERS)
    if any(each.isalpha() and not each.isascii() for each in text):
        return ""
    text = "".join(each for each in text if not unicodedata.combining(each))
    return text if re.fullmatch(IDENTIFIER, text) else "-".join(re.findall(r"[A-Za-z0-9_]+", text))[:64]


def _value(column: Column, cell: str) -> str:
    if isinstance(cell, Broken):
        raise Refused(cell)
    if isinstance(cell, Struck):
        raise Refused("is struck out, but its row is not. Correct the cell, or strike out the whole row.")
    if column.is_label:
        return str(cell)
    if re.fullmatch(r"#(REF!|N/A|VALUE!|NAME\?|DIV/0!|NUM!|##+)", cell):  # as saved to CSV
        raise Refused(f"holds the error {cell}.")
    if column.key in ("id", "name"):
        return str(cell)
    text = unicodedata.normalize("NFKC", str(cell))  # full-width digits and letters
    if column.key == "cable.length":
        return _length(text, column.unit, is_number=isinstance(cell, Number))
    if column.key == "cable.type":
        for spelling in (text, _JACKET.sub(" ", text).strip(" ,;/-")):
            with suppress(Refused):
                return cable_type(spelling)
    return text


def _length(text: str, header_unit: str, *, is_number: bool) -> str:
    """In metres or feet, as it was given, and in a form that cannot be read two ways."""
    if is_number and (shown := re.fullmatch(r"([^0-9.(-]*)(\.?[0-9][0-9, ]*\.?[0-9]*)([^0-9]*)", text)):
        unit = (shown[3] or shown[1]).strip()
        text = f"{float(re.sub('[, ]', '', shown[2])):.6f}".removesuffix(".000000") + f" {unit}".rstrip()
    elif re.fullmatch(r"[0-9]([.,][0-9]+)?[eE][-+]?[0-9]{1,2}", text):
        text = f"{float(text.replace(',', '.')):.6f}".removesuffix(".000000")
    if re.fullmatch(r"[-+0-9., ]+", text):
        if not header_unit:
            raise Refused(f'{text} has no unit. Put one in the cell, or in the header, as in "Length (m)".')
        text = f"{text} {header_unit}"
    text = re.sub("[\u2019\u2032]$", "'", text)
    feet = values.feet(text)
    amount, unit = (feet / values.FEET_PER_METRE, "m") if values.is_metric(text) else (feet, "ft")
    return f"{round(amount, 2):.15g} {unit}"
