"""`headend report`, which reads the journal and needs no broker."""

from enum import StrEnum
from typing import Annotated

import typer

from headend.cli import journal_options as options
from headend.cli.common import ConfigFile, JsonFlag, OutputFile, SimulatedSite, parsing
from headend.documents.output_file import writing_to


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
    from headend.documents.report import write_report
    from headend.history.selection import select_recorded
    from headend.history.site_report import read_site_report
    from headend.journal.reader import open_reader

    chosen = options.chosen_format(named_format, as_json, output, list(Format), bom)
    site = options.load_site(config, simulate, simulated_site, output)
    period = options.period(since, until, site.zone)
    with open_reader(site.state_dir) as reader:
        with parsing("--device"):
            only = select_recorded(device or (), site.attributes, reader)
        found = read_site_report(reader, site.site, site.names, site.attributes, period, only, site.zone)
        if chosen == "html":
            from headend.documents.report_page import report_page

            with parsing("--by"):
                page = report_page(reader, found, by, simulate)
    if chosen == "html":
        with writing_to(output) as file:
            file.write(page.encode())
    else:
        with parsing("--by"):
            write_report(found, chosen, output, by, bom)
