"""`headend history` and `headend report`, which read the journal and need no broker."""

import json
import re
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import asdict, fields, replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from headend.cli.common import ConfigFile, JsonFlag, SimulatedSite, check_simulated_site
from headend.cli.output import EVENT_COLOURS, local_time, print_csv, print_table
from headend.history.times import parse_time
from headend.support import values
from headend.support.errors import Refused
from headend.support.selectors import select

if TYPE_CHECKING:
    from headend.config.summary import ConfigSummary
    from headend.history.links import LinkReport
    from headend.journal.reader import JournalReader

T = TypeVar("T")
TABLE_ROWS = 100
CSV_COLUMNS = ("seq", "time", "site", "device", "event_type", "reason", "severity", "message", "down_seconds", "id")


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


Devices = Annotated[
    list[str] | None,
    typer.Option("--device", "-d", metavar="SELECTOR", help="Only these: an id, cam-*, building=North. Repeatable."),
]
Since = Annotated[str | None, typer.Option(metavar="TIME", help='From this time: 24h, 7d, today, "2026-12-20 14:30".')]
Until = Annotated[str | None, typer.Option(metavar="TIME", help="Up to this time, written as for --since.")]
FormatOption = Annotated[Format, typer.Option("--format", case_sensitive=False, help="How to print it.")]
Simulate = Annotated[bool, typer.Option("--simulate", help="Read the journal of `headend run --simulate`.")]


def history(
    config: ConfigFile,
    device: Devices = None,
    event_type: Annotated[
        list[str] | None,
        typer.Option("--type", "-t", metavar="TYPE", help="Only lock, loss, error, clear or change. Repeatable."),
    ] = None,
    since: Since = None,
    until: Until = None,
    limit: Annotated[
        int | None,
        typer.Option("--limit", "-n", min=1, max=10**12, help="Only the newest. A table has 100, CSV and JSON all."),
    ] = None,
    output: FormatOption = Format.TABLE,
    as_json: JsonFlag = False,
    simulate: Simulate = False,
    simulated_site: SimulatedSite = None,
) -> None:
    """List past events, oldest first.

    \b
    Examples:
      headend history --config site.toml --device gate --since 24h
      headend history --config site.toml --type loss --since 2026-12-01 --format csv > losses.csv
    """
    from headend.journal.events import EventFilter
    from headend.journal.reader import open_reader

    site, output = _load(config, simulate, simulated_site), Format.JSON if as_json else output
    began, ended = _period(since, until)
    types = [_option("--type", values.choice, each, EVENT_COLOURS) for each in event_type or ()]
    with open_reader(site.state_dir, snapshot=False) as reader:  # a pager may hold this up for days
        wanted = EventFilter(_selected(device, site, reader), types)
        is_cut = output is Format.TABLE and limit is None
        events = reader.events(wanted, TABLE_ROWS + 1 if is_cut else limit, newest=True, since=began, until=ended)
        payloads = (event.text for event in events)
        if output is Format.JSON:
            _print_array(payloads)
        elif output is Format.CSV:
            print_csv(CSV_COLUMNS, ([event.get(key) for key in CSV_COLUMNS] for event in map(json.loads, payloads)))
        else:
            _print_events(list(payloads), is_cut)


def report(
    config: ConfigFile,
    device: Devices = None,
    since: Since = None,
    until: Until = None,
    output: FormatOption = Format.TABLE,
    as_json: JsonFlag = False,
    simulate: Simulate = False,
    simulated_site: SimulatedSite = None,
) -> None:
    """Show each link's availability, outages, glitches and error trend, worst first.

    The period is the last 30 days, or as much of them as the journal has. Time when the daemon was down or the
    chip unreachable is unknown, and counts as neither up nor down.

    \b
    Examples:
      headend report --config site.toml
      headend report --config site.toml --since 2026-11-01 --until 2026-11-30 --format csv
    """
    from headend.history import links
    from headend.journal.reader import open_reader
    from headend.support.payloads import timestamp

    site, output = _load(config, simulate, simulated_site), Format.JSON if as_json else output
    began, ended = _period(since, until)
    with open_reader(site.state_dir) as reader:
        devices = _selected(device, site, reader)
        devices = devices or [each for each in site.names if reader.spans.has(each)]
        ended = reader.now if ended is None else min(ended, reader.now)
        began = min(ended, max(reader.beginning, ended - 30 * 86400) if began is None else began)
        reports = links.report(reader, dict.fromkeys(devices), began, ended)
    names = {each: site.names.get(each, each) for each in devices}
    rows = [{"device": link.device, "name": names[link.device], **asdict(link)} for link in reports]
    if output is Format.JSON:
        whole = {"site": site.site, "since": timestamp(began), "until": timestamp(ended), "links": rows}
        print(json.dumps(whole, indent=2))
    elif output is Format.CSV:
        columns = ["device", "name", *(field.name for field in fields(links.LinkReport)[1:])]
        print_csv(columns, (list(row.values()) for row in rows))
    else:
        print(f"Site {site.site}, {local_time(timestamp(began))} to {local_time(timestamp(ended))}\n")
        _print_links(reports, names)


