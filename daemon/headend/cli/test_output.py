"""`headend test-output`."""

import time
import uuid
from typing import Annotated

import typer

from headend.cli.common import ConfigFile
from headend.support import values
from headend.support.errors import HeadendError
from headend.support.payloads import Json, timestamp


def test_output(
    name: Annotated[str, typer.Argument(metavar="NAME", help="As in [outputs.NAME].", show_default=False)],
    config: ConfigFile,
) -> None:
    """Send one test message to an output, and say what came back.

    It passes the output's filters, is tried once, and needs no running daemon. If it is not taken, the exit code is 1.
    """
    import anyio

    from headend.config import load_config
    from headend.outputs.delivery import make_sender
    from headend.outputs.device_details import with_device_details
    from headend.outputs.sender import NotFound, Rejected, TryAgain, send_within

    site = load_config(config, check_files=False)  # its other secrets may be readable by the daemon only
    if (output := site.outputs.get(name)) is None:
        known = f"It has: {', '.join(site.outputs)}." if site.outputs else "It has none."
        raise typer.BadParameter(f"the config has no output {values.quoted(name)}. {known}", param_hint="NAME")
    event = _test_event(site.site)
    if output.templates and (watched := list(filter(output.watches, site.devices))):
        device = max(watched, key=lambda each: (each in output.cameras, len(site.devices[each].labels)))
        event = with_device_details(event | {"device": device, "reason": "test"}, site.devices)
        print(f"The templates are filled in for the device {device}.")
    elif output.is_per_device:
        raise HeadendError(f"Output {name} has a url that needs a device, and its filters let none through.")
    try:
        answer = anyio.run(send_within, output.timeout, make_sender(name, output), event)
    except (TryAgain, Rejected, NotFound) as failure:
        raise HeadendError(f"Output {name} did not take the test message: {failure}.") from None
    print(f"Output {name} took the test message" + (f", and answered with {answer}." if answer else "."))


def _test_event(site: str) -> Json:
    return {
        "id": str(uuid.uuid4()),
        "seq": 0,
        "time": timestamp(time.time()),
        "site": site,
        "device": None,
        "event_type": "test",
        "reason": None,
        "severity": "info",
        "message": f"This is a test message from headend at site {site}",
        "test": True,
    }
