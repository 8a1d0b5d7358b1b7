"""One test message to an output. It passes the filters, is tried once, and is not recorded."""

import time
import uuid

import anyio

from headend.alarms.device_details import with_device_details
from headend.config.model import Config
from headend.config.outputs import OutputConfig
from headend.outputs.delivery import make_sender
from headend.outputs.sender import NotFound, Rejected, TryAgain, send_within
from headend.support.errors import HeadendError
from headend.support.payloads import Json, timestamp


def plain_trial_event(site: str, sender: str) -> Json:
    return {
        "id": str(uuid.uuid4()),
        "seq": 0,
        "time": timestamp(time.time()),
        "site": site,
        "device": None,
        "event_type": "test",
        "reason": None,
        "severity": "info",
        "message": f"This is a test message from {sender}",
        "test": True,
    }


def trial_event(config: Config, name: str) -> Json:
    """It is of a device if the output has templates to fill in. Raises HeadendError."""
    output, event = config.outputs[name], plain_trial_event(config.site, f"headend at site {config.site}")
    if output.templates and (watched := list(filter(output.watches, config.devices))):
        device = max(watched, key=lambda each: (each in output.cameras, len(config.devices[each].labels)))
        return with_device_details(event | {"device": device, "reason": "test"}, config.devices)
    if output.is_per_device:
        raise HeadendError(f"Output {name} has a url that needs a device, and its filters let none through.")
    return event


async def send_trial(name: str, output: OutputConfig, event: Json) -> str:
    """Says what came back, or raises HeadendError."""
    sender = await anyio.to_thread.run_sync(make_sender, name, output)
    try:
        answer = await send_within(output.timeout, sender, event)
    except (TryAgain, Rejected, NotFound) as failure:
        raise HeadendError(f"Output {name} did not take the test message: {failure}.") from None
    return f"Output {name} took the test message" + (f", and answered with {answer}." if answer else ".")
