"""`headend watch`."""

import json
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from headend.cli.remote import AllSites, Devices, RemoteOptions, run_client, with_remote_options
from headend.documents.terminal import EVENT_COLOURS, is_stdout_closed, local_time, paint, tell
from headend.support.wording import plain

if TYPE_CHECKING:
    from headend.support.payloads import Json

_DAEMON_COLOURS = {"online": "green", "offline": "red", "unknown": "yellow", "missed": "yellow"}


@with_remote_options
def watch(
    options: RemoteOptions,
    devices: Devices = None,
    all_sites: AllSites = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")] = False,
) -> None:
    """Print events as they come, until Ctrl-C.

    It also says when the daemon goes offline or comes back, and carries on after a restart of the broker.

    \b
    Examples:
      headend watch
      headend watch gate lobby --config /etc/headend/headend.toml
      headend watch --host broker.example --all-sites --json | jq 'select(.event_type == "loss")'
    """
    remote = options.resolve(all_sites=all_sites, needs_site=False)

    def show(event: "Json") -> None:
        print(json.dumps(event) if as_json else _line(event, all_sites), flush=True)

    async def follow() -> int:
        import asyncio

        from headend.client.feed import Feed
        from headend.client.view import with_site

        chosen = remote if all_sites else await with_site(remote)
        watched = f"site {chosen.site}" if chosen.site else "every site"
        following = Feed(chosen, show).follow(devices or (), lambda: tell(f"Watching {watched}. Ctrl-C ends it."))
        task = asyncio.create_task(following)
        while not task.done():
            if is_stdout_closed():  # or `headend watch | head -1` would last until the second event
                return 0
            await asyncio.wait([task], timeout=0.5)
        with suppress(BrokenPipeError):
            task.result()
        return 0

    run_client(follow, interrupted=0)


def _line(event: "Json", names_site: bool) -> str:
    kind, device = event["event_type"], event["device"] or "-"
    colour = _DAEMON_COLOURS.get(str(event.get("reason"))) if kind == "daemon" else EVENT_COLOURS.get(kind)
    place = plain(f"{event['site']}/{device}" if names_site else device).ljust(20 if names_site else 12)
    message = ("(simulated) " if event.get("simulated") else "") + plain(event["message"])
    return f"{local_time(event['time'])}  {place}  {paint(plain(kind).ljust(6), colour)}  {message}"
