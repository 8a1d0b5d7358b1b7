"""`headend office`, whose libraries are the extra `office`."""

import json
import signal
import sys
import time
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from headend.cli import journal_options as options
from headend.cli.common import JsonFlag, OutputFile, UnusedConfig, parsing
from headend.cli.history import Format as HistoryFormat
from headend.cli.run import LogLevel, LogLevelOption
from headend.support import values
from headend.support.errors import ConfigError
from headend.support.payloads import EVENT_TYPES
from headend.support.wording import counted, how_to_install

INSTALLED_CONFIG = Path("/etc/headend-office/office.toml")

ConfigFile = Annotated[
    Path, typer.Option("--config", "-c", metavar="FILE", envvar="HEADEND_OFFICE_CONFIG", help="The office's config.")
]
Sites = Annotated[list[str] | None, typer.Option("--site", metavar="NAME", help="Only this site. Repeatable.")]

app = typer.Typer(help="Watch many sites from one place, and keep their history.", no_args_is_help=True)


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
    from headend.office.config import OfficeConfig, load_office_config, office_warnings
    from headend.office.service import Office

    def load() -> OfficeConfig:
        return load_office_config(config)

    async def serve() -> None:
        await process.serve(
            Office(first).running(), first, load, office_warnings, lambda each: {"outputs": len(each.outputs)}
        )

    first = load()
    process.run_process(serve, log_level)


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
    since: options.Since = None,
    until: options.Until = None,
    as_json: JsonFlag = False,
    simulate: Annotated[bool, typer.Option("--simulate", help="Report on the simulated sites instead.")] = False,
) -> None:
    """Show each site's availability against its target, worst first."""
    _need_libraries()
    from headend.documents.report import report_json
    from headend.office.config import load_office_config
    from headend.office.history.database import Database
    from headend.office.history.report import chosen_sites, read_results

    loaded = load_office_config(config, check_files=False)
    period = options.period(since, until, loaded.zone)
    with Database(loaded).transaction() as connection:
        sites = chosen_sites(connection, site or (), simulated=simulate)
        rows = [
            report_json(each.report)
            | vars(each.total)
            | {"target": each.target, "met": each.met, "gaps": each.gaps, "links": report_json(each.report)["links"]}
            for each in read_results(connection, loaded, sites, period, simulated=simulate)
        ]
    print(json.dumps({"sites": rows}))


@app.command()
def history(
    config: ConfigFile = INSTALLED_CONFIG,
    site: Sites = None,
    device: Annotated[
        list[str] | None, typer.Option("--device", "-d", metavar="ID", help="Only this. Repeatable.")
    ] = None,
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

    chosen = options.chosen_format(named_format, as_json, output, list(HistoryFormat), bom)
    loaded = load_office_config(config, check_files=False)
    with parsing("--type"):
        types = [values.choice(each, EVENT_TYPES) for each in event_type or ()]
    wanted = Wanted(site or (), device or (), types, *options.period(since, until, loaded.zone))
    with Database(loaded).transaction() as connection:
        found = find_events(connection, wanted, events_to_read(chosen, limit))
        write_events((each.text for each in found), chosen, output, loaded.zone, limit, bom)


@app.command()
def forget(site: Annotated[str, typer.Argument(metavar="SITE")], config: ConfigFile = INSTALLED_CONFIG) -> None:
    """End the watch on a site, and clear its retained topics. Its history stays."""
    _need_libraries()
    import anyio

    from headend.config.names import identifier
    from headend.office.config import load_office_config
    from headend.office.history.database import Database
    from headend.office.history.report import known_sites
    from headend.office.history.rows import fact_row, store
    from headend.office.retained import clear_retained
    from headend.support.errors import HeadendError

    with parsing("SITE"):
        identifier(site)
    database = Database(loaded := load_office_config(config, check_files=False))
    with database.transaction() as connection:
        known = [*known_sites(connection, simulated=False), *known_sites(connection, simulated=True)]
    topics, was_online = anyio.run(clear_retained, loaded.mqtt, site)
    if not topics and site not in known:
        raise HeadendError(f"The office knows no site {values.quoted(site)}.{values.suggest(site, known)}")
    with database.transaction(writes=True) as connection:
        store(connection, {"facts": [fact_row(site, "forgotten", json.dumps(time.time()))]})
    print(f"Site {site} is no longer watched, and {counted(topics, 'retained topic')} cleared. Its history stays.")
    if was_online:
        print("warning: It seemed to be online. If headend still runs there, it will be found again.", file=sys.stderr)
