"""The fleet's report as a table, JSON, a workbook or a page to print."""

import heapq
import json
import time
from collections.abc import Iterator, Sequence
from dataclasses import fields
from datetime import UTC, datetime
from pathlib import Path

from headend.documents.output_file import printing_to, writing_to
from headend.documents.report import report_json
from headend.documents.report_form import ReportForm
from headend.documents.terminal import local_time, print_table
from headend.documents.workbook import Sheet, write_workbook
from headend.history.links import LinkReport
from headend.history.site_report import Total
from headend.history.wording import duration, percent
from headend.office.history.report import FleetReport, GroupResult, Result, SiteResult
from headend.office.history.timeline import NO_HISTORY, NOT_BEGUN, NOT_WATCHED, Gap
from headend.support.payloads import Json, timestamp
from headend.support.wording import counted

LINKS_ON_A_PAGE, GAPS_ON_A_PAGE = 20, 3
LINKS_IN_A_WORKBOOK, GAPS_IN_A_WORKBOOK = 5000, 20
"""The links are the worst of all sites, and the gaps the longest of each site."""
CAUSES = {NOT_WATCHED: "not watched", NO_HISTORY: "no history", NOT_BEGUN: "before the records begin"}
_FIGURES = (">CONFIRMED", ">TARGET", "RESULT", ">LINKS", ">OUTAGES", ">DOWN", ">TO ACK", ">TO REPAIR")
_COLOURS = {"RESULT": {"met": "green", "missed": "red", "unknown": "red", "no records": "yellow"}}
_TOTALS = [field.name for field in fields(Total) if field.name != "confirmed_availability"]


def write_fleet_report(report: FleetReport, form: str, path: Path | None) -> None:
    """`form` is `table`, `json`, `html` or `xlsx`."""
    if form == "xlsx":
        with writing_to(path) as file:
            write_workbook(file, *_sheets(report), zone=report.zone)
    elif form == "html":
        with writing_to(path) as file:
            file.write(fleet_page(report).encode())
    else:
        with printing_to(path):
            (_print_json if form == "json" else _print_tables)(report)


def with_month(path: Path, report: FleetReport) -> Path:
    return Path(str(path).replace("{month}", f"{datetime.fromtimestamp(report.since, report.zone):%Y-%m}"))


def fleet_page(report: FleetReport, stylesheet_url: str | None = None, form: ReportForm | None = None) -> str:
    from headend.documents.render import render

    with_gaps = (site for site in report.sites if site.gap_seconds >= 60 and not site.error)
    return render(
        "fleet_report.html",
        stylesheet_url,
        report.zone,
        report=report,
        is_simulated=report.is_simulated,
        now=time.time(),
        form=form,
        verdict=verdict,
        causes=CAUSES,
        worst=_worst_links(report, LINKS_ON_A_PAGE, only_failed=True),
        gaps=[(site, _longest_gaps(site, GAPS_ON_A_PAGE)) for site in with_gaps],
    )


def verdict(each: Result) -> str:
    if not each.is_complete:
        return "unknown"
    return {True: "met", False: "missed", None: "-" if each.total.links else "no records"}[each.met]


def _worst_links(report: FleetReport, count: int, *, only_failed: bool = False) -> list[tuple[SiteResult, LinkReport]]:
    def badness(each: tuple[SiteResult, LinkReport]) -> float:
        return 2 if (confirmed := each[1].confirmed_availability) is None else confirmed

    links = ((site, link) for site in report.sites for link in site.report.for_people)
    return heapq.nsmallest(count, (each for each in links if each[1].has_missed_time or not only_failed), key=badness)


def _longest_gaps(site: SiteResult, count: int) -> list[Gap]:
    return sorted(heapq.nlargest(count, site.gaps, key=lambda each: each.seconds))


def _against_target(each: Result) -> Json:
    return {"confirmed_availability": each.total.confirmed_availability, "target": each.target, "met": each.met}


def _totals(each: Result) -> Json:
    """A site's `links` are its list, so their number has another name."""
    return {"link_count" if key == "links" else key: getattr(each.total, key) for key in _TOTALS}


def _group_json(group: GroupResult) -> Json:
    sites = {"site_count": len(group.sites), "sites_missed": group.sites_missed}
    return _against_target(group) | sites | _totals(group)


