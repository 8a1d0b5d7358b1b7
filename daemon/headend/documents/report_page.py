"""The report as a page to print."""

from collections.abc import Iterator, Sequence

from headend.documents import timelines
from headend.documents.render import render
from headend.documents.report_form import ReportForm
from headend.history import intervals, links
from headend.history.incidents import PastIncident, read_incidents, shared_outages
from headend.history.links import LinkReport
from headend.history.service import out_of_service
from headend.history.site_report import SiteReport
from headend.journal.reader import JournalReader
from headend.support.wording import counted

SHORT_LIST = 10
SHORTEST_GAP = 0.05
MOST_INCIDENTS = 100
REPEATED_OUTAGES, MANY_GLITCHES = 3, 10


def report_page(
    reader: JournalReader,
    report: SiteReport,
    by: str | None,
    is_simulated: bool,
    stylesheet_url: str | None = None,
    form: ReportForm | None = None,
) -> str:
    """Raises Refused if no device has the label `by`."""
    since, until, shown = report.since, report.until, report.for_people
    incidents, acknowledged = read_incidents(reader, {link.device for link in shown}, since, until)
    longest = sorted(incidents, key=lambda each: (each.seconds is not None, -(each.seconds or 0)))[:MOST_INCIDENTS]
    signs = [(list(_signs(reader, link, incidents, until)), link) for link in shown]
    suspects = sorted((each for each in signs if each[0]), key=lambda each: [-weight for weight, _ in each[0]] + [0])
    runs = [(run.wall, run.wall_at(run.ended)) for run in reader.runs(since, until)]
    gaps = list(intervals.gaps(runs, max(since, reader.beginning), until))
    longest_gaps = sorted((gap for gap in gaps if gap[1] - gap[0] >= SHORTEST_GAP), key=lambda gap: gap[0] - gap[1])
    return render(
        "report.html",
        stylesheet_url,
        report.zone,
        report=report,
        is_simulated=is_simulated,
        now=reader.now,
        daemon_down=intervals.length(gaps),
        unwatched=sorted(longest_gaps[:SHORT_LIST]),
        more_unwatched=len(longest_gaps[SHORT_LIST:]),
        form=form,
        total=report.total,
        by=by,
        subtotals={} if by is None else report.subtotals(by),
        links=shown,
        worst=[link for link in shown if link.has_missed_time][:SHORT_LIST],
        gone={link.device for link in shown if not reader.members[link.device].is_present},
        suspects=[(link, [text for _, text in found]) for found, link in suspects[:SHORT_LIST]],
        more_suspects=len(suspects[SHORT_LIST:]),
        incident_count=len(incidents),
        incidents=sorted(longest, key=lambda each: each.time),
        acknowledged=acknowledged[-MOST_INCIDENTS:],
        acknowledged_count=len(acknowledged),
        strips={link.device: timelines.strip(reader, link.device, since, until) for link in shown},
        ticks=timelines.ticks(since, until, report.zone),
    )


def _is_still_down(reader: JournalReader, device: str, until: float) -> bool:
    """When it was last seen, and was meant to be up."""
    if not (runs := reader.runs(0, until)) or reader.spans.at(device, clock := runs[-1].ended).state != "down":
        return False
    seen = runs[-1].wall_at(clock)
    is_worked_on = intervals.contains(reader.maintenance.get(device, ()), seen)
    is_planned = is_worked_on and links.began_under_maintenance(reader, device, clock)
    return not (is_planned or out_of_service(reader, device, seen - 0.001, seen))


def _signs(
    reader: JournalReader, link: LinkReport, incidents: Sequence[PastIncident], until: float
) -> Iterator[tuple[float, str]]:
    """What points at the link's own cable, weightiest first. A dead chip does not, nor do incidents or planned work."""
    configured = links.configured_within(reader, link.device, 0, until)
    if not configured or configured[-1][1] < until:
        return
    if _is_still_down(reader, link.device, until):
        yield 4, "still down when last seen"
    if link.error_trend == "rising":
        yield 3, f"{counted(link.rs_errors or 0, 'Reed-Solomon error')}, rising"
    if link.glitch_trend == "rising":
        yield 3, f"{counted(link.unplanned_glitches, 'glitch', 'glitches')}, rising"
    own = link.unplanned_outages
    if own >= REPEATED_OUTAGES and (own := own - shared_outages(reader, link.device, incidents)) >= REPEATED_OUTAGES:
        yield 3 - 1 / own, counted(own, "outage")
    if link.glitch_trend not in ("rising", "falling") and link.unplanned_glitches >= MANY_GLITCHES:
        yield 2 - 1 / link.unplanned_glitches, counted(link.unplanned_glitches, "glitch", "glitches")
