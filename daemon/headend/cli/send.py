"""`headend set` and `headend do`."""

import json
from collections.abc import Mapping
from typing import Annotated

import typer

from headend.cli.common import JsonFlag, exit_code
from headend.cli.remote import RemoteOptions, run_client, with_remote_options
from headend.documents.terminal import tell
from headend.support import values
from headend.support.errors import HeadendError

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
    from headend.client.request import request, user_name
    from headend.client.results import print_results
    from headend.client.view import with_site
    from headend.support.wire import failed

    remote = options.resolve(needs_site=False)
    timeout = remote.timeout if options.timeout else SET_SECONDS if action is None else DO_SECONDS

    async def run() -> int:
        try:
            answers = await request(await with_site(remote), selector, action, arguments, user_name(), timeout)
        except HeadendError as error:
            if as_json:
                print(json.dumps(failed(error)))
            tell(f"error: {error}")
            return exit_code(error)
        print_results(answers, action, as_json)
        statuses = {result["status"] for result in answers.results.values()} - {"ok"}
        return EXIT_NO_RESULT if statuses == {"unknown"} else int(bool(statuses))

    run_client(run)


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
