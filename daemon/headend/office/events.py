"""An event as a site has sent it, checked so far that it can be stored, shown and passed on."""

import re
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

from headend.config.names import IDENTIFIER
from headend.support.errors import Refused
from headend.support.payloads import Json

is_identifier = re.compile(IDENTIFIER).fullmatch
LATEST = 4e9
"""A wall time. Later ones cannot be shown everywhere."""


class SiteEvent(NamedTuple):
    device: str | None
    event_type: str
    reason: str | None
    wall: float
    payload: Json


def read_event(payload: Any, site: str, device: str | None) -> SiteEvent:
    """The site and the device are those of the topic, whatever the payload claims. Raises Refused."""
    match payload:
        case {"id": str(name), "seq": int(seq), "time": str(stamp), "event_type": str(kind), "message": str()}:
            reason, wall = payload.setdefault("reason", None), wall_of(stamp)
            words = (name, kind, device or "-", "-" if reason is None else reason)
            if (
                0 <= seq < 2**62
                and wall is not None
                and all(type(each) is str and is_identifier(each) for each in words)
            ):
                return SiteEvent(device, kind, reason, wall, {**payload, "site": site, "device": device})
    raise Refused("it is not an event")


def wall_of(stamp: object) -> float | None:
    with suppress(ValueError, TypeError, OverflowError):
        moment = datetime.fromisoformat(stamp)  # type: ignore[arg-type]
        if moment.tzinfo and 0 <= (wall := moment.timestamp()) < LATEST:
            return wall
    return None
