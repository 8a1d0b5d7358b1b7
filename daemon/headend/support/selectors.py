"""Picks devices by id, pattern, bus or label. The daemon and every command use this one syntax."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase

from headend.support import values
from headend.support.errors import Refused

Attributes = Mapping[str, str]
"""A device's labels, and its `bus`."""
LONGEST = 1000


def attributes(bus: str | None, labels: Mapping[str, str]) -> Attributes:
    return {**labels, "bus": bus} if bus else labels


def names_one(selector: str, devices: Iterable[str]) -> str | None:
    """The device whose id it is. That always wins, also over `all`."""
    return selector if selector in (known := list(devices)) else values.find_id(selector, known)


def select(selector: str, devices: Mapping[str, Attributes]) -> list[str]:
    """The ids in their given order. Raises Refused, with what was probably meant, if there is none."""
    if named := names_one(selector, devices):
        return [named]
    terms = check_syntax(selector)
    matching = [_matching(term, devices) for term in terms]
    if found := [device for device in devices if all(device in each for each in matching)]:
        return found
    raise Refused(f"No device matches all of {values.quoted(selector)}.")


def check_syntax(selector: str) -> list[str]:
    """Returns its terms. Raises Refused."""
    terms = [term.strip() for term in selector.split(",")]
    if not all(terms) or len(selector) > LONGEST:
        raise Refused(
            f"{values.quoted(selector)} is no selector. Write an id, cam-*, bus=rack1, building=North or all."
        )
    return terms


def label_spellings(key: str, devices: Iterable[Attributes]) -> list[str]:
    """How these devices spell the label. Raises Refused if none has it."""
    keys = sorted({name for each in devices for name in each})
    if spellings := [name for name in keys if values.slug(name) == values.slug(key)]:
        return spellings
    raise Refused(f"No device has the label {values.quoted(key)}.{values.suggest(key, keys)}")


def label_form(text: str) -> tuple[str, ...]:
    """What the spellings of one label share, as "PSU-3", "psu 3" and "PSU3" do. "Level -1" keeps its sign."""
    return tuple(
        re.findall(r"(?:(?<!\S)-)?\d+|[^\d\s_\u2010-\u2015-]+", unicodedata.normalize("NFKC", text).casefold())
    )


def natural_order(text: str) -> list[tuple[str, int]]:
    """A key that sorts cam2 before cam10."""
    return [(letters, int(digits or -1)) for letters, digits in re.findall(r"(\D*)(\d{0,18})", text.casefold())]


def _matching(term: str, devices: Mapping[str, Attributes]) -> set[str]:
    key, equals, wanted = (part.strip() for part in term.partition("="))
    if not equals:
        if named := names_one(term, devices):
            return {named}
        if found := {device for device in devices if term.casefold() == "all" or _fits(device, term)}:
            return found
        if re.search("[*?]", term):
            raise Refused(f"No device matches {values.quoted(term)}.")
        raise Refused(f"There is no device {values.quoted(term)}.{values.suggest(term, devices)}")
    spellings = label_spellings(key, devices.values())
    texts = {device: each[name] for device, each in devices.items() for name in spellings if name in each}
    form = label_form(wanted) if spellings != ["bus"] else ()  # two buses are two, however alike their names
    if found := {
        device for device, text in texts.items() if _fits(text, wanted) or (form and label_form(text) == form)
    }:
        return found
    raise Refused(f"No device matches {values.quoted(term)}.{values.suggest(wanted, set(texts.values()))}")


def _fits(text: str, pattern: str) -> bool:
    """Only * and ? are special, so that a label may hold brackets."""
    return fnmatchcase(text.casefold(), pattern.casefold().replace("[", "[[]"))
