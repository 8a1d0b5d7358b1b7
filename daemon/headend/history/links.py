"""How each link has fared over a period. Time that nobody watched is unknown, and is neither up nor down."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from headend.history.archive import Archive, Watch
from headend.journal.layout import BIN_SECONDS, OPEN_SPAN
from headend.journal.spans import Span
from headend.support.payloads import Json, timestamp

FEWEST_FOR_A_TREND = 10
TREND_RATIO = 1.5

_SPANS = f"SELECT ended, {', '.join(Span._fields)} FROM spans WHERE device = ? AND ended > ? ORDER BY ended, began"
_LONGEST = "SELECT max(outage) FROM spans WHERE device = ? AND ended > ? AND ended <= ?"
_BINS = f"FROM bins WHERE began BETWEEN :began - {BIN_SECONDS} AND :ended AND last >= :began"
_COUNTS = f"""
SELECT device, last >= (:began + :ended) / 2, sum(glitches), sum(rs_errors), sum(rs_segments) {_BINS} GROUP BY 1, 2
"""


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


def report(archive: Archive, devices: Iterable[str], since: float, until: float) -> list[LinkReport]:
    """Worst first: by availability, then by what warns of a failure. A link that was never seen is worst of all."""
    period = _period(archive.watches(since, until))
    watched = period["ended"] - period["began"]
    counts = {(device, half): rest for device, half, *rest in archive.db.execute(_COUNTS, period)}
    reports = []
    for device in devices:
        down, unknown, outages, longest = _sums(archive, device, period["began"], period["ended"])
        up = max(0.0, watched - down - unknown)
        glitches, errors, segments = zip(*(counts.get((device, half), (0, 0, 0)) for half in (0, 1)), strict=True)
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


def timeline(archive: Archive, device: str, since: float, until: float, slots: int) -> list[Json]:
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

    for watch in archive.watches(since, until):
        extend("unknown", watch.wall)
        for ended, span in _spans_from(archive, device, watch.began):
            if span.began >= watch.ended:
                break
            extend("up", watch.wall_at(span.began))
            extend(span.state, watch.wall_at(min(ended, watch.ended)))
        extend("up", watch.wall_at(watch.ended))
    extend("unknown", until)
    return [
        {**stretch, "from": timestamp(stretch["from"]), "to": timestamp(stretch["to"])}
        for stretch in stretches
        if stretch["to"] - stretch["from"] >= 0.001
    ]


def bins(archive: Archive, device: str, since: float, until: float) -> list[Json]:
    """The quarter hours in which anything was counted."""
    query = f"SELECT began, glitches, rs_errors, rs_segments {_BINS} AND device = :device AND last <= :ended"
    quarters: dict[float, list[int]] = {}
    for watch in archive.watches(since, until):
        for began, *counts in archive.db.execute(query, {**_period([watch]), "device": device}):
            quarter = watch.wall_at(began) // BIN_SECONDS * BIN_SECONDS
            quarters[quarter] = [a + b for a, b in zip(quarters.get(quarter, (0, 0, 0)), counts, strict=True)]
    return [
        {"from": timestamp(quarter), "glitches": glitches, "rs_errors": errors, "rs_segments": segments}
        for quarter, (glitches, errors, segments) in sorted(quarters.items())
    ]


def _period(watches: list[Watch]) -> dict[str, float]:
    """The site clock stands still between runs, so any number of them make one stretch of it."""
    return {"began": watches[0].began, "ended": watches[-1].ended} if watches else {"began": -1, "ended": -1}


def _spans_from(archive: Archive, device: str, clock: float) -> Iterator[tuple[float, Span]]:
    """Each span that ends after `clock`, with its end. The last is the open one; any gap is time spent up."""
    for ended, *fields in archive.db.execute(_SPANS, (device, clock)):
        yield ended, Span(*fields)
    yield math.inf, Span(*archive.note(OPEN_SPAN + device, ()))


def _span_at(archive: Archive, device: str, clock: float) -> Span:
    _, span = next(_spans_from(archive, device, clock))
    if span.began <= clock:
        return span
    return span._replace(state="up", began=clock, outages=span.outages - (span.state == "down"), outage_from=None)


def _sums(archive: Archive, device: str, began: float, ended: float) -> tuple[float, float, int, float]:
    """Seconds down, seconds unknown, outages, and the longest outage, all cut to the period."""
    if began >= ended:
        return 0.0, 0.0, 0, 0.0
    first, last = (_span_at(archive, device, clock) for clock in (began, math.nextafter(ended, 0)))
    down, outages = last.down_at(ended) - first.down_at(began), last.outages - first.outages
    # An outage that began before the period counts only from the period's start.
    carried_over, its_end = 0.0, began
    for end, span in _spans_from(archive, device, began) if first.outage_from is not None else ():
        if span.outage_from != first.outage_from or span.began >= ended:
            break
        its_end = min(end, ended)
        carried_over = span.down_at(its_end) - first.down_at(began)
    longest = last.longest_before
    if longest <= _span_at(archive, device, its_end).longest_before:  # the record is older, so it takes a search
        (longest,) = archive.db.execute(_LONGEST, (device, its_end, ended)).fetchone()
    longest = max(longest or 0, carried_over, last.outage_at(ended) if outages else 0)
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