def _site_json(site: SiteResult, is_simulated: bool) -> Json:
    own, begin = report_json(site.report), site.report.records_begin
    return {
        "site": own["site"],
        "name": site.name,
        "labels": site.labels,
        **({"simulated": True} if is_simulated else {}),
        **_against_target(site),
        "error": site.error,
        **_totals(site),
        "records_begin": begin and timestamp(begin),
        "gap_seconds": site.gap_seconds,
        "gaps": [
            {"since": timestamp(gap.since), "until": timestamp(gap.until), "seconds": gap.seconds, "cause": gap.cause}
            for gap in site.gaps
        ],
        **own,
    }


def _print_json(report: FleetReport) -> None:
    """A site to a line, so that the text of only one is in memory."""
    groups = [
        {"label": each.name, **_group_json(each), "sites": [site.report.site for site in each.sites]}
        for each in report.groups
    ]
    head: Json = {"since": timestamp(report.since), "until": timestamp(report.until), "simulated": report.is_simulated}
    head |= {"total": _group_json(report.whole), "by": report.by, "subtotals": groups}
    print(json.dumps(head).removesuffix("}"), ', "sites": [', sep="", end="")
    for number, site in enumerate(report.sites):
        print(",\n" if number else "\n", json.dumps(_site_json(site, report.is_simulated)), sep="", end="")
    print("\n]}")


def _sheets(report: FleetReport) -> Iterator[Sheet]:
    def moment(wall: float) -> datetime:
        return datetime.fromtimestamp(wall, UTC)

    def sheet(title: str, rows: Sequence[Json], *headings: str) -> Sheet:
        """The label has a key of its own, as its name may be that of another column."""
        keys = [report.by if key == "by" else key for key in (rows[0] if rows else headings)]
        return Sheet(f"{title} (simulated)" if report.is_simulated else title, keys, [[*row.values()] for row in rows])

    sites = [
        {"site": site.report.site, "name": site.name}
        | ({"by": site.label(report.by)} if report.groups else {})
        | {**_against_target(site), "gap_seconds": site.gap_seconds, **_totals(site), "error": site.error}
        for site in report.sites
    ]
    yield sheet("Sites", sites, "site")
    if report.groups:
        yield sheet("Subtotals", [{"by": each.name, **_group_json(each)} for each in report.groups])
    yield sheet("Total", [{"since": moment(report.since), "until": moment(report.until), **_group_json(report.whole)}])
    gaps = [
        {"site": site.report.site, "since": moment(gap.since), "until": moment(gap.until)}
        | {"seconds": gap.seconds, "cause": gap.cause}
        for site in report.sites
        for gap in _longest_gaps(site, GAPS_IN_A_WORKBOOK)
    ]
    yield sheet("Gaps", gaps, "site", "since", "until", "seconds", "cause")
    links = [
        {"site": site.report.site, "device": link.device, "name": site.report.names[link.device]}
        | {"confirmed_availability": link.confirmed_availability, **vars(link)}
        for site, link in _worst_links(report, LINKS_IN_A_WORKBOOK)
    ]
    yield sheet("Links" if len(links) == report.whole.total.links else "Worst links", links, "site", "device")


def _print_tables(report: FleetReport) -> None:
    def local(wall: float) -> str:
        return local_time(timestamp(wall), report.zone)

    whole, by = report.whole, [report.by] if report.groups else []
    sites = counted(len(report.sites), "simulated site" if report.is_simulated else "site")
    print(f"{sites}, {local(report.since)} to {local(report.until)}")
    if not report.sites:
        return
    print(f"Confirmed availability of all links: {percent(whole.total.confirmed_availability)}\n")
    if by:
        groups = (
            (each.name or "(none)", len(each.sites), each.sites_missed, *_figures(each)) for each in report.groups
        )
        print_table((report.by.upper(), ">SITES", ">MISSED", *_FIGURES), groups, _COLOURS)
        print()
    rows = (
        (
            site.report.site,
            site.name,
            *(site.label(key) or "-" for key in by),
            *_figures(site),
            duration(site.gap_seconds),
        )
        for site in report.sites
    )
    print_table(("SITE", "NAME", *map(str.upper, by), *_FIGURES, ">GAPS"), rows, _COLOURS)
    notes = [f"Site {site.report.site} is not known to be good. {site.error}" for site in report.sites if site.error]
    notes += [
        f"The records of {site.report.site} begin at {local(begin)}, and earlier time is left out."
        for site in report.sites
        if (begin := site.report.records_begin) and site.total.links
    ]
    if notes:
        print("", *notes, sep="\n")


def _figures(each: Result) -> tuple[object, ...]:
    total = each.total
    seconds = total.down_seconds, total.mean_seconds_to_acknowledge, total.mean_seconds_to_repair
    shares = percent(total.confirmed_availability), percent(each.target)
    return *shares, verdict(each), total.links, total.outages, *map(duration, seconds)
