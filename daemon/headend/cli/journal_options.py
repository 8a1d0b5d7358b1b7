"""What the commands share that read the journal."""

import sys
import time
from collections.abc import Collection
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from headend.cli.common import check_output, check_simulated_site, parsing
from headend.history.times import parse_time
from headend.support import values

if TYPE_CHECKING:
    from headend.config.summary import ConfigSummary

Devices = Annotated[
    list[str] | None,
    typer.Option("--device", "-d", metavar="SELECTOR", help="Only these: an id, cam-*, building=North. Repeatable."),
]
Since = Annotated[
    str | None, typer.Option(metavar="TIME", help='From this time: 24h, "yesterday 18:00", 2026-11, "last month".')
]
Until = Annotated[str | None, typer.Option(metavar="TIME", help="Up to this time, written as for --since.")]
EventTypes = Annotated[
    list[str] | None,
    typer.Option("--type", "-t", metavar="TYPE", help="Only lock, loss, error, clear or change. Repeatable."),
]
Limit = Annotated[
    int | None,
    typer.Option("--limit", "-n", min=1, max=10**12, help="Only the newest. A table has 100, the others all."),
]
Simulate = Annotated[bool, typer.Option("--simulate", help="Read the journal of `headend run --simulate`.")]
Bom = Annotated[bool, typer.Option("--bom", help="Start a CSV file with a byte order mark, for Excel.")]
FORMAT = typer.Option("--format", case_sensitive=False, help="By default as the name of --output ends, else a table.")


def chosen_format(named: str | None, as_json: bool, output: Path | None, formats: Collection[str], bom: bool) -> str:
    chosen = "json" if as_json else named or (output and values.find(output.suffix[1:], formats)) or "table"
    if chosen == "xlsx" and not output and sys.stdout.isatty():
        raise typer.BadParameter("xlsx needs --output FILE.", param_hint="--format")
    if bom and chosen != "csv":
        raise typer.BadParameter(
            f"is only for CSV, and the format is {chosen}. Leave it out, or give --format csv.", param_hint="--bom"
        )
    return chosen


def load_site(path: Path, simulate: bool, simulated_site: str | None, output: Path | None) -> "ConfigSummary":
    from headend.config.files import simulated_folder
    from headend.config.summary import read_summary

    site = read_summary(path)
    name = check_simulated_site(simulated_site, simulate) or site.site
    if simulate:
        site = replace(site, site=name, state_dir=simulated_folder(site.state_dir, site.site, name))
    check_output(output, path, site.state_dir)
    return site


def period(since: str | None, until: str | None, zone: tzinfo | None) -> tuple[float | None, float | None]:
    now = time.time()
    with parsing("--since"):
        began = None if since is None else parse_time(since, now, zone=zone)
    with parsing("--until"):
        ended = None if until is None else parse_time(until, now, is_end=True, zone=zone)
    if began is not None and ended is not None and began >= ended:
        raise typer.BadParameter("must be later than --since.", param_hint="--until")
    return began, ended
