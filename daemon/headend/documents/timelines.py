"""Each link's period as a strip of SVG paths, and the times that are marked above the strips."""

import math
from collections import defaultdict
from datetime import datetime, timedelta, tzinfo

from headend.history import intervals, links
from headend.history.service import out_of_service
from headend.journal.reader import JournalReader
from headend.journal.roster import Interval

WIDTH, NARROWEST = 1000, 3
MOST_TICKS = 6
SHORTEST_UNWATCHED = 1.0  # every start takes a moment to read the chips
_STEPS = [60 * each for each in (1, 2, 5, 10, 15, 30, 60, 120, 240, 360, 720, 1440, 2880, 7200, 10080, 20160)]
_HEIGHTS = {"unconfigured": 10, "off": 10, "unwatched": 10, "unreachable": 10, "down": 10, "maintenance": 3}


def strip(reader: JournalReader, device: str, since: float, until: float) -> dict[str, str]:
    """A path for each state but `up`, in the order of painting. The shortest outage is still wide enough to see."""
    found: dict[str, list[Interval]] = defaultdict(list)
    configured, gap = links.configured_within(reader, device, since, until), NARROWEST * (until - since) / WIDTH
    found["off"] = [each for period in configured for each in out_of_service(reader, device, *period)]
    for began, ended in (each for period in configured for each in intervals.gaps(found["off"], *period)):
        for state, to in links.stretches(reader, device, began, ended):
            if to - began > (SHORTEST_UNWATCHED if state == "unwatched" else 0.001) and state != "up":
                earlier = found[state]
                earlier.append((earlier.pop()[0] if earlier and began - earlier[-1][1] < gap else began, to))
            began = max(began, to)
    found["unconfigured"] = [each for each in intervals.gaps(configured, since, until) if each[1] - each[0] > gap]
    found["maintenance"] = intervals.within(reader.maintenance.get(device, ()), since, until)

    def box(began: float, ended: float, height: int) -> str:
        width = max(NARROWEST, round((ended - began) / (until - since) * WIDTH))
        return f"M{min(WIDTH - width, round((began - since) / (until - since) * WIDTH))} 0h{width}v{height}h-{width}z"

    return {
        state: "".join(box(*each, height) for each in found[state])
        for state, height in _HEIGHTS.items()
        if found[state]
    }


def ticks(since: float, until: float, zone: tzinfo | None) -> list[tuple[float, str]]:
    """Round local times, each with its place in per cent. None is so near the end that its text would be cut."""
    least = (until - since) / MOST_TICKS
    step = next((each for each in _STEPS if each >= least), math.ceil(least / 86400) * 86400)
    time, found = datetime.fromtimestamp(since, zone).replace(hour=0, minute=0, second=0, microsecond=0), []
    while until > since and (place := (time.timestamp() - since) / (until - since)) < 0.89:
        if place >= 0:
            found.append((round(100 * place, 2), time.strftime("%H:%M" if time.hour or time.minute else "%d %b")))
        time += timedelta(seconds=step)
    return found
