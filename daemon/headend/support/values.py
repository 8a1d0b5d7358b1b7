"""Reads names, numbers and quantities as people type them. What is ambiguous is refused, never guessed."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from itertools import pairwise

from headend.support.errors import Refused

FEET_PER_METRE = 1 / 0.3048

_SECONDS = {
    **dict.fromkeys(("ms", "msec", "msecs", "millisecond", "milliseconds"), 0.001),
    **dict.fromkeys(("", "s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("m", "mn", "min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
    **dict.fromkeys(("w", "wk", "wks", "week", "weeks"), 604800.0),
}
_FEET = {
    **dict.fromkeys(("ft", "foot", "feet", "'"), 1.0),
    **dict.fromkeys(("mi", "mile", "miles"), 5280.0),
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), FEET_PER_METRE),
    **dict.fromkeys(("km", "kilometre", "kilometres", "kilometer", "kilometers"), 1000 * FEET_PER_METRE),
}
_BYTES = {"kb": 10**3, "mb": 10**6, "gb": 10**9, "kib": 2**10, "mib": 2**20, "gib": 2**30, "b": 1, "": 1}
_HERTZ = {"": 1, "hz": 1, "khz": 10**3, "mhz": 10**6}
_FLAGS = {
    **dict.fromkeys(("true", "on", "yes", "1"), True),
    **dict.fromkeys(("false", "off", "no", "0"), False),
}
_QUANTITY = re.compile(r"([-+]?[0-9.,]*[0-9](?: [0-9]{3})*(?:[.,][0-9]*)?)\s*([a-z/']*)\.?")
_TIME_PART = re.compile(r"([0-9]*[.,]?[0-9]+) ?([a-z]*)\.?(?:,? and |, ?| |(?<=[a-z])|$)")
_A_TIME = 'a time such as 0.05, "50 ms", "2 min" or "1h 30min"'
_THOUSANDS = r"[-+]?[1-9][0-9]{0,2}"


def quoted(value: object) -> str:
    """A user's value for an error message: short, and with no control character."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def slug(text: str) -> str:
    """The canonical spelling of a name: " Lock until-reset\\n" is lock_until_reset."""
    return re.sub(r"[\s_-]+", "_", text.strip().casefold())


