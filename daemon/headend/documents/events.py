"""Past events as a table, CSV, JSON or a workbook."""

import json
import sys
from collections.abc import Iterable
from datetime import datetime, tzinfo
from pathlib import Path

from headend.documents.output_file import printing_to, writing_to
from headend.documents.terminal import EVENT_COLOURS, local_time, print_csv, print_table
from headend.documents.workbook import Sheet, write_workbook

TABLE_ROWS = 100
CSV_COLUMNS = ("seq", "time", "site", "device", "event_type", "reason", "severity", "message", "down_seconds", "id")


def events_to_read(form: str, limit: int | None) -> int | None:
    """How many of the newest. With no limit, a table needs one more than it shows, to know that it is cut short."""
    return TABLE_ROWS + 1 if form == "table" and limit is None else limit


def write_events(
    payloads: Iterable[str],
    form: str,
    path: Path | None,
    zone: tzinfo | None,
    limit: int | None = None,
    bom: bool = False,
    *,
    with_site: bool = False,
) -> None:
    """`payloads` are JSON, oldest first. `form` is `table`, `csv`, `json` or `xlsx`. `limit` is the user's own."""
    if form == "xlsx":
        _write_workbook(path, payloads, zone)
        return
    with printing_to(path):
        if form == "json":
            _print_array(payloads)
        elif form == "csv":
            rows = ([event.get(key) for key in CSV_COLUMNS] for event in map(json.loads, payloads))
            print_csv(CSV_COLUMNS, rows, bom=bom)
        else:
            _print_events(list(payloads), limit is None, zone, with_site)


def _write_workbook(path: Path | None, payloads: Iterable[str], zone: tzinfo | None) -> None:
    events = (event | {"time": datetime.fromisoformat(event["time"])} for event in map(json.loads, payloads))
    with writing_to(path) as file:
        write_workbook(
            file, Sheet("Events", CSV_COLUMNS, ([event.get(key) for key in CSV_COLUMNS] for event in events)), zone=zone
        )


def _print_array(payloads: Iterable[str]) -> None:
    print("[", end="")
    for number, payload in enumerate(payloads):
        print(",\n" if number else "\n", payload, sep="", end="")
    print("\n]")


def _print_events(payloads: list[str], is_cut: bool, zone: tzinfo | None, with_site: bool) -> None:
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
            *([each["site"] + " (simulated)" * bool(each.get("simulated"))] if with_site else []),
            each["device"] or "-",
            each["event_type"],
            each["reason"],
            each["message"],
        )
        for each in map(json.loads, payloads)
    )
    headings = ">SEQ", "TIME", *["SITE"] * with_site, "DEVICE", "EVENT", "REASON", "MESSAGE"
    print_table(headings, rows, {"EVENT": EVENT_COLOURS})
