"""`headend set` and `headend do`."""

import getpass
import json
import os
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from headend.cli.common import JsonFlag, exit_code
from headend.cli.remote import RemoteOptions, run_client, with_remote_options
from headend.documents.terminal import local_time, tell
from headend.support import values
from headend.support.errors import HeadendError
from headend.support.wording import plain

if TYPE_CHECKING:
    from headend.client.sites import Result

SET_SECONDS = 15
DO_SECONDS = 90  # count_errors can take 45 s, and upstream_window 60 s
EXIT_NO_RESULT = 3

SELECTOR_HELP = "A selector: an id, cam-*, bus=rack1, building=North or all."
Selector = Annotated[str, typer.Argument(metavar="DEVICE", help=SELECTOR_HELP)]


@with_remote_options
def set_settings(
    options: RemoteOptions,
    selector: Selector,
    settings: Annotated[list[str], typer.Argument(metavar="KEY=VALUE", help="All are set, or none is.")],
    as_json: JsonFlag = False,
) -> None:
    """Change a device's settings, and show what was set.

    It waits 15 s for the result, unless --timeout is given. It exits with 1 if the command was refused or not sent,
    and with 3 if no result came.

    \b
    Examples:
      headend set gate noise_filter=max
      headend set gate mode=manual manual_length_ft=1000 manual_gain_db=-2
      headend set building=North mode=lock_until_signal_loss
      headend set lobby tx_rate_mbps=28 --host broker.example --site depot
    """
    send(options, selector, None, _pairs(settings), as_json)


@with_remote_options
def do(
    options: RemoteOptions,
    selector: Selector,
    action: Annotated[str, typer.Argument(metavar="ACTION", help="Such as reequalize, count_errors or registers.")],
    arguments: Annotated[list[str] | None, typer.Argument(metavar="KEY=VALUE", help="Its arguments.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run an action on a device, and show its result.

    It waits 90 s for the result, unless --timeout is given. It exits with 1 if the command was refused or not sent,
    and with 3 if no result came.

    \b
    Examples:
      headend do gate reequalize
      headend do lobby mdio_read register=1 --json
      headend do gate simulate fault=cut
    """
    send(options, selector, action, _pairs(arguments or []), as_json)


def send(
    options: RemoteOptions, selector: str | None, action: str | None, arguments: Mapping[str, object], as_json: bool
) -> None:
    from headend.client.request import request
    from headend.client.view import with_site

    remote = options.resolve(needs_site=False)
    timeout = remote.timeout if options.timeout else SET_SECONDS if action is None else DO_SECONDS

    async def run() -> int:
        try:
            answers = await request(await with_site(remote), selector, action, arguments, _user(), timeout)
        except HeadendError as error:
            if as_json:
                print(json.dumps({"status": "error", "error": str(error)}))
            tell(f"error: {error}")
            return exit_code(error)
        results = answers.results
        if as_json:
            listed = [{"device": device, **each.model_dump(exclude_unset=True)} for device, each in results.items()]
            print(json.dumps({key: listed[0][key] for key in list(listed[0])[1:]} if answers.is_one else listed))
        for device, result in results.items():
            _show(result, None if answers.is_one else device, action, as_json)
        statuses = {result.status for result in results.values()} - {"ok"}
        return EXIT_NO_RESULT if statuses == {"unknown"} else int(bool(statuses))

    run_client(run)


def _show(result: "Result", device: str | None, action: str | None, as_json: bool) -> None:
    """Among several, each device has one line."""
    prefix = f"{device}: " if device else ""
    if not as_json and result.status == "ok":
        lines = _alarm_lines(result.data, action) or list(_lines(result.data)) or ["Done."]
        print(plain(prefix + ", ".join(map(str.strip, lines))) if device else "\n".join(map(plain, lines)), flush=True)
    elif not as_json and device:
        print(plain(f"{prefix}{'no result' if result.status == 'unknown' else 'failed'}"), flush=True)
    is_told = action == "acknowledge" and not result.data.get("acknowledged")  # its line has said that
    for warning in () if is_told else result.warnings:
        tell(f"warning: {prefix}{warning}")
    if result.status != "ok":
        tell(f"error: {prefix}{result.error}")


def _alarm_lines(data: Mapping[str, Any], action: str | None) -> list[str]:
    if action == "acknowledge":
        return ["Acknowledged." if data.get("acknowledged") or data.get("site_alarms") else "Nothing to acknowledge."]
    if action == "verify":
        return ["Recorded as having passed the walk test."]
    if action in ("walk", "end_walk"):
        return ["Unplug the camera, and plug it in again." if action == "walk" else "Not being walked."]
    if action in ("maintenance", "end_maintenance"):
        until = data["maintenance"] and local_time(data["maintenance"]["until"])
        lines = [f"Under maintenance until {until}."] if until else []
        if plan := data.get("planned_maintenance"):
            lines.append(f"Maintenance is planned from {local_time(plan['from'])} until {local_time(plan['until'])}.")
        return lines or ["Not under maintenance."]
    return []


def _pairs(words: list[str]) -> dict[str, str]:
    """Values stay text, which the daemon reads as it would a config's."""
    pairs: dict[str, str] = {}
    for word in words:
        key, equals, value = word.partition("=")
        if not (equals and key.strip()):
            raise typer.BadParameter(f"{values.quoted(word)} must be written as KEY=VALUE, with no space at the =.")
        if values.find(key, pairs):
            raise typer.BadParameter(f"{values.quoted(key)} is given twice.")
        if values.find(key, ("transaction", "by")):
            raise typer.BadParameter(f"{values.quoted(key)} cannot be given: it is filled in for you.")
        pairs[key] = value
    return pairs


def _user() -> str:
    """Under sudo, the person who ran it."""
    try:
        name = os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        name = ""
    return plain(name).strip()[:64] or f"uid {os.getuid()}"


def _lines(data: Mapping[str, object], indent: str = "") -> Iterator[str]:
    for key, value in data.items():
        if isinstance(value, dict) and value:
            yield f"{indent}{key}:"
            yield from _lines(value, f"{indent}  ")
        else:
            yield f"{indent}{key} = {value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)}"
