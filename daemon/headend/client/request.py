"""Sends one command to a device, and waits for its own result."""

import json
import uuid
from collections.abc import Mapping
from contextlib import suppress

import anyio
from pydantic import ValidationError

from headend.client.sites import Result, SiteView, find_devices, is_topic_level
from headend.client.view import Remote, open_view
from headend.support import limits, values
from headend.support.errors import HeadendError, Refused


class NoResult(HeadendError):
    """The command was sent, so it may have run."""


async def request(
    remote: Remote, device: str, action: str | None, arguments: Mapping[str, str], by: str, timeout: float
) -> Result:
    """An `action` of None sets settings. After any HeadendError but NoResult, nothing has been sent."""
    path = "set" if action is None else f"do/{_level(values.slug(action), 'an action')}"
    transaction = uuid.uuid4().hex
    payload = json.dumps({**arguments, "transaction": transaction, "by": by})
    if len(payload) > limits.PAYLOAD_BYTES:  # the daemon's refusal could not echo the transaction
        raise Refused(f"The command is larger than the limit of {limits.PAYLOAD_BYTES} bytes.")
    results: list[Result] = []
    is_sent = went_offline = False

    def listen(site: SiteView, topic: str, body: bytes) -> None:
        nonlocal went_offline
        went_offline |= is_sent and not site.is_online
        if topic.endswith("/result"):
            with suppress(ValidationError):
                if (result := Result.model_validate_json(body)).transaction == transaction:
                    results.append(result)

    cause = f"No result came within {timeout:g} s. Check the daemon, and that the ACL lets this login send commands."
    try:
        async with open_view(remote, listen) as view:
            site = view.sites[str(remote.site)]
            if site.is_online:
                device = _level(find_devices([device], [site]).pop(), "a device")
                await view.subscribe([f"device/{device}/result"])
            if site.is_cut_off:
                raise HeadendError(f"{site.why_stale(0)}. Nothing was sent.")
            if not site.is_online:
                raise HeadendError(f"The daemon of site {site.name} is offline. Nothing was sent.")
            is_sent = True
            with anyio.move_on_after(timeout):
                if refusal := await view.client.publish(topic := view.topic(f"device/{device}/{path}"), payload):
                    is_sent = False
                    raise HeadendError(f"The command to {topic} did not run: {refusal.cause}.")
                await view.wait(lambda: results or went_offline)
            if went_offline:
                cause = f"The daemon of site {site.name} went offline before it answered."
    except HeadendError as error:
        if not is_sent:
            raise
        cause = f"{str(error).rstrip('.')}."
    if not results:
        raise NoResult(f"{cause} The command may or may not have run.")
    return results[0]


def _level(name: str, what: str) -> str:
    if not is_topic_level(name):
        raise Refused(f'{values.quoted(name)} is not the name of {what}: that has only letters, digits, "-" and "_".')
    return name
