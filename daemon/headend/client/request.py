"""Sends a command to each device that a selector picks, and waits for their results."""

import getpass
import json
import os
import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import anyio
from pydantic import TypeAdapter, ValidationError

from headend.client.sites import SiteView, is_topic_level, select_devices
from headend.client.view import Remote, open_view
from headend.support import limits, values
from headend.support.errors import HeadendError, Refused
from headend.support.wire import Result, failed
from headend.support.wording import plain

SITE = ""
"""In place of a device's id."""
_RESULT = TypeAdapter(Result)


@dataclass
class Answers:
    is_one: bool = True
    """The selector was a device's id."""
    results: dict[str, Result] = field(default_factory=dict)
    """By device. The status is `unknown` where a command was sent and no result came, so it may have run."""


async def request(
    remote: Remote, selector: str | None, action: str | None, arguments: Mapping[str, object], by: str, timeout: float
) -> Answers:
    """No `action` sets settings, and no `selector` means the site. After a HeadendError, nothing has been sent."""
    path = "set" if action is None else f"do/{_level(values.slug(action), 'an action')}"
    transaction = uuid.uuid4().hex
    payload = json.dumps({**arguments, "transaction": transaction, "by": by})
    if len(payload) > limits.PAYLOAD_BYTES:  # the daemon's refusal could not echo the transaction
        raise Refused(f"The command is larger than the limit of {limits.PAYLOAD_BYTES} bytes.")
    answers, devices, sent = Answers(), list[str](), set[str]()
    results, went_offline = dict[str, Result](), False

    def listen(site: SiteView, topic: str, body: bytes) -> None:
        nonlocal went_offline
        went_offline |= bool(sent) and not site.is_online
        if topic.rpartition("/")[2] == "result":
            with suppress(ValidationError):
                if (result := _RESULT.validate_json(body)).get("transaction") == transaction:
                    results.setdefault(topic.split("/")[1] if "/" in topic else SITE, result)

    cause = f"No result came within {timeout:g} s. Check the daemon, and that the ACL lets this login send commands."
    try:
        async with open_view(remote, listen) as view:
            site = view.sites[str(remote.site)]
            if site.is_online and selector is None:
                devices = [SITE]
                await view.subscribe(["result"])
            elif site.is_online and selector is not None:
                answers.is_one = bool(values.find_id(selector, site.devices or [selector]))
                devices = [_level(device, "a device") for _, device in select_devices([selector], [site])]
                await view.subscribe([f"device/{devices[0] if answers.is_one else '+'}/result"])
            if site.is_cut_off:
                raise HeadendError(f"{site.why_stale(0)}. Nothing was sent.")
            if not site.is_online:
                raise HeadendError(f"The daemon of site {site.name} is offline. Nothing was sent.")
            with anyio.move_on_after(timeout):
                for device in devices:
                    sent.add(device)
                    topic = view.topic(path if device == SITE else f"device/{device}/{path}")
                    if refusal := await view.client.publish(topic, payload):
                        results[device] = failed(f"The command to {topic} did not run: {refusal.cause}.")
                await view.wait(lambda: sent <= results.keys() or went_offline)
            if went_offline:
                cause = f"The daemon of site {site.name} went offline before it answered."
    except HeadendError as error:
        if not sent:
            raise
        cause = f"{str(error).rstrip('.')}."
    unanswered = Result(status="unknown", error=f"{cause} The command may or may not have run.")
    unsent = failed(f"{cause} Nothing was sent.")
    answers.results = {each: results.get(each, unanswered if each in sent else unsent) for each in devices}
    return answers


def user_name() -> str:
    """Under sudo, the person who ran it."""
    try:
        name = os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        name = ""
    return plain(name).strip()[:64] or f"uid {os.getuid()}"


def _level(name: str, what: str) -> str:
    if not is_topic_level(name):
        raise Refused(f'{values.quoted(name)} is not the name of {what}: that has only letters, digits, "-" and "_".')
    return name
