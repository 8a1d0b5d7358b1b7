"""Weekly hours as people write them, and the site's local time."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta, tzinfo

from headend.support import values
from headend.support.clock import is_synced
from headend.support.errors import Refused

DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
STARTING_SECONDS = 60.0
"""What a camera is given to start when its hours begin. It is in service as soon as it is well."""
_DAY, _WEEK = 1440, 7 * 1440
_ALWAYS = (1 << _WEEK) - 1
_TIME = r"(\d{1,2})(?:[:.](\d\d))? ?([ap]m)?"
_TERM = re.compile(rf"(?:([a-z]+)(?:-([a-z]+))?:? ?)?(?:{_TIME}-{_TIME})?")
_EXAMPLE = 'Write, for example, "Mon-Fri 07:00-19:00, Sat 08:00-12:00", "22:00-06:00" or "except Sun 02:00-03:00".'


@dataclass(frozen=True)
class Hours:
    text: str = field(compare=False)
    minutes: int = field(repr=False)
    """A bit for each minute of the week, from Monday 00:00."""

    def __str__(self) -> str:
        return self.text

    def __contains__(self, local: datetime) -> bool:
        return bool(self.minutes >> (local.weekday() * _DAY + local.hour * 60 + local.minute) & 1)

    def minutes_unchanged(self, local: datetime) -> int:
        """How long it is, by the clock's face, until they next begin or end. At most a week."""
        place = local.weekday() * _DAY + local.hour * 60 + local.minute
        ahead = (self.minutes | self.minutes << _WEEK) >> place
        other = (~ahead if ahead & 1 else ahead) | 1 << _WEEK
        return (other & -other).bit_length() - 1

    def others(self) -> "Hours":
        return Hours(f"except {self.text}", _ALWAYS & ~self.minutes)

    @classmethod
    def parse(cls, typed: object) -> "Hours":
        if isinstance(typed, Hours):
            return typed
        if not isinstance(typed, str) or len(typed) > 1000:
            raise Refused(f"must be days, times or both, in quotes. {_EXAMPLE}")
        text = re.sub(r" ?(?:[-\u2010-\u2015]| to ) ?", "-", " ".join(typed.casefold().split()))
        minutes = 0
        for term in re.split("[,;]", text.removeprefix("except ")):
            minutes |= _minutes_of(term.strip())
        if not (minutes := _ALWAYS & ~minutes if text.startswith("except ") else minutes):
            raise Refused(f"leaves no time at all. {_EXAMPLE}")
        return cls(typed.strip(), minutes)


def first_gap(covered: Iterable[Hours]) -> str | None:
    """The week's first stretch that none of them has."""
    missing = _ALWAYS
    for hours in covered:
        missing &= ~hours.minutes
    week = f"{missing:0{_WEEK}b}"[::-1]
    if (began := (week[-1] + week).find("01")) < 0:
        return None
    ended = (week * 2).index("0", began)
    return " to ".join(
        f"{DAYS[each // _DAY % 7][:3].title()} {each % _DAY // 60:02}:{each % 60:02}" for each in (began, ended)
    )


@dataclass
class Calendar:
    zone: tzinfo | None = None
    """None is the box's own."""
    is_behind: bool = False
    """The wall clock was earlier at the start than at the end of the last run, and has not been set since."""

    def local(self, wall: float) -> datetime:
        return datetime.fromtimestamp(wall).astimezone(self.zone)

    def spoken(self, wall: float) -> str:
        local = self.local(wall)
        return f"{local.day} {local:%b %H:%M %Z}"

    def is_within(self, hours: Hours, wall: float) -> bool:
        """While the clock has not been set, any time may be."""
        local = self.local(wall)
        return local in hours or local.year < 2025 or (self.is_behind and not is_synced())

    def next_time(self, typed: object, now: float) -> float:
        """The wall time of "Sat 08:00", "tomorrow 7am" or "2026-12-26 08:00". Raises Refused."""
        text, today = " ".join(str(typed).casefold().split()), self.local(now).date()
        with suppress(ValueError, OverflowError):
            if re.match(r"\d{4}-\d\d-\d\d[ t]\d", text):
                moment = datetime.fromisoformat(text.upper())
                return (moment if moment.tzinfo else moment.replace(tzinfo=self.zone)).timestamp()
            if found := re.fullmatch(rf"(?:([a-z]+) )?{_TIME}", text):
                day, clock = found[1], time(*divmod(_minute(*found.groups()[1:]), 60), tzinfo=self.zone)
                days = [today + timedelta(days=ahead) for ahead in range(8)]
                if day in ("today", "tomorrow"):
                    return datetime.combine(days[day == "tomorrow"], clock).timestamp()
                walls = (
                    datetime.combine(each, clock).timestamp() for each in days if not day or each.weekday() == _day(day)
                )
                return next(wall for wall in walls if wall > now - 60)
        raise Refused(
            f'must be a time such as "Sat 08:00", "tomorrow 07:30" or "2026-12-26 08:00", not {values.quoted(typed)}.'
        )


def _minutes_of(term: str) -> int:
    try:
        if not (term and (found := _TERM.fullmatch(term))):
            raise ValueError
        first, last = (_day(found[1]), _day(found[2] or found[1])) if found[1] else (0, 6)
        began, ended = (_minute(*found.groups()[2:5]), _minute(*found.groups()[5:])) if found[3] else (0, _DAY)
        if began in (ended, _DAY):
            raise ValueError
    except ValueError:
        raise Refused(f"has {values.quoted(term)}, which is no days or times. {_EXAMPLE}") from None
    minutes, span = 0, (1 << ((ended - began) % _DAY or _DAY)) - 1
    for day in range(first, first + (last - first) % 7 + 1):  # a night belongs to the day on which it begins
        minutes |= span << day % 7 * _DAY + began
    return (minutes | minutes >> _WEEK) & _ALWAYS


def _day(name: str) -> int:
    """Raises ValueError."""
    return [len(name) > 1 and f"{day}s".startswith(name) for day in DAYS].index(True)


def _minute(hour: str, minute: str | None, half: str | None) -> int:
    """Raises ValueError. A bare number is refused, as 9-5 is hardly meant to last 20 hours."""
    hours, minutes = int(hour), int(minute or 0)
    if not (minute or half) or minutes > 59 or hours * 60 + minutes > _DAY or (half and not 1 <= hours <= 12):
        raise ValueError
    return (hours % 12 + 12 * (half == "pm") if half else hours) * 60 + minutes
