"""A site's report as a table, CSV, JSON or a workbook. `report_page.py` makes the page to print."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields
from datetime import UTC, datetime
from pathlib import Path

from headend.documents.output_file import printing_to, writing_to
from headend.documents.terminal import local_time, print_csv, print_table
from headend.documents.workbook import Sheet, write_workbook
from headend.history.links import LinkReport
from headend.history.site_report import SiteReport, Total
from headend.history.wording import duration, percent
from headend.support.payloads import Json, timestamp

_SUMS = (">CONFIRMED", ">DOWN", ">NO ANSWER", ">UNWATCHED", ">MAINTENANCE", ">OUTAGES")
_UNPLANNED = (">UNPLANNED", ">TO ACK", ">TO REPAIR", ">OUT OF SERVICE")
Subtotals = Mapping[str | None, Total]


def write_report(found: SiteReport, form: str, path: Path | None, by: str | None = None, bom: bool = False) -> None:
    """`form` is `table`, `csv`, `json` or `xlsx`. Raises Refused at once if no device has the label `by`."""
    subtotals = {} if by is None else found.subtotals(by)
    if form == "xlsx":
        _write_workbook(path, found, by, subtotals)
        return
    with printing_to(path):
        if form == "json":
            print(json.dumps(report_json(found, by), indent=2))
        elif form == "csv":
            _print_csv(found, by, bom)
        else:
            _print_tables(found, by, subtotals)


def report_json(found: SiteReport, by: str | None = None) -> Json:
    whole: Json = {"site": found.site, "since": timestamp(found.since), "until": timestamp(found.until)}
    whole["links"] = [_row(found, link) for link in found.links]
    if by:
        subtotals = found.subtotals(by).items()
        whole |= {"by": by, "subtotals": [{"label": text, **vars(total)} for text, total in subtotals]}
    return whole


def _row(found: SiteReport, link: LinkReport) -> Json:
    return {"device": link.device, "name": found.names[link.device], **vars(link)}  # `asdict` copies each value


def _rows(found: SiteReport, links: Sequence[LinkReport], keys: Sequence[str], by: str | None) -> list[list[object]]:
    return [[*map(_row(found, link).get, keys), *([found.label(link.device, by)] if by else [])] for link in links]


def _keys(*leading: str) -> list[str]:
    return list(dict.fromkeys(["device", "name", *leading, *(field.name for field in fields(LinkReport))]))


def _print_csv(found: SiteReport, by: str | None, bom: bool) -> None:
    """It has one kind of row, so `by` only adds a column to sum by."""
    print_csv(_keys() + (["label"] if by else []), _rows(found, found.links, _keys(), by), bom=bom)


def _write_workbook(path: Path | None, found: SiteReport, by: str | None, subtotals: Subtotals) -> None:
    keys, sums = _keys("confirmed_availability", "unwatched_seconds"), [field.name for field in fields(Total)]
    since, until = (datetime.fromtimestamp(each, UTC) for each in (found.since, found.until))
    sheets = [
        Sheet("Links", keys + ([by] if by else []), _rows(found, found.for_people, keys, by)),
        Sheet("Site", ["site", "since", "until", *sums], [[found.site, since, until, *vars(found.total).values()]]),
    ]
    if by:
        sheets.append(
            Sheet("Subtotals", [by, *sums], [[text, *vars(each).values()] for text, each in subtotals.items()])
        )
    with writing_to(path) as file:
        write_workbook(file, *sheets, zone=found.zone)


def _print_tables(found: SiteReport, by: str | None, subtotals: Subtotals) -> None:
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


def _unplanned(each: LinkReport | Total) -> tuple[object, ...]:
    seconds = each.mean_seconds_to_acknowledge, each.mean_seconds_to_repair, each.out_of_service_seconds
    return each.unplanned_outages, *map(duration, seconds)


def _sums(each: LinkReport | Total) -> tuple[object, ...]:
    seconds = each.down_seconds, each.unreachable_seconds, each.unwatched_seconds, each.maintenance_seconds
    return percent(each.confirmed_availability), *map(duration, seconds), each.outages
