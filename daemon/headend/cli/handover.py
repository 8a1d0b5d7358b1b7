"""`headend handover`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from headend.cli import journal_options as options
from headend.cli.common import ConfigFile, OutputFile, SimulatedSite, check_output, check_simulated_site, parsing
from headend.cli.remote import RemoteOptions
from headend.documents.output_file import writing_to
from headend.documents.terminal import tell
from headend.support.errors import HeadendError

if TYPE_CHECKING:
    from headend.config import Config
    from headend.support.wire import State


def handover(
    config: ConfigFile,
    output: OutputFile = None,
    device: options.Devices = None,
    since: Annotated[str, typer.Option(metavar="TIME", help="Count errors from this time.")] = "24h",
    simulate: options.Simulate = False,
    simulated_site: SimulatedSite = None,
) -> None:
    """Write the commissioning sheet, as HTML to print and sign.

    Each device gets its place, cable, margin, settings, state and recent errors, and passes or fails. Run it while
    the daemon is running. It touches no bus.

    \b
    Example:
      headend handover --config site.toml --output handover.html
    """
    from headend.config.loader import load_config
    from headend.documents.handover import handover_page, inspect, tally
    from headend.journal.lock import wait_until_up_to_date
    from headend.journal.reader import open_reader

    site, name = load_config(config, check_files=False), check_simulated_site(simulated_site, simulate)
    site = site.simulated(name) if simulate else site
    check_output(output, config, site.state_dir)
    began = options.period(since, None, site.zone)[0] or 0
    with parsing("--device"):
        devices = list(dict.fromkeys(found for each in device or ["all"] for found in site.select(each)))
    states = _published_states(config, site) if wait_until_up_to_date(site.state_dir) else {}
    with open_reader(site.state_dir) as reader:
        began = min(reader.now, max(began, reader.beginning))
        entries = inspect(reader, site, devices, states, began)
    with writing_to(output) as file:
        file.write(handover_page(site, entries, began, reader.now, bool(states)).encode())
    if not reader.is_live:
        tell("warning: The daemon is not running, or cannot write its journal, so no device has been checked.")
    print(tally(entries), file=sys.stdout if output else sys.stderr)


def _published_states(path: Path, site: "Config") -> dict[str, "State"]:
    """Only the broker has the chips' settings, and a new site may have no broker yet."""
    import anyio

    from headend.client.view import current_states

    try:
        return anyio.run(current_states, RemoteOptions(config=path, site=site.site).resolve())
    except HeadendError as error:
        tell(f"warning: The sheet has the config's settings, and not the chips' own. {error}")
        return {}
