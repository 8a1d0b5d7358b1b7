"""Values, counts and times as they stand in a message."""

import re
from collections.abc import Sequence

# Python calls these unprintable: the tags of a flag such as Scotland's, the joiners within an emoji or a Persian word,
# and any emoji that is newer than its own tables.
_PART_OF_TEXT = re.compile(
    "(\U0001f3f4[\U000e0030-\U000e007a]{3,7}\U000e007f|(?<=\\S)[\u200c\u200d](?=\\S)|[\U0001f000-\U0001faff])"
)


def spoken(value: object) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    return "unknown" if value is None else str(value)


def spoken_duration(seconds: float) -> str:
    """Such as 3.2 s, 1 min 56 s or 26 h 5 min. The dashboard's `words.js` does the same, and a test compares them."""
    if seconds < 59.95:
        return f"{max(int(seconds * 10 + 0.5), 1) / 10:g} s" if seconds > 0 else "0 s"
    if seconds < 3599.5:
        large, small, (whole, rest) = "min", "s", divmod(int(seconds + 0.5), 60)
    elif seconds < 48 * 3600 - 30:
        large, small, (whole, rest) = "h", "min", divmod(int(seconds / 60 + 0.5), 60)
    else:
        large, small, (whole, rest) = "days", "h", divmod(int(seconds / 3600 + 0.5), 24)
    return f"{whole} {large} {rest} {small}" if rest else f"{whole} {large}"


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def listed(names: Sequence[str], most: int = 5) -> str:
    separator = "; " if any("," in name for name in names[:most]) else ", "
    return separator.join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def plain(value: object) -> str:
    """One line with no control character, so that it cannot move the cursor or forge a row."""
    text = "" if value is None else str(value)
    if text.isprintable():
        return text
    parts = _PART_OF_TEXT.split(text)
    parts[::2] = ("".join(each if each.isprintable() else " " for each in part) for part in parts[::2])
    return "".join(parts)


def how_to_install(extra: str) -> str:
    return f"Install the {extra} extra: pip install '.[{extra}]' in headend's source folder."
