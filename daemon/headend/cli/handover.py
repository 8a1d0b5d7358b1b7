"""`headend handover`."""

import sys
import time
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from headend.cli import journal_options as options
from headend.cli.common import ConfigFile, SimulatedSite, check_simulated_site, parsing
from headend.cli.files import OutputFile, check_output
from headend.cli.remote import RemoteOptions
from headend.documents.output_file import writing_to
from headend.documents.terminal import tell
from headend.support.errors import HeadendError

if TYPE_CHECKING:
    from headend.config import Config
    from headend.support.payloads import Json

JOURNAL_TIMEOUT = 5.0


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
    from headend.documents.handover import handover_page, inspect
    from headend.journal.reader import open_reader

    site, name = load_config(config, check_files=False), check_simulated_site(simulated_site, simulate)
    site = site.simulated(name) if simulate else site
    check_output(output, config, site.state_dir)
    began = options.period(since, None, site.zone)[0] or 0
    with parsing("--device"):
        devices = list(dict.fromkeys(found for each in device or ["all"] for found in site.select(each)))
    states = _published_states(config, site) if _wait_for_journal(site.state_dir) else {}
    with open_reader(site.state_dir) as reader:
        began = min(reader.now, max(began, reader.beginning))
        entries = inspect(reader, site, devices, states, began)
    with writing_to(output) as file:
        file.write(handover_page(site, entries, began, reader.now, bool(states)).encode())
    if not reader.is_live:
        tell("warning: The daemon is not running, or cannot write its journal, so no device has been checked.")
    results = Counter(each.result for each in entries)
    words = {"CHECK": "to check by eye", "OFF": "out of service"}
    others = "".join(f", {results[result]} {text}" for result, text in words.items() if results[result])
    print(f"{results['PASS']} passed, {results['FAIL']} failed{others}.", file=sys.stdout if output else sys.stderr)


def _wait_for_journal(folder: Path) -> bool:
    """On a slow card it can be behind the daemon for a moment. Tells whether a daemon is running."""
    from headend.journal.lock import is_in_use, is_up_to_date

    deadline = time.monotonic() + JOURNAL_TIMEOUT
    while (is_running := is_in_use(folder)) and not is_up_to_date(folder) and time.monotonic() < deadline:
        time.sleep(0.1)
    return is_running


def _published_states(path: Path, site: "Config") -> dict[str, "Json"]:
    """Only the broker has the chips' settings, and a new site may have no broker yet."""
    import anyio

    from headend.client.view import open_view

    async def fetch() -> dict[str, "Json"]:
        async with open_view(RemoteOptions(config=path, site=site.site).resolve()) as view:
            seen = view.sites[site.site]
        if stale := seen.why_stale(0):
            raise HeadendError(f"{stale}.")
        if alarm := seen.refusal("state"):
            raise HeadendError(f"The broker refuses states ({alarm}), so those that it has may be old.")
        return {device: seen.state(listing).model_dump() for device, listing in (seen.devices or {}).items()}

    try:
        return anyio.run(fetch)
    except HeadendError as error:
        tell(f"warning: The sheet has the config's settings, and not the chips' own. {error}")
        return {}
