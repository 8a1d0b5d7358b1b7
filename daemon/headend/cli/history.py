"""`headend history`, which reads the journal and needs no broker."""

from enum import StrEnum
from typing import Annotated

from headend.cli import journal_options as options
from headend.cli.common import ConfigFile, JsonFlag, OutputFile, SimulatedSite, parsing
from headend.support import values
from headend.support.payloads import EVENT_TYPES


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    XLSX = "xlsx"


def history(
    config: ConfigFile,
    device: options.Devices = None,
    event_type: options.EventTypes = None,
    since: options.Since = None,
    until: options.Until = None,
    limit: options.Limit = None,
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
    from headend.documents.events import events_to_read, write_events
    from headend.history.selection import select_recorded
    from headend.journal.events import EventFilter
    from headend.journal.reader import open_reader

    chosen = options.chosen_format(named_format, as_json, output, list(Format), bom)
    site = options.load_site(config, simulate, simulated_site, output)
    began, ended = options.period(since, until, site.zone)
    with parsing("--type"):
        types = [values.choice(each, EVENT_TYPES) for each in event_type or ()]
    with open_reader(site.state_dir, snapshot=False) as reader:  # a pager may hold this up for days
        with parsing("--device"):
            wanted = EventFilter(select_recorded(device or (), site.attributes, reader), types)
        events = reader.events(wanted, events_to_read(chosen, limit), newest=True, since=began, until=ended)
        write_events((event.text for event in events), chosen, output, site.zone, limit, bom)
