"""Reads a point in time as an operator types it."""

import re
from contextlib import suppress
from datetime import datetime, timedelta

from headend.support import values
from headend.support.errors import Refused

_LATEST = datetime(9000, 1, 1).timestamp()


def parse_time(text: str, now: float, *, is_end: bool = False) -> float:
    """A wall time. One without a zone is local, and a bare date as the end of a period includes that day."""
    typed = " ".join(text.split()).casefold()
    if typed == "now":
        return now
    if typed in ("today", "yesterday"):
        typed = str(datetime.fromtimestamp(now).date() - timedelta(days=typed == "yesterday"))
    with suppress(ValueError, OverflowError, OSError):
        if re.match(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", typed):
            moment = datetime.fromisoformat(typed.upper()) + timedelta(days=is_end and len(typed) == 10)
            return min(max(0.0, moment.timestamp()), _LATEST)
        if ago := re.fullmatch(r"([0-9.,]+ ?[a-z]+)(?: ago)?", typed):
            return max(0.0, now - values.seconds(ago[1]))
    raise Refused(
        f'must be a time ago such as "30 min", 24h or 7d, or a date such as 2026-12-20 or "2026-12-20 14:30",'
        f" not {values.quoted(text)}."
    )
