"""`headend ack` and `headend maintenance`."""

from typing import Annotated

import typer

from headend.cli.common import JsonFlag
from headend.cli.remote import RemoteOptions, with_remote_options
from headend.cli.send import SELECTOR_HELP, Selector, send

Note = Annotated[str | None, typer.Option(metavar="TEXT", help="Why, or what is being done.")]


@with_remote_options
def ack(
    options: RemoteOptions,
    selector: Annotated[str | None, typer.Argument(metavar="DEVICE", help=SELECTOR_HELP)] = None,
    site_alarms: Annotated[
        bool, typer.Option("--site-alarms", help="The site's own alarms, in place of DEVICE.")
    ] = False,
    note: Note = None,
    as_json: JsonFlag = False,
) -> None:
    """Acknowledge what is wrong with these devices now. That stops reminders until the next fault.

    \b
    Examples:
      headend ack gate
      headend ack power=PSU-3 --note "van on its way"
      headend ack --site-alarms
    """
    if site_alarms == (selector is not None):
        raise typer.BadParameter("give one of them.", param_hint="DEVICE or --site-alarms")
    arguments = {key: value for key, value in (("site_alarms", site_alarms), ("note", note)) if value}
    send(options, selector, "acknowledge", arguments, as_json)


@with_remote_options
def maintenance(
    options: RemoteOptions,
    selector: Selector,
    duration: Annotated[
        str | None, typer.Option("--for", metavar="TIME", help="How long it lasts: 30m, 2h, 1h30m, at most 30d.")
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help='Plan it for later, in the site\'s time: "Sat 08:00".')
    ] = None,
    end: Annotated[bool, typer.Option("--end", help="End it now, and cancel what is planned.")] = False,
    note: Note = None,
    as_json: JsonFlag = False,
) -> None:
    """Begin or end maintenance. Nobody is told of these devices' faults until it ends.

    \b
    Examples:
      headend maintenance building=North --for 2h --note "new connectors"
      headend maintenance gate --from "Sat 08:00" --for 4h
      headend maintenance building=North --end
    """
    if end == (duration is not None):
        raise typer.BadParameter("give one of them: maintenance always has an end.", param_hint="--for or --end")
    if end and start is not None:
        raise typer.BadParameter("goes with --for, and not with --end.", param_hint="--from")
    arguments = {key: value for key, value in (("for", duration), ("from", start), ("note", note)) if value is not None}
    send(options, selector, "end_maintenance" if end else "maintenance", arguments, as_json)
