"""`headend set` and `headend do`."""

import getpass
import json
import os
from collections.abc import Iterator, Mapping
from typing import Annotated

import typer

from headend.cli.common import JsonFlag, exit_code
from headend.cli.output import plain
from headend.cli.remote import RemoteOptions, run_client, tell, with_remote_options
from headend.support import values
from headend.support.errors import HeadendError

SET_SECONDS = 15
DO_SECONDS = 90  # count_errors can take 45 s, and upstream_window 60 s
EXIT_NO_RESULT = 3

Device = Annotated[str, typer.Argument(metavar="DEVICE", help="The device's id.")]


@with_remote_options
def set_settings(
    options: RemoteOptions,
    device: Device,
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
      headend set lobby tx_rate_mbps=28 --host broker.example --site depot
    """
    _send(options, device, None, _pairs(settings), as_json)


@with_remote_options
def do(
    options: RemoteOptions,
    device: Device,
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
    _send(options, device, action, _pairs(arguments or []), as_json)


def _send(options: RemoteOptions, device: str, action: str | None, arguments: dict[str, str], as_json: bool) -> None:
    from headend.client.request import NoResult, request
    from headend.client.view import with_site

    remote = options.resolve(needs_site=False)
    timeout = remote.timeout if options.timeout else SET_SECONDS if action is None else DO_SECONDS

    async def send() -> int:
        try:
            result = await request(await with_site(remote), device, action, arguments, _user(), timeout)
        except HeadendError as error:
            is_sent = isinstance(error, NoResult)
            if as_json:
                print(json.dumps({"status": "unknown" if is_sent else "error", "error": str(error)}))
            tell(f"error: {error}")
            return EXIT_NO_RESULT if is_sent else exit_code(error)
        if as_json:
            print(json.dumps(result.model_dump(exclude_unset=True)))
        elif result.status == "ok":
            print("\n".join(map(plain, _lines(result.data))) or "Done.")
        for warning in result.warnings:
            tell(f"warning: {warning}")
        if result.status != "ok":
            tell(f"error: {result.error}")
        return int(result.status != "ok")

    run_client(send)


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
