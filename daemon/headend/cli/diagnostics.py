"""`headend diagnostics`."""

from pathlib import Path
from typing import Annotated

import typer

from headend.cli.common import ConfigFile, check_output, warn
from headend.cli.remote import run_client
from headend.documents.output_file import writing_to


def diagnostics(
    config: ConfigFile,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", readable=False, help="The zip to write.")
    ] = Path("headend-diagnostics.zip"),
    log: Annotated[
        Path | None, typer.Option(metavar="FILE", readable=False, help="The daemon's log, in place of systemd's.")
    ] = None,
) -> None:
    """Write one zip for a support engineer, without secrets.

    It has the version, the config, the states, each output's last failure, recent events and the log. It works while
    the daemon runs or not, and with a config that is wrong. What cannot be read is left out, and named.
    """
    from headend.diagnostics.bundle import Bundle
    from headend.diagnostics.site_config import read_site_config

    site = read_site_config(config)
    check_output(output, config, site.state_dir or config.parent)

    async def write() -> int:
        bundle = Bundle(site)
        await bundle.collect(log)
        with writing_to(output) as file:
            bundle.write(file)
        warn(bundle.missing)
        print(f"The diagnostics are in {output}. They hold the names of your devices and hosts, and no secrets.")
        return 0

    run_client(write)