def _load(path: Path, simulate: bool, simulated_site: str | None) -> "ConfigSummary":
    from headend.config.files import simulated_folder
    from headend.config.summary import read_summary

    site = read_summary(path)
    name = check_simulated_site(simulated_site, simulate) or site.site
    return replace(site, site=name, state_dir=simulated_folder(site.state_dir, site.site, name)) if simulate else site


def _option(name: str, parse: Callable[..., T], *arguments: object, **keywords: object) -> T:
    try:
        return parse(*arguments, **keywords)
    except Refused as problem:
        raise typer.BadParameter(str(problem), param_hint=name) from None


def _period(since: str | None, until: str | None) -> tuple[float | None, float | None]:
    now = time.time()
    began = None if since is None else _option("--since", parse_time, since, now)
    ended = None if until is None else _option("--until", parse_time, until, now, is_end=True)
    if began is not None and ended is not None and began >= ended:
        raise typer.BadParameter("must be later than --since.", param_hint="--until")
    return began, ended


def _selected(selectors: list[str] | None, site: "ConfigSummary", reader: "JournalReader") -> list[str]:
    """A device that has left the config still has a history, under its id."""
    from headend.journal.events import EventFilter

    found = []
    for each in selectors or ():
        could_be_gone = each not in site.names and re.fullmatch(r"[\w-]+", each)
        if could_be_gone and any(reader.events(EventFilter([each]), 1, newest=True)):
            found.append(each)
        else:
            found += _option("--device", select, each, site.attributes)
    return found


def _print_array(payloads: Iterable[str]) -> None:
    print("[", end="")
    for number, payload in enumerate(payloads):
        print(",\n" if number else "\n", payload, sep="", end="")
    print("\n]")


def _print_events(payloads: list[str], is_cut: bool) -> None:
    if is_cut and len(payloads) > TABLE_ROWS:
        print(f"These are the newest {TABLE_ROWS} events. For more, give --limit.", file=sys.stderr)
        payloads = payloads[-TABLE_ROWS:]
    if not payloads:
        print("No events match.", file=sys.stderr)
        return
    rows = (
        (
            each["seq"],
            local_time(each["time"]),
            each["device"] or "-",
            each["event_type"],
            each["reason"],
            each["message"],
        )
        for each in map(json.loads, payloads)
    )
    print_table((">SEQ", "TIME", "DEVICE", "EVENT", "REASON", "MESSAGE"), rows, {"EVENT": EVENT_COLOURS})


def _print_links(reports: list["LinkReport"], names: dict[str, str]) -> None:
    def duration(seconds: float) -> str:
        return values.spoken_duration(seconds) if seconds else "-"

    rows = (
        (
            link.device,
            names[link.device],
            # Rounded down, so that a link that was ever down does not show 100%.
            "unknown" if link.availability is None else f"{round(link.availability * 1e8) // 1000 / 1000:.3f}%",
            link.outages,
            duration(link.longest_outage_seconds),
            duration(link.unknown_seconds),
            link.glitches,
            "-" if link.rs_errors is None else link.rs_errors,
            (link.glitch_trend if link.rs_errors is None else link.error_trend) or "-",
        )
        for link in reports
    )
    headings = (
        "DEVICE",
        "NAME",
        ">AVAILABILITY",
        ">OUTAGES",
        ">LONGEST",
        ">UNKNOWN",
        ">GLITCHES",
        ">RS ERRORS",
        "TREND",
    )
    print_table(headings, rows, {"TREND": {"rising": "red"}})