def suggest(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing if none is near."""
    spellings = {slug(name): name for name in known}
    near = difflib.get_close_matches(slug(str(word)[:80]), spellings, n=1)
    return f" Did you mean {spellings[near[0]]}?" if near else ""


def find(value: object, known: Iterable[str]) -> str | None:
    """The known name that `value` spells, whatever its letter case, spaces and hyphens. None if it fits several."""
    wanted = slug(str(value)).replace("_", "")
    fitting = {name for name in known if slug(name).replace("_", "") == wanted}
    return fitting.pop() if len(fitting) == 1 else next((name for name in fitting if name == value), None)


def find_id(typed: str, ids: Iterable[str]) -> str | None:
    """Like `find`, but each separator must keep its place: cam1-12 is not cam11-2. An exact id wins."""

    def spelling(text: str) -> str:
        return re.sub(r"[ -]", "_", text.strip().lower())

    fitting = {each for each in ids if spelling(each) == spelling(typed)}
    return typed if typed in fitting else fitting.pop() if len(fitting) == 1 else None


def choice(value: object, options: Iterable[str]) -> str:
    options = list(options)
    if isinstance(value, bool) and "off" in options:
        value = "on" if value else "off"
    if isinstance(value, str) and (found := find(value, options)):
        return found
    raise Refused(f"must be one of {', '.join(options)}, not {quoted(value)}.{suggest(value, options)}")


def flag(value: object) -> bool:
    try:
        return _FLAGS[str(value).strip().casefold()]
    except KeyError:
        raise Refused(f"must be true or false, not {quoted(value)}.") from None


def number(value: object, unit: str = "") -> float:
    """A number, in decimal or as 0x1C, which may be followed by `unit`."""
    if isinstance(value, str) and re.fullmatch(r"0x[0-9a-f]{1,12}", text := value.strip().casefold()):
        return int(text, 16)
    unit = unit.casefold()
    units = dict.fromkeys(("", unit, unit.replace("/", "p")), 1)
    return _quantity(value, units, f"a number of {unit}" if unit else "a number")


def integer(value: object) -> int:
    found = number(value)
    if found != int(found):
        raise Refused(f"must be a whole number, not {quoted(value)}.")
    return int(found)


def is_bare_number(value: object) -> bool:
    """Whether it is a number without a unit, such as 30 or "30"."""
    try:
        _quantity(value, {"": 1}, "a number")
    except Refused:
        return False
    return True


def seconds(value: object) -> float:
    """A duration: 30, "2hrs", "1.5 h", "1h30m", "1 hour and 30 minutes" or "1h30". `m` is minutes."""
    parts = _time_parts(value)
    if len(parts) < 2 or not parts[0][1]:  # also "7 200 s"
        return round(_quantity(value, _SECONDS, _A_TIME), 9)
    amounts = [_quantity(amount, {"": 1}, _A_TIME) for amount, _ in parts]
    units = [_SECONDS.get(unit, math.nan) for _, unit in parts]
    if not parts[-1][1]:  # as on a clock: minutes after hours, and seconds after minutes
        units[-1] = units[-2] / 60 if units[-2] in (60, 3600) and amounts[-1] < 60 else math.nan
    is_in_order = all(larger > smaller for larger, smaller in pairwise(units))
    if not (is_in_order and all(amount.isdigit() and unit for amount, unit in parts[:-1])):
        raise Refused(f"must be {_A_TIME}, not {quoted(value)}.")
    return round(sum(amount * unit for amount, unit in zip(amounts, units, strict=True)), 9)


def long_seconds(value: object) -> float:
    """A duration that may well be months long. So `m` is minutes only beside hours or seconds."""
    found = seconds(value)
    if could_be_months(value):
        raise Refused(f'is ambiguous: in {quoted(value)}, m can be minutes or months. Write "30 min" or "90 days".')
    return found


def could_be_months(value: object) -> bool:
    units = re.findall("[a-z]+", str(value).casefold())
    return "m" in units and not any(_SECONDS.get(unit) in (1, 3600) for unit in units)


def size(value: object) -> int:
    return round(_quantity(value, _BYTES, 'a size such as "200 MB"'))


def hertz(value: object) -> int:
    return round(_quantity(value, _HERTZ, 'a frequency such as 500000 or "1 MHz"'))


def feet(value: object, *, bare: bool = False) -> float:
    """A length in feet. It needs a unit, unless `bare` says that a plain number is feet."""
    length = _quantity(
        value, {**_FEET, "": 1.0} if bare else _FEET, 'a length with its unit, such as "1200 ft" or "365 m"'
    )
    if length < 0:
        raise Refused(f"cannot be negative: {quoted(value)}.")
    return round(length, 6)


def is_metric(length: str) -> bool:
    match = _QUANTITY.fullmatch(" ".join(length.casefold().split()))
    return match is not None and _FEET.get(match[2]) in (_FEET["m"], _FEET["km"])


def gpio_line(value: object) -> int:
    """A line's number, also as a Raspberry Pi's pinout names it: GPIO17 or BCM 17. A pin's number is another."""
    named = re.fullmatch(r"(?:gpio|bcm)[\s_-]*([0-9]+)", str(value).strip().casefold())
    return integer(named[1] if named else value)


def _time_parts(value: object) -> list[tuple[str, str]]:
    """Each amount and its unit, or nothing if there is anything else."""
    text = " ".join(value.casefold().split()) if isinstance(value, str) and len(value) < 100 else ""
    return [] if _TIME_PART.sub("", text) else _TIME_PART.findall(text)


def _quantity(value: object, units: Mapping[str, float], expected: str) -> float:
    amount = math.nan
    if isinstance(value, int | float) and not isinstance(value, bool) and "" in units:
        amount = value * units[""] if abs(value) < 1e15 else math.nan
    elif isinstance(value, str) and len(value) < 100:
        text = " ".join(value.casefold().replace("\N{MINUS SIGN}", "-").split())
        if (match := _QUANTITY.fullmatch(text)) and match[2] in units:
            amount = _digits(match[1].replace(" ", ""), match[2], is_length="ft" in units) * units[match[2]]
    if not abs(amount) < 1e15:
        raise Refused(f"must be {expected}, not {quoted(value)}.")
    return amount


def _digits(text: str, unit: str, *, is_length: bool) -> float:
    """Where feet are used a comma groups thousands; elsewhere it may as well be the decimal mark."""
    in_feet = _FEET.get(unit) == 1
    point_may_group = in_feet or _FEET.get(unit) == FEET_PER_METRE or (is_length and not unit)
    grouped = re.fullmatch(rf"{_THOUSANDS}(,[0-9]{{3}})+(\.[0-9]+)?", text)
    if grouped and (in_feet or text.count(",") > 1 or "." in text):
        return float(text.replace(",", ""))
    if grouped or (point_may_group and re.fullmatch(rf"{_THOUSANDS}\.[0-9]{{3}}", text)):
        whole, decimal = re.sub("[.,]", "", text), f"{float(text.replace(',', '.')):g}"
        if point_may_group and re.search(r"\.[0-9]{3}$", decimal):
            decimal += "0"  # or the suggestion would be refused in its turn
        unit = f" {unit}".rstrip()
        raise Refused(f'is ambiguous: "{text}{unit}" can be read two ways. Write "{whole}{unit}" or "{decimal}{unit}".')
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan
