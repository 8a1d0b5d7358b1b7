"""`headend office`, whose libraries are the extra `office`."""

import gc
import json
import os
import signal
import sys
import time
from enum import StrEnum
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from headend.cli import journal_options as options
from headend.cli.common import JsonFlag, OutputFile, UnusedConfig, parsing, warn
from headend.cli.history import Format as HistoryFormat
from headend.cli.run import LogLevel, LogLevelOption
from headend.cli.test_output import OutputName, check_output_name
from headend.support import values
from headend.support.errors import ConfigError
from headend.support.payloads import EVENT_TYPES
from headend.support.wording import counted, how_to_install

if TYPE_CHECKING:
    from headend.office.config import OfficeConfig

INSTALLED_CONFIG = Path("/etc/headend-office/office.toml")

ConfigFile = Annotated[
    Path, typer.Option("--config", "-c", metavar="FILE", envvar="HEADEND_OFFICE_CONFIG", help="The office's config.")
]
Sites = Annotated[list[str] | None, typer.Option("--site", metavar="NAME", help="Only this site. Repeatable.")]

app = typer.Typer(help="Watch many sites from one place, and keep their history.", no_args_is_help=True)


class ReportFormat(StrEnum):
    TABLE = "table"
    JSON = "json"
    HTML = "html"
    XLSX = "xlsx"


def _check_output(path: Path | None, config: Path, loaded: "OfficeConfig") -> None:
    """A mistyped name must not replace what the office reads."""
    from headend.journal.formats import FILE_NAME

    target, address = path and os.path.realpath(path), loaded.find_database()
    stores = (os.path.realpath(loaded.state_dir / each) for each in (FILE_NAME, address.removeprefix("sqlite:///")))
    files = (os.path.realpath(each) for each in (config, loaded.database_file) if each)
    if target and (target in files or any(target == each or target.startswith(f"{each}-") for each in stores)):
        raise typer.BadParameter(
            "is the office's config, database or journal. Name another file.", param_hint="--output"
        )


def _need_libraries() -> None:
    if not (find_spec("sqlalchemy") and find_spec("psycopg")):
        raise ConfigError(f"The office needs SQLAlchemy and psycopg. {how_to_install('office')}")


@app.command()
def run(config: ConfigFile = INSTALLED_CONFIG, log_level: LogLevelOption = LogLevel.INFO) -> None:
    """Run the office.

    SIGHUP reloads the config. SIGTERM or Ctrl-C stops it.
    """
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])  # a reload during start-up waits until it can be done
    _need_libraries()
    from headend.cli import process
    from headend.office.config import load_office_config, office_warnings
    from headend.office.service import Office

    def load() -> "OfficeConfig":
        return load_office_config(config)

    async def serve() -> None:
        await process.serve(
            Office(first).running(), first, load, office_warnings, lambda each: {"outputs": len(each.outputs)}
        )

    first = load()
    process.run_process(serve, log_level)


@app.command()
def check_config(config: ConfigFile = INSTALLED_CONFIG) -> None:
    """Check the office's config, and list every problem in it.

    It connects to nothing. A bad config exits with 78.
    """
    _need_libraries()
    from headend.office.config import load_office_config, office_warnings

    loaded = load_office_config(config)
    warn(office_warnings(loaded))
    print(f"The office's config is valid: outputs: {len(loaded.outputs)}, listed sites: {len(loaded.sites)}.")


@app.command()
def test_output(name: OutputName, config: ConfigFile = INSTALLED_CONFIG) -> None:
    """Send one test message to an output of the office, and say what came back.

    It passes the output's filters, is tried once, and needs no running office. If it is not taken, the exit code is 1.
    """
    _need_libraries()
    import anyio

    from headend.office.config import NAME, load_office_config
    from headend.outputs.trial import plain_trial_event, send_trial

    outputs = load_office_config(config, check_files=False).outputs
    check_output_name(name, outputs)
    event = plain_trial_event(NAME, "headend's office")
    event |= {"device": "test", "reason": "test"} if outputs[name].is_per_device else {}
    print(anyio.run(send_trial, name, outputs[name], event))


@app.command()
def demo(
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="The embedded broker's port, else a free one.")
    ] = None,
    http_port: Annotated[
        int, typer.Option(min=1, max=65535, help="The dashboard's port. If it is taken, a free one is used.")
    ] = 8481,
    seed: Annotated[int | None, typer.Option(help="Repeat the same run of faults.")] = None,
    config: UnusedConfig = None,
) -> None:
    """Run a simulated fleet with its office and dashboard, in which cables get cut and sites go silent.

    It needs no broker and no database, and leaves nothing behind.
    """
    _need_libraries()
    from headend.cli.process import STOP_SIGNALS, run_process
    from headend.demo.office import show

    run_process(lambda: show(port or 0, http_port, seed, STOP_SIGNALS), "error")


