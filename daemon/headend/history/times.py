"""Reads a point in time as an operator types it."""

import re
from contextlib import suppress
from datetime import date, datetime, time, timedelta, tzinfo

from headend.support import values
from headend.support.errors import Refused

_LATEST = datetime(9000, 1, 1).timestamp()


def parse_time(text: str, now: float, *, is_end: bool = False, zone: tzinfo | None = None) -> float:
    """A wall time, in `zone` unless it names one. A day, week or month as the end of a period is included whole."""
    typed = " ".join(text.split()).casefold()
    if typed == "now":
        return now
    today = datetime.fromtimestamp(now, zone).date()
    typed = re.sub(r"^(today|yesterday)\b", lambda day: str(today - timedelta(days=day[1] == "yesterday")), typed)
    typed = re.sub(r"(?<=[0-9]),? (?:at )?([0-9]{1,2}):", lambda hour: f" {hour[1]:0>2}:", typed, count=1)
    with suppress(ValueError, OverflowError, OSError):
        if period := _period(typed, today):
            return _clamped(datetime.combine(period[is_end], time.min), zone)
        if re.match(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", typed):
            return _clamped(datetime.fromisoformat(typed.upper()), zone)
    if re.match(r"[0-9.,]+ ?[a-z]", ago := typed.removesuffix(" ago")):
        try:
            return max(0.0, now - values.long_seconds(ago))
        except Refused:
            if values.could_be_months(ago):
                raise
    raise Refused(
        f'must be a time ago such as "30 min", 24h or 7d, a date such as 2026-12-20 or "2026-12-20 14:30",'
        f' "yesterday 18:00", or a month such as 2026-11 or "last month", not {values.quoted(text)}.'
    )


def _period(typed: str, today: date) -> tuple[date, date] | None:
    """The first day of a named day, week or month, and the first day after it. A week begins on Monday."""
    if re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", typed):
        day = date.fromisoformat(typed)
        return day, day + timedelta(days=1)
    if typed in ("this week", "last week"):
        monday = today - timedelta(days=today.weekday(), weeks=typed == "last week")
        return monday, monday + timedelta(weeks=1)
    if typed in ("this month", "last month"):
        typed = f"{today.replace(day=1) - timedelta(days=typed == 'last month'):%Y-%m}"
    if re.fullmatch(r"[0-9]{4}-[0-9]{2}", typed):
        first = date.fromisoformat(f"{typed}-01")
        return first, (first + timedelta(days=31)).replace(day=1)
    return None


def _clamped(moment: datetime, zone: tzinfo | None) -> float:
    return min(max(0.0, moment.replace(tzinfo=moment.tzinfo or zone).timestamp()), _LATEST)
