"""`headend report`, which reads the journal and needs no broker."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from headend.cli import journal_options as options
from headend.cli.common import ConfigFile, JsonFlag, SimulatedSite, parsing
from headend.cli.files import OutputFile, printing_to, writing_to
from headend.cli.output import local_time, print_csv, print_table
from headend.history.wording import duration, percent
from headend.support.payloads import Json, timestamp

if TYPE_CHECKING:
    from headend.history.links import LinkReport
    from headend.history.site_report import SiteReport, Total

_SUMS = (">CONFIRMED", ">DOWN", ">NO ANSWER", ">UNWATCHED", ">MAINTENANCE", ">OUTAGES")
_UNPLANNED = (">UNPLANNED", ">TO ACK", ">TO REPAIR", ">OUT OF SERVICE")
Subtotals = Mapping[str | None, "Total"]


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    HTML = "html"
    XLSX = "xlsx"


def report(
    config: ConfigFile,
    device: options.Devices = None,
    since: options.Since = None,
    until: options.Until = None,
    by: Annotated[str | None, typer.Option(metavar="LABEL", help="Add subtotals by this label, or by bus.")] = None,
    named_format: Annotated[Format | None, options.FORMAT] = None,
    output: OutputFile = None,
    as_json: JsonFlag = False,
    bom: options.Bom = False,
    simulate: options.Simulate = False,
    simulated_site: SimulatedSite = None,
) -> None:
    """Show each link's availability, outages, glitches and error trend, worst first.

    The period is the last 30 days, or as much of them as the journal has. Confirmed availability is the time for
    which a link was known to be up, over all its time in service and outside maintenance.

    \b
    Examples:
      headend report --config site.toml
      headend report --config site.toml --since 2026-11-01 --until 2026-11-30 --by building --output november.html
    """
    from headend.history.site_report import read_site_report
    from headend.journal.reader import open_reader

    chosen = options.chosen_format(named_format, as_json, output, list(Format), bom)
    site = options.load_site(config, simulate, simulated_site, output)
    period = options.period(since, until, site.zone)
    with open_reader(site.state_dir) as reader:
        only = options.selected(device, site, reader)
        found = read_site_report(reader, site.site, site.names, site.attributes, period, only, site.zone)
        with parsing("--by"):
            subtotals = {} if by is None else found.subtotals(by)
        if chosen == "html":
            from headend.documents.report_page import report_page

            page = report_page(reader, found, by, simulate)
    if chosen == "html":
        with writing_to(output) as file:
            file.write(page.encode())
    elif chosen == "xlsx":
        _write_workbook(output, found, by, subtotals)
    elif chosen == "csv":
        with printing_to(output):
            _print_csv(found, by, bom)
    else:
        with printing_to(output):
            {"table": _print_tables, "json": _print_json}[chosen](found, by, subtotals)


def _row(found: "SiteReport", link: "LinkReport") -> Json:
    return {"device": link.device, "name": found.names[link.device], **asdict(link)}


def _rows(
    found: "SiteReport", links: Sequence["LinkReport"], keys: Sequence[str], by: str | None
) -> list[list[object]]:
    return [[*map(_row(found, link).get, keys), *([found.label(link.device, by)] if by else [])] for link in links]


def _keys(*leading: str) -> list[str]:
    from headend.history.links import LinkReport

    return list(dict.fromkeys(["device", "name", *leading, *(field.name for field in fields(LinkReport))]))


def _print_json(found: "SiteReport", by: str | None, subtotals: Subtotals) -> None:
    whole: Json = {"site": found.site, "since": timestamp(found.since), "until": timestamp(found.until)}
    whole["links"] = [_row(found, link) for link in found.links]
    if by:
        whole |= {"by": by, "subtotals": [{"label": text, **asdict(total)} for text, total in subtotals.items()]}
    print(json.dumps(whole, indent=2))


def _print_csv(found: "SiteReport", by: str | None, bom: bool) -> None:
    """It has one kind of row, so `by` only adds a column to sum by."""
    print_csv(_keys() + (["label"] if by else []), _rows(found, found.links, _keys(), by), bom=bom)


def _write_workbook(output: Path | None, found: "SiteReport", by: str | None, subtotals: Subtotals) -> None:
    from headend.documents.workbook import Sheet, write_workbook
    from headend.history.site_report import Total

    keys, sums = _keys("confirmed_availability", "unwatched_seconds"), [field.name for field in fields(Total)]
    since, until = (datetime.fromtimestamp(each, UTC) for each in (found.since, found.until))
    sheets = [
        Sheet("Links", keys + ([by] if by else []), _rows(found, found.for_people, keys, by)),
        Sheet("Site", ["site", "since", "until", *sums], [[found.site, since, until, *asdict(found.total).values()]]),
    ]
    if by:
        sheets.append(
            Sheet("Subtotals", [by, *sums], [[text, *asdict(each).values()] for text, each in subtotals.items()])
        )
    with writing_to(output) as file:
        write_workbook(file, *sheets, zone=found.zone)


def _print_tables(found: "SiteReport", by: str | None, subtotals: Subtotals) -> None:
    def local(wall: float) -> str:
        return local_time(timestamp(wall), found.zone)

    print(f"Site {found.site}, {local(found.since)} to {local(found.until)}")
    if found.records_begin:
        print(f"The records begin at {local(found.records_begin)}, and earlier time is left out.")
    print(f"Confirmed availability of all links: {percent(found.total.confirmed_availability)}\n")
    rows = (
        (
            link.device,
            found.names[link.device],
            *_sums(link),
            duration(link.longest_outage_seconds),
            link.glitches,
            "-" if link.rs_errors is None else link.rs_errors,
            (link.glitch_trend if link.rs_errors is None else link.error_trend) or "-",
            *_unplanned(link),
        )
        for link in found.for_people
    )
    headings = ("DEVICE", "NAME", *_SUMS, ">LONGEST", ">GLITCHES", ">RS ERRORS", "TREND", *_UNPLANNED)
    print_table(headings, rows, {"TREND": {"rising": "red"}})
    if by:
        print()
        groups = (
            (text or "(none)", total.links, *_sums(total), *_unplanned(total)) for text, total in subtotals.items()
        )
        print_table((by.upper(), ">LINKS", *_SUMS, *_UNPLANNED), groups)


def _unplanned(each: "LinkReport | Total") -> tuple[object, ...]:
    seconds = each.mean_seconds_to_acknowledge, each.mean_seconds_to_repair, each.out_of_service_seconds
    return each.unplanned_outages, *map(duration, seconds)


def _sums(each: "LinkReport | Total") -> tuple[object, ...]:
    seconds = each.down_seconds, each.unreachable_seconds, each.unwatched_seconds, each.maintenance_seconds
    return percent(each.confirmed_availability), *map(duration, seconds), each.outages
