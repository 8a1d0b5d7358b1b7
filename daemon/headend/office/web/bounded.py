"""Makes what a site has sent fit to pass on. The wire format leaves sizes, and the type of some keys, unchecked."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

from headend.support.payloads import Json

LINE, PARAGRAPH = 200, 1000
_MOST_KEYS = 32
_LARGEST = 2**53
"""JavaScript's numbers are exact up to here."""


def scalar(value: object, length: int = LINE) -> Any:
    """Text is cut short. A list, an object and a number that not every reader of JSON takes become None."""
    if isinstance(value, str):
        return value if len(value) <= length else value[: length - 1] + "…"
    return value if isinstance(value, int | float) and -_LARGEST <= value <= _LARGEST else None


def flat(given: Mapping[str, object] | None, length: int = LINE) -> Json | None:
    """An object of a few scalars."""
    if given is None:
        return None
    return {scalar(key): scalar(value, length) for key, value in islice(given.items(), _MOST_KEYS)}
