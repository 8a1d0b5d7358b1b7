"""What each column of a cable schedule means, judged by its header."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from headend.commissioning.cells import Row

# By device key. Of two columns that fit a key, the one named earlier here has it.
_HEADERS = {
    "id": "id, device id, camera id, cam id, camera no, camera number, cam no, camera, cam, device",
    "name": "name, camera name, device name, description, camera, cam, device",
    "model": "chip, chip model, equalizer, equaliser, model, part, part number, part no, model no, model number",
    "bus": "bus, bus name, bus id",
    "select": "select, select line, chip select, cs, sen, gpio, gpio line, decoder output",
    "gpio": "gpio chip",
    "address": "i2c address, address, i2c addr, addr",
    "cable.type": "cable type, type of cable, cable",
    "cable.length": "length, cable length, run length, cable run, len, distance",
}
_SYNONYMS = {key: [each.replace(" ", "") for each in names.split(",")] for key, names in _HEADERS.items()}
# These are labels beside a column above that names the camera.
_LAST_RESORTS = {
    "id": "tag, camera tag, cam tag, camera ref, cam ref, device tag, ref, reference, asset tag, tag no, tag id,"
    " cable id, cable no, cable number, cable ref, cable tag, cable label",
    "name": "location, camera location, position",
}
_OTHER_SYNONYMS = {key: [each.replace(" ", "") for each in names.split(",")] for key, names in _LAST_RESORTS.items()}
_UNIT = re.compile(r"(.+?)(?: in)? (m|metres?|meters?|km|ft|feet|foot)")


@dataclass(frozen=True)
class Column:
    index: int
    header: str
    key: str
    """A device's key, with dots: `select`, `cable.length` or `labels.building`."""
    unit: str = ""

    def __str__(self) -> str:
        return f'column {letters(self.index)} "{self.header[:64]}"'

    @property
    def is_label(self) -> bool:
        return self.key.startswith("labels.")

    @property
    def may_be_a_name(self) -> bool:
        return _spelling(self.header)[0] in _SYNONYMS["name"]

    @property
    def meaning(self) -> str:
        if self.is_label:
            return f"the label {self.key.removeprefix('labels.')}"
        return self.key + (f", in {self.unit} unless a cell has its own unit" if self.unit else "")


def letters(index: int) -> str:
    """A column's name in a spreadsheet."""
    return (letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def known_headers(row: Row) -> int:
    return sum(not column.is_label for column in read_header(row))


def is_known(heading: str) -> bool:
    return known_headers([heading]) > 0


def read_header(row: Row, hidden: Collection[int] = ()) -> list[Column]:
    """One for each cell that has text. A column that is `hidden` gives way to one that is not."""
    spelled = {index: _spelling(header) for index, header in enumerate(row) if header}
    keys: dict[int, str] = {}
    for table in (_SYNONYMS, _OTHER_SYNONYMS):
        if {"id", "name"} & {*keys.values()}:
            break
        for key, synonyms in table.items():
            fitting = [
                (index in hidden, synonyms.index(name), index)
                for index, (name, unit) in spelled.items()
                if name in synonyms and index not in keys and (not unit or key == "cable.length")
            ]
            if fitting:
                keys[min(fitting)[-1]] = key
    # A column that is there twice has one key, so that it is refused.
    by_spelling = {spelled[index]: key for index, key in reversed(keys.items())}
    keys = {index: by_spelling[spelling] for index, spelling in spelled.items() if spelling in by_spelling} | keys
    return [
        Column(index, row[index], keys.get(index) or as_label(row[index], index), unit)
        for index, (_, unit) in spelled.items()
    ]


def _spelling(header: str) -> tuple[str, str]:
    """Its letters without spaces, and the unit of length that it ends with."""
    words = " ".join(re.findall(r"[^\W_]+", header[:200].casefold().replace("#", " no ").replace("²", "2")))
    name, unit = found.groups() if (found := _UNIT.fullmatch(words)) else (words, "")
    return ("length" if unit and name in ("cable", "run") else name.replace(" ", "")), unit


def as_label(header: str, index: int) -> str:
    """A key that is easy to type in a selector: "Power supply" is power_supply."""
    key = re.sub(r"""[\s_=,.:;/()\[\]#*?"']+""", "_", header.lower()).strip("_")[:64]
    return f"labels.{key or f'column_{letters(index).lower()}'}"
