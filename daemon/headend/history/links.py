"""How each link has fared over a period. Time that nobody watched is unknown, and is neither up nor down."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from operator import attrgetter

from headend.history import intervals
from headend.journal.counts import BIN_SECONDS, Count
from headend.journal.last_day import trend
from headend.journal.reader import JournalReader
from headend.journal.roster import Interval
from headend.journal.runs import Run
from headend.journal.spans import UNDECIDED, SpanReader
from headend.support.payloads import Json, timestamp

_CAUSES = {"unknown": "unreachable", UNDECIDED: "unwatched"}


@dataclass(frozen=True)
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
    """The share that the link was up, of the time in the config and not under maintenance. None if there is none."""
    unconfigured_seconds: float
    """With `unreachable_seconds` and `unwatched_seconds`, it makes up `unknown_seconds`."""

    @property
    def configured_seconds(self) -> float:
        return self.up_seconds + self.down_seconds + self.unreachable_seconds + self.unwatched_seconds

    @property
    def counted_seconds(self) -> float:
        """What `confirmed_availability` is a share of."""
        return 0 if self.confirmed_availability is None else self.configured_seconds - self.maintenance_seconds


def report(reader: JournalReader, devices: Iterable[str], since: float, until: float) -> list[LinkReport]:
    """Worst first: by availability, then by what warns of a failure. A link that was never seen is worst of all."""
    runs = reader.runs(since, until)
    # The site clock stands still between runs, so any number of them make one stretch of it.
    began, ended = (runs[0].began, runs[-1].ended) if runs else (-1, -1)
    watched, counts = ended - began, reader.counts.halves(began, ended)
    reports = []
    for device in devices:
        down, unknown, outages, longest = _sums(reader.spans, device, began, ended)
        up = max(0.0, watched - down - unknown)
        configured = configured_within(reader, device, since, until)
        maintenance = reader.maintenance.get(device, ())
        counted = [gap for period in configured for gap in intervals.gaps(maintenance, *period)]
        configured_seconds, counted_seconds = intervals.length(configured), intervals.length(counted)
        _, unreachable = _up_and_unreachable(reader.spans, device, runs, configured)
        confirmed, _ = _up_and_unreachable(reader.spans, device, runs, counted)
        glitches, errors, segments = zip(*(counts.get((device, half), Count()) for half in (0, 1)), strict=True)
        reports.append(
            LinkReport(
                device,
                availability=_share(up, up + down),
                up_seconds=round(up, 3),
                down_seconds=round(down, 3),
                unknown_seconds=_seconds(until - since - up - down),
                outages=outages,
                longest_outage_seconds=round(longest, 3),
                glitches=sum(glitches),
                glitch_trend=trend(glitches, (1, 1)) if watched >= 2 * BIN_SECONDS else None,
                rs_errors=sum(errors) if any(segments) else None,
                rs_segments=sum(segments) or None,
                error_trend=trend(errors, segments),
                unreachable_seconds=_seconds(unreachable),
                unwatched_seconds=_seconds(configured_seconds - up - down - unreachable),
                maintenance_seconds=_seconds(configured_seconds - counted_seconds),
                confirmed_availability=_share(confirmed, counted_seconds),
                unconfigured_seconds=_seconds(until - since - configured_seconds),
            )
        )
    return sorted(reports, key=_badness)


def links_of_period(reader: JournalReader, configured: Iterable[str], since: float, until: float) -> list[str]:
    """Those of the config that the daemon has seen, and those that have left it but were there at the time."""
    at_the_time = (device for device in reader.members if configured_within(reader, device, since, until))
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


def _sums(spans: SpanReader, device: str, began: float, ended: float) -> tuple[float, float, int, float]:
    """Seconds down, seconds unknown, outages, and the longest outage, all cut to the period."""
    if began >= ended:
        return 0.0, 0.0, 0, 0.0
    first, last = (spans.at(device, clock) for clock in (began, math.nextafter(ended, 0)))
    down, outages = last.down_at(ended) - first.down_at(began), last.outages - first.outages
    # An outage that began before the period counts only from the period's start.
    carried_over, its_end = 0.0, began
    for end, span in spans.after(device, began) if first.outage_from is not None else ():
        if span.outage_from != first.outage_from or span.began >= ended:
            break
        its_end = min(end, ended)
        carried_over = span.down_at(its_end) - first.down_at(began)
    longest = last.longest_before
    if longest <= spans.at(device, its_end).longest_before:  # the record is older, so it takes a search
        longest = spans.longest_outage(device, its_end, ended)
    longest = max(longest, carried_over, last.outage_at(ended) if outages else 0)
    return down, last.unknown_at(ended) - first.unknown_at(began), outages + (carried_over > 0), longest


def _up_and_unreachable(
    spans: SpanReader, device: str, runs: list[Run], periods: list[Interval]
) -> tuple[float, float]:
    """The seconds of each within these wall times."""
    up = unreachable = 0.0
    for period in periods if runs else ():
        for sign, wall in zip((-1, 1), period, strict=True):
            run = runs[max(0, bisect_right(runs, wall, key=attrgetter("wall")) - 1)]
            span = spans.at(device, clock := run.clock_at(wall))
            up += sign * (clock - span.down_at(clock) - span.unknown_at(clock))
            unreachable += sign * (span.unknown_at(clock) - span.undecided_at(clock))
    return up, unreachable


def _seconds(seconds: float) -> float:
    return round(max(0.0, seconds), 3)


def _share(part: float, whole: float) -> float | None:
    """A wall time is exact to a microsecond at best, which must not show in a short period."""
    if whole <= 0.001:
        return None
    return 0.0 if part < 1e-5 else 1.0 if whole - part < 1e-5 else round(part / whole, 8)


def _badness(link: LinkReport) -> tuple[float, ...]:
    error_rate = (link.rs_errors or 0) / (link.rs_segments or 1)
    rising = "rising" in (link.error_trend, link.glitch_trend)
    availability = -math.inf if link.availability is None else link.availability
    return availability, -link.outages, -rising, -error_rate, -link.glitches
