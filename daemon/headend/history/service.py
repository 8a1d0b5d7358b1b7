"""When each device was out of service. Hours go on while the daemon is down, so it is worked out from the rule."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from headend.history import intervals
from headend.journal.reader import JournalReader
from headend.journal.roster import Interval
from headend.support.errors import HeadendError
from headend.support.hours import STARTING_SECONDS, Hours

_MINUTE = timedelta(minutes=1)


def out_of_service(reader: JournalReader, device: str, since: float, until: float) -> list[Interval]:
    """In wall time, and with the time that the camera took to start when its hours began."""
    found: list[Interval] = []
    for first, last, rule in reader.service_rules(device):
        first, last = max(first, since, reader.beginning), min(last, until)
        if rule.in_service is False:
            found += intervals.within([(first, last)], first, last)
        elif isinstance(rule.in_service, str) and first < last:
            nights = _outside(rule.in_service, rule.timezone, first - STARTING_SECONDS, last)
            found += intervals.within(
                [(began, _started(reader, device, ended)) for began, ended in nights], first, last
            )
    return found


@lru_cache(maxsize=16)  # many cameras have the same hours
def _outside(text: str, timezone: str | None, since: float, until: float) -> Sequence[Interval]:
    hours, zone, found = Hours.parse(text), _zone(timezone), list[Interval]()
    time = datetime.fromtimestamp(since // 60 * 60, UTC)
    while (began := time.timestamp()) < until:
        local = time.astimezone(zone)
        minutes = hours.minutes_unchanged(local)
        while minutes > 1 and (time + minutes * _MINUTE).astimezone(zone).utcoffset() != local.utcoffset():
            minutes //= 2  # it closes in on a change of daylight saving
        time += minutes * _MINUTE
        if local not in hours:
            found.append((found.pop()[0] if found and found[-1][1] == began else began, time.timestamp()))
    return found


def _zone(name: str | None) -> tzinfo | None:
    try:
        return ZoneInfo(name) if name else None
    except (KeyError, ValueError, OSError):
        raise HeadendError(
            f"The journal has hours in the zone {name}, which is not known here. Install tzdata."
        ) from None


def _started(reader: JournalReader, device: str, hours_begin: float) -> float:
    """When its link came up, or its time to start ran out."""
    up, clock = hours_begin, reader.clock_at(hours_begin)
    for ended, span in reader.spans.after(device, clock):
        if span.began > clock or span.state == "up" or up >= hours_begin + STARTING_SECONDS:
            break
        up, clock = reader.wall_at(ended) if ended < math.inf else ended, ended
    return min(max(up, hours_begin), hours_begin + STARTING_SECONDS)
