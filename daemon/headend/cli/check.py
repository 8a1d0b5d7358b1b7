"""`headend check-config`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer


def check_config(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The config to check.")],
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the config with its defaults filled in and its secrets hidden.")
    ] = False,
) -> None:
    """Check a config, and list every problem in it.

    It touches no hardware. A bad config exits with 78.
    """
    from headend.config import config_warnings, load_config

    config = load_config(file)
    for warning in config_warnings(config):
        print(f"warning: {warning}", file=sys.stderr)
    if as_json:
        print(json.dumps(config.model_dump(mode="json"), indent=2))
    else:
        print(f"The config is valid: site {config.site}, buses: {len(config.buses)}, devices: {len(config.devices)}.")
