"""`headend history`, which reads the journal and needs no broker."""

import json
import sys
from collections.abc import Iterable
from datetime import datetime, tzinfo
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from headend.cli import journal_options as options
from headend.cli.common import ConfigFile, JsonFlag, SimulatedSite, parsing
from headend.cli.files import OutputFile, printing_to, writing_to
from headend.cli.output import EVENT_COLOURS, local_time, print_csv, print_table
from headend.support import values
from headend.support.payloads import EVENT_TYPES

TABLE_ROWS = 100
CSV_COLUMNS = ("seq", "time", "site", "device", "event_type", "reason", "severity", "message", "down_seconds", "id")


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    XLSX = "xlsx"


def history(
    config: ConfigFile,
    device: options.Devices = None,
    event_type: Annotated[
        list[str] | None,
        typer.Option("--type", "-t", metavar="TYPE", help="Only lock, loss, error, clear or change. Repeatable."),
    ] = None,
    since: options.Since = None,
    until: options.Until = None,
    limit: Annotated[
        int | None,
        typer.Option("--limit", "-n", min=1, max=10**12, help="Only the newest. A table has 100, the others all."),
    ] = None,
    named_format: Annotated[Format | None, options.FORMAT] = None,
    output: OutputFile = None,
    as_json: JsonFlag = False,
    bom: options.Bom = False,
    simulate: options.Simulate = False,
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

    chosen = options.chosen_format(named_format, as_json, output, list(Format), bom)
    site = options.load_site(config, simulate, simulated_site, output)
    began, ended = options.period(since, until, site.zone)
    with parsing("--type"):
        types = [values.choice(each, EVENT_TYPES) for each in event_type or ()]
    with open_reader(site.state_dir, snapshot=False) as reader:  # a pager may hold this up for days
        wanted = EventFilter(options.selected(device, site, reader), types)
        is_cut = chosen == "table" and limit is None
        events = reader.events(wanted, TABLE_ROWS + 1 if is_cut else limit, newest=True, since=began, until=ended)
        payloads = (event.text for event in events)
        if chosen == "xlsx":
            _write_workbook(output, payloads, site.zone)
            return
        with printing_to(output):
            if chosen == "json":
                _print_array(payloads)
            elif chosen == "csv":
                rows = ([event.get(key) for key in CSV_COLUMNS] for event in map(json.loads, payloads))
                print_csv(CSV_COLUMNS, rows, bom=bom)
            else:
                _print_events(list(payloads), is_cut, site.zone)


def _write_workbook(output: Path | None, payloads: Iterable[str], zone: tzinfo | None) -> None:
    from headend.documents.workbook import Sheet, write_workbook

    events = (event | {"time": datetime.fromisoformat(event["time"])} for event in map(json.loads, payloads))
    with writing_to(output) as file:
        write_workbook(
            file, Sheet("Events", CSV_COLUMNS, ([event.get(key) for key in CSV_COLUMNS] for event in events)), zone=zone
        )


def _print_array(payloads: Iterable[str]) -> None:
    print("[", end="")
    for number, payload in enumerate(payloads):
        print(",\n" if number else "\n", payload, sep="", end="")
    print("\n]")


def _print_events(payloads: list[str], is_cut: bool, zone: tzinfo | None) -> None:
    if is_cut and len(payloads) > TABLE_ROWS:
        print(f"These are the newest {TABLE_ROWS} events. For more, give --limit.", file=sys.stderr)
        payloads = payloads[-TABLE_ROWS:]
    if not payloads:
        print("No events match.", file=sys.stderr)
        return
    rows = (
        (
            each["seq"],
            local_time(each["time"], zone),
            each["device"] or "-",
            each["event_type"],
            each["reason"],
            each["message"],
        )
        for each in map(json.loads, payloads)
    )
    print_table((">SEQ", "TIME", "DEVICE", "EVENT", "REASON", "MESSAGE"), rows, {"EVENT": EVENT_COLOURS})
