"""`headend doctor`."""

import json
from dataclasses import asdict

import typer

from headend.cli.common import ConfigFile, JsonFlag


def doctor(config: ConfigFile, as_json: JsonFlag = False) -> None:
    """Check that each device answers, and say why not.

    It writes no register, and will not share a bus with a running daemon. It exits with 1 if a device does not answer.
    """
    from headend.commissioning.doctor import examine
    from headend.config import load_config

    report = examine(load_config(config, check_files=False))
    print(json.dumps(asdict(report), indent=2) if as_json else "\n".join(report.lines()))
    raise typer.Exit(0 if report.ok else 1)
