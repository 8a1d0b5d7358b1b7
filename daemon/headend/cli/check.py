"""`headend check-config`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from headend.cli.common import CONFIG_VARIABLE, INSTALLED_CONFIG, config_option, needed_config, warn


def check_config(
    context: typer.Context,
    file: Annotated[
        Path | None,
        typer.Argument(metavar="FILE", help=f"The config to check, else ${CONFIG_VARIABLE}, else {INSTALLED_CONFIG}."),
    ] = None,
    option: Annotated[Path | None, config_option("The same as FILE.")] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the config with its defaults filled in and its secrets hidden.")
    ] = False,
) -> None:
    """Check a config, and list every problem in it.

    It touches no hardware. A bad config exits with 78.
    """
    from headend.config import config_warnings, load_config
    from headend.config.output_checks import unreported_death

    if file and option and file != option:
        context.fail("FILE and --config name two configs. Give one.")
    config = load_config(needed_config(context, file or option))
    warn(config_warnings(config))
    if as_json:
        print(json.dumps(config.model_dump(mode="json"), indent=2))
    else:
        print(f"The config is valid: site {config.site}, buses: {len(config.buses)}, devices: {len(config.devices)}.")
        if remark := unreported_death(config):
            print(remark)
