"""`headend test-output`."""

from typing import Annotated

import typer

from headend.cli.common import ConfigFile
from headend.support import values


def test_output(
    name: Annotated[str, typer.Argument(metavar="NAME", help="As in [outputs.NAME].", show_default=False)],
    config: ConfigFile,
) -> None:
    """Send one test message to an output, and say what came back.

    It passes the output's filters, is tried once, and needs no running daemon. If it is not taken, the exit code is 1.
    """
    import anyio

    from headend.config import load_config
    from headend.outputs.trial import send_trial, trial_event

    site = load_config(config, check_files=False)  # its other secrets may be readable by the daemon only
    if (output := site.outputs.get(name)) is None:
        known = f"It has: {', '.join(site.outputs)}." if site.outputs else "It has none."
        raise typer.BadParameter(f"the config has no output {values.quoted(name)}. {known}", param_hint="NAME")
    event = trial_event(site, name)
    if event["device"]:
        print(f"The templates are filled in for the device {event['device']}.")
    print(anyio.run(send_trial, name, output, event))
