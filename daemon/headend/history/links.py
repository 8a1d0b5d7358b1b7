"""How each link has fared over a period. Time that nobody watched is unknown, and is neither up nor down."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from headend.journal.counts import BIN_SECONDS, Count
from headend.journal.reader import JournalReader
from headend.journal.spans import SpanReader
from headend.support.payloads import Json, timestamp

FEWEST_FOR_A_TREND = 10
TREND_RATIO = 1.5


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
        glitches, errors, segments = zip(*(counts.get((device, half), Count()) for half in (0, 1)), strict=True)
        reports.append(
            LinkReport(
                device,
                availability=round(up / (up + down), 8) if up + down > 0.001 else None,
                up_seconds=round(up, 3),
                down_seconds=round(down, 3),
                unknown_seconds=round(max(0.0, until - since - up - down), 3),
                outages=outages,
                longest_outage_seconds=round(longest, 3),
                glitches=sum(glitches),
                glitch_trend=_trend(glitches, (1, 1)) if watched >= 2 * BIN_SECONDS else None,
                rs_errors=sum(errors) if any(segments) else None,
                rs_segments=sum(segments) or None,
                error_trend=_trend(errors, segments),
            )
        )
    return sorted(reports, key=_badness)


def timeline(reader: JournalReader, device: str, since: float, until: float, slots: int) -> list[Json]:
    """Stretches of `up`, `down` and `unknown` that cover the period, in wall time.

    A gap of `up` shorter than one of `slots` equal parts is closed, so that a flapping link gives a short list.
    """
    stretches: list[Json] = [{"state": "unknown", "from": since, "to": since}]

    def extend(state: str, to: float) -> None:
        last = stretches[-1]
        if (to := min(to, until)) <= last["to"]:
            return
        is_sliver = last["state"] == "up" and last["to"] - last["from"] < (until - since) / slots
        if is_sliver and len(stretches) > slots and stretches[-2]["state"] == state:
            stretches.pop()
            stretches[-1].update(to=to, merged=True)
        elif last["state"] == state:
            last["to"] = to
        else:
            stretches.append({"state": state, "from": last["to"], "to": to})

    for run in reader.runs(since, until):
        extend("unknown", run.wall)
        for ended, span in reader.spans.after(device, run.began):
            if span.began >= run.ended:
                break
            extend("up", run.wall_at(span.began))
            extend(span.state, run.wall_at(min(ended, run.ended)))
        extend("up", run.wall_at(run.ended))
    extend("unknown", until)
    return [
        {**stretch, "from": timestamp(stretch["from"]), "to": timestamp(stretch["to"])}
        for stretch in stretches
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


def _trend(counts: tuple[int, ...], chances: tuple[int, ...]) -> str | None:
    """The later half of the watched time against the earlier. None if either half has nothing to go on."""
    if not all(chances):
        return None
    earlier, later = counts[0] / chances[0], counts[1] / chances[1]
    if sum(counts) >= FEWEST_FOR_A_TREND and max(earlier, later) > TREND_RATIO * min(earlier, later):
        return "rising" if later > earlier else "falling"
    return "steady"


def _badness(link: LinkReport) -> tuple[float, ...]:
    error_rate = (link.rs_errors or 0) / (link.rs_segments or 1)
    rising = "rising" in (link.error_trend, link.glitch_trend)
    availability = -math.inf if link.availability is None else link.availability
    return availability, -link.outages, -rising, -error_rate, -link.glitches
