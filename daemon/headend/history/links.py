"""How each link has fared over a period. Time that nobody watched is unknown, and is neither up nor down."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from operator import attrgetter

from headend.history import intervals
from headend.history.faults import Faults, read_attention
from headend.history.service import out_of_service
from headend.journal.counts import BIN_SECONDS, UNDER_MAINTENANCE, Count
from headend.journal.last_day import trend
from headend.journal.reader import JournalReader
from headend.journal.roster import Interval
from headend.journal.runs import Run
from headend.journal.spans import UNDECIDED, SpanReader
from headend.support.payloads import Json, timestamp

_CAUSES = {"unknown": "unreachable", UNDECIDED: "unwatched"}
_NONE = Count()


@dataclass  # a frozen one takes far longer to make
class LinkReport:
    device: str
    availability: float | None
    """The share of the known time that the link was up. None if no time is known."""
    up_seconds: float
    down_seconds: float
    unknown_seconds: float
    outages: int
    longest_outage_seconds: float
    glitches: int
    glitch_trend: str | None
    rs_errors: int | None
    rs_segments: int | None
    error_trend: str | None
    unreachable_seconds: float
    unwatched_seconds: float
    maintenance_seconds: float
    """It overlaps the other sums."""
    confirmed_availability: float | None
    """The share that the link was up, of its time in service and not under maintenance. None if there is none."""
    unconfigured_seconds: float
    """With `unreachable_seconds` and `unwatched_seconds`, it makes up `unknown_seconds`."""
    out_of_service_seconds: float
    """No other figure includes this time, or anything that happened in it."""
    unplanned_outages: int
    mean_seconds_to_acknowledge: float | None
    mean_seconds_to_repair: float | None
    unplanned_glitches: int
    acknowledged_faults: int
    repaired_faults: int
    """What the two means are means of."""

    @property
    def served_seconds(self) -> float:
        """In the config, and in service."""
        return self.up_seconds + self.down_seconds + self.unreachable_seconds + self.unwatched_seconds

    @property
    def counted_seconds(self) -> float:
        """What `confirmed_availability` is a share of."""
        return 0 if self.confirmed_availability is None else self.served_seconds - self.maintenance_seconds

    @property
    def has_missed_time(self) -> bool:
        """Time when the daemon was down is the same for all, and makes no link one of the worst."""
        return self.confirmed_availability not in (None, 1) and bool(self.down_seconds or self.unreachable_seconds)


def report(reader: JournalReader, devices: Iterable[str], since: float, until: float) -> list[LinkReport]:
    """Worst first: by availability, then by what warns of a failure.

    A link that was never seen is worst of all, and one that was never in service comes last.
    """
    runs = reader.runs(since, until)
    # The site clock stands still between runs, so any number of them make one stretch of it.
    began, ended = (runs[0].began, runs[-1].ended) if runs else (-1, -1)
    counts, attention = reader.counts.halves(began, ended), read_attention(reader, since, until)

    clock_at = cache(partial(_clock_at, runs))  # most links have the same periods

    def by_site_clock(periods: Sequence[Interval]) -> list[Interval]:
        return [(clock_at(first), clock_at(last)) for first, last in periods] if runs and periods else []

    def report_on(device: str) -> LinkReport:
        configured, maintenance = configured_within(reader, device, since, until), reader.maintenance.get(device, ())
        off = out_of_service(reader, device, since, until)
        served = intervals.without(configured, off)
        counted = intervals.without(served, maintenance)
        served_seconds, counted_seconds = intervals.length(served), intervals.length(counted)
        off_seconds = intervals.length(configured) - served_seconds
        faults = Faults(reader.spans, device, (began, ended), by_site_clock(off), by_site_clock(maintenance))
        up, down = max(0.0, faults.watched - faults.down - faults.unknown), faults.down
        confirmed, unreachable = _up_and_unreachable(reader.spans, device, by_site_clock(served))
        if counted != served:
            confirmed, _ = _up_and_unreachable(reader.spans, device, by_site_clock(counted))
        halves = counts.get((device, 0), _NONE), counts.get((device, 1), _NONE)
        glitches, errors, segments = zip(*halves, strict=True)
        planned = (counts.get((device + UNDER_MAINTENANCE, half), _NONE) for half in (0, 1))
        total = Count._make(map(sum, zip(*halves, *planned, strict=True)))
        waits, (repairs, repair_seconds) = faults.waits(attention[device]), faults.repairs(attention[device])
        return LinkReport(
            device,
            availability=_share(up, up + down),
            up_seconds=round(up, 3),
            down_seconds=_seconds(down),
            unknown_seconds=_seconds(until - since - off_seconds - up - down),
            outages=faults.outages,
            longest_outage_seconds=round(faults.longest, 3),
            glitches=total.glitches,
            glitch_trend=trend(glitches, faults.unplanned_shares()) if ended - began >= 2 * BIN_SECONDS else None,
            rs_errors=total.rs_errors if total.rs_segments else None,
            rs_segments=total.rs_segments or None,
            error_trend=trend(errors, segments),
            unreachable_seconds=_seconds(unreachable),
            unwatched_seconds=_seconds(served_seconds - up - down - unreachable),
            maintenance_seconds=_seconds(served_seconds - counted_seconds),
            confirmed_availability=_share(confirmed, counted_seconds),
            unconfigured_seconds=_seconds(until - since - off_seconds - served_seconds),
            out_of_service_seconds=_seconds(off_seconds),
            unplanned_outages=faults.unplanned_outages(began_under_maintenance(reader, device, began)),
            mean_seconds_to_acknowledge=mean(sum(waits), len(waits)),
            mean_seconds_to_repair=mean(repair_seconds, repairs),
            unplanned_glitches=sum(glitches),
            acknowledged_faults=len(waits),
            repaired_faults=repairs,
        )

    return sorted(map(report_on, devices), key=_badness)


def began_under_maintenance(reader: JournalReader, device: str, clock: float) -> bool:
    """Said of the outage that was going on at this time of the site clock."""
    began = reader.spans.outage_began(device, clock) if device in reader.maintenance else None
    return began is not None and intervals.contains(reader.maintenance[device], reader.wall_at(began))


def mean(seconds: float, count: int) -> float | None:
    return _seconds(seconds / count) if count else None


def links_of_period(reader: JournalReader, configured: Iterable[str], since: float, until: float) -> list[str]:
    """Those of the config that the daemon has seen, and those that have left it but were there at the time."""
    gone = sorted(reader.members.keys() - (configured := list(configured)))
    at_the_time = (each for each in gone if configured_within(reader, each, since, until))
    return [device for device in dict.fromkeys([*configured, *at_the_time]) if reader.spans.has(device)]


def configured_within(reader: JournalReader, device: str, since: float, until: float) -> list[Interval]:
    """When the link was in the config, as far as the journal goes back. A deskew chip has no link."""
    if not reader.spans.has(device):
        return []
    return intervals.within(reader.configured_periods(device), max(since, reader.beginning), until)


def stretches(reader: JournalReader, device: str, since: float, until: float) -> Iterator[tuple[str, float]]:
    """Each of `up`, `down`, `unreachable` and `unwatched`, with the wall time at which it ended. Some are empty."""
    for run in reader.runs(since, until):
        yield "unwatched", run.wall
        for ended, span in reader.spans.after(device, run.began):
            if span.began >= run.ended:
                break
            yield "up", run.wall_at(span.began)
            yield _CAUSES.get(span.state, span.state), run.wall_at(min(ended, run.ended))
        yield "up", run.wall_at(run.ended)
    yield "unwatched", until


def timeline(reader: JournalReader, device: str, since: float, until: float, slots: int) -> list[Json]:
    """Stretches of `up`, `down` and `unknown` that cover the period, in wall time.

    A gap of `up` shorter than one of `slots` equal parts is closed, so that a flapping link gives a short list.
    """
    found: list[Json] = [{"state": "unknown", "from": since, "to": since}]

    def extend(state: str, to: float) -> None:
        last = found[-1]
        if (to := min(to, until)) <= last["to"]:
            return
        is_too_short = last["state"] == "up" and last["to"] - last["from"] < (until - since) / slots
        if is_too_short and len(found) > slots and found[-2]["state"] == state:
            found.pop()
            found[-1].update(to=to, merged=True)
        elif last["state"] == state:
            last["to"] = to
        else:
            found.append({"state": state, "from": last["to"], "to": to})

    for state, to in stretches(reader, device, since, until):
        extend(state if state in ("up", "down") else "unknown", to)
    return [
        {**stretch, "from": timestamp(stretch["from"]), "to": timestamp(stretch["to"])}
        for stretch in found
        if stretch["to"] - stretch["from"] >= 0.001
    ]


def bins(reader: JournalReader, device: str, since: float, until: float) -> list[Json]:
    """The quarter hours in which anything was counted."""
    quarters: dict[float, Count] = {}
    for run in reader.runs(since, until):
        for began, count in reader.counts.bins(device, run.began, run.ended):
            quarter = run.wall_at(began) // BIN_SECONDS * BIN_SECONDS
            quarters[quarter] = count.plus(quarters.get(quarter, Count()))
    return [{"from": timestamp(quarter), **count._asdict()} for quarter, count in sorted(quarters.items())]


def _clock_at(runs: list[Run], wall: float) -> float:
    run = runs[max(0, bisect_right(runs, wall, key=attrgetter("wall")) - 1)]
    clock = run.clock_at(wall)
    return next((edge for edge in (run.began, run.ended) if abs(edge - clock) < 1e-6), clock)  # despite rounding


def _up_and_unreachable(spans: SpanReader, device: str, periods: list[Interval]) -> tuple[float, float]:
    """The seconds of each within these times of the site clock."""
    up = unreachable = 0.0
    for began, ended in periods:
        for sign, clock in (-1, began), (1, ended):
            span = spans.at(device, clock)
            up += sign * (clock - span.down_at(clock) - span.unknown_at(clock))
            unreachable += sign * (span.unknown_at(clock) - span.undecided_at(clock))
    return up, unreachable


def _seconds(seconds: float) -> float:
    return round(seconds, 3) if seconds > 1e-4 else 0.0


def _share(part: float, whole: float) -> float | None:
    """A wall time is exact to a microsecond at best, which must not show in a short period."""
    if whole <= 0.001:
        return None
    return 0.0 if part < 1e-5 else 1.0 if whole - part < 1e-5 else round(part / whole, 8)


def _badness(link: LinkReport) -> tuple[float, ...]:
    error_rate = (link.rs_errors or 0) / (link.rs_segments or 1)
    rising = "rising" in (link.error_trend, link.glitch_trend)
    availability = -math.inf if link.availability is None else link.availability
    is_spare = bool(link.out_of_service_seconds) and not link.served_seconds
    return is_spare, availability, -link.outages, -rising, -error_rate, -link.glitches