@app.command()
def report(
    config: ConfigFile = INSTALLED_CONFIG,
    site: Sites = None,
    select: Annotated[
        str | None, typer.Option(metavar="SELECTOR", help="Only these sites: customer=Acme, site=depot-*.")
    ] = None,
    since: options.Since = None,
    until: options.Until = None,
    by: Annotated[str | None, typer.Option(metavar="LABEL", help="Sum by this label, and not by customer.")] = None,
    named_format: Annotated[ReportFormat | None, options.FORMAT] = None,
    output: OutputFile = None,
    as_json: JsonFlag = False,
    simulate: Annotated[bool, typer.Option("--simulate", help="Report on the simulated sites instead.")] = False,
) -> None:
    """Show each site and customer against its target, worst first.

    The period is the last 30 days. In the name of --output, {month} stands for the month in which it begins.

    \b
    Examples:
      headend office report --since "last month" --until "last month" --output fleet-{month}.xlsx
      headend office report --since 2026-11 --until 2026-11 --select customer=Acme --output acme.html
    """
    _need_libraries()
    from headend.office.config import load_office_config
    from headend.office.documents import with_month, write_fleet_report
    from headend.office.history.database import Database
    from headend.office.history.report import check_label, chosen_sites, read_fleet_report

    chosen = options.chosen_format(named_format, as_json, output, list(ReportFormat), bom=False)
    loaded = load_office_config(config, check_files=False)
    period = options.period(since, until, loaded.zone)
    if by is not None:
        with parsing("--by"):
            check_label(loaded, by)
    gc.disable()  # a report makes no cycles, and the search for them would take a fifth of its time
    with Database(loaded).transaction() as connection:
        with parsing("--select"):
            sites = chosen_sites(connection, loaded, site or (), select, simulated=simulate)
        found = read_fleet_report(connection, loaded, sites, period, by, simulated=simulate)
    gc.enable()
    _check_output(output := output and with_month(output, found), config, loaded)
    write_fleet_report(found, chosen, output)


@app.command()
def history(
    config: ConfigFile = INSTALLED_CONFIG,
    site: Sites = None,
    device: Annotated[
        list[str] | None, typer.Option("--device", "-d", metavar="ID", help="Only this. Repeatable.")
    ] = None,
    event_type: options.EventTypes = None,
    since: options.Since = None,
    until: options.Until = None,
    limit: options.Limit = None,
    named_format: Annotated[HistoryFormat | None, options.FORMAT] = None,
    output: OutputFile = None,
    as_json: JsonFlag = False,
    bom: options.Bom = False,
) -> None:
    """List the stored events, oldest first."""
    _need_libraries()
    from headend.documents.events import events_to_read, write_events
    from headend.office.config import load_office_config
    from headend.office.history.database import Database
    from headend.office.history.events import Wanted, find_events
    from headend.office.history.report import check_known

    chosen = options.chosen_format(named_format, as_json, output, list(HistoryFormat), bom)
    loaded = load_office_config(config, check_files=False)
    _check_output(output, config, loaded)
    with parsing("--type"):
        types = [values.choice(each, EVENT_TYPES) for each in event_type or ()]
    wanted = Wanted(site or (), device or (), types, *options.period(since, until, loaded.zone))
    with Database(loaded).transaction() as connection:
        check_known(connection, wanted.sites)
        found = (each.text for each in find_events(connection, wanted, events_to_read(chosen, limit)))
        write_events(found, chosen, output, loaded.zone, limit, bom, with_site=True)


@app.command()
def forget(site: Annotated[str, typer.Argument(metavar="SITE")], config: ConfigFile = INSTALLED_CONFIG) -> None:
    """End the watch on a site, and clear its retained topics. Its history stays."""
    _need_libraries()
    import anyio

    from headend.config.names import identifier
    from headend.office.config import load_office_config
    from headend.office.history.database import Database
    from headend.office.history.report import check_known
    from headend.office.history.rows import fact_row, store
    from headend.office.retained import clear_retained

    with parsing("SITE"):
        identifier(site)
    database = Database(loaded := load_office_config(config, check_files=False))
    with database.transaction() as connection:
        topics, was_online = anyio.run(clear_retained, loaded.mqtt, site)
        if not topics:
            check_known(connection, [site])
    with database.transaction(writes=True) as connection:
        store(connection, {"facts": [fact_row(site, "forgotten", json.dumps(time.time()))]})
    print(f"Site {site} is no longer watched, and {counted(topics, 'retained topic')} cleared. Its history stays.")
    if was_online:
        print("warning: It seemed to be online. If headend still runs there, it will be found again.", file=sys.stderr)
