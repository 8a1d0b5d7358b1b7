"""`headend test-output`."""

from collections.abc import Collection
from typing import Annotated

import typer

from headend.cli.common import ConfigFile
from headend.support import values

OutputName = Annotated[str, typer.Argument(metavar="NAME", help="As in [outputs.NAME].", show_default=False)]


def check_output_name(name: str, outputs: Collection[str]) -> None:
    if name not in outputs:
        known = f"It has: {', '.join(outputs)}." if outputs else "It has none."
        raise typer.BadParameter(f"the config has no output {values.quoted(name)}. {known}", param_hint="NAME")


def test_output(name: OutputName, config: ConfigFile) -> None:
    """Send one test message to an output, and say what came back.

    It passes the output's filters, is tried once, and needs no running daemon. If it is not taken, the exit code is 1.
    """
    import anyio

    from headend.config import load_config
    from headend.outputs.trial import send_trial, trial_event

    site = load_config(config, check_files=False)  # its other secrets may be readable by the daemon only
    check_output_name(name, site.outputs)
    event = trial_event(site, name)
    if event["device"]:
        print(f"The templates are filled in for the device {event['device']}.")
    print(anyio.run(send_trial, name, site.outputs[name], event))
