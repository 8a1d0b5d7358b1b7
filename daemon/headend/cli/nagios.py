"""`headend nagios`."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from headend.cli.common import Version
from headend.cli.remote import MaxAge, RemoteOptions, oldest_summary, run_client, with_remote_options
from headend.support.errors import HeadendError

if TYPE_CHECKING:
    from headend.client.verdict import Verdict


class PluginCommand(TyperCommand):
    """Whatever goes wrong is UNKNOWN. The usual 2 of a usage error would be CRITICAL, and the 1 of a crash WARNING."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        with _failing_as_unknown():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with _failing_as_unknown():
            return super().invoke(ctx)


@with_remote_options
def nagios(
    options: RemoteOptions,
    device: Annotated[
        str | None, typer.Argument(metavar="DEVICE", help="An id or a selector, else the whole site.")
    ] = None,
    max_age: MaxAge = "300",
    verbose: Annotated[
        int, typer.Option("--verbose", "-v", count=True, help="For a site, add a line for each device.")
    ] = 0,
    version: Version = False,
) -> None:
    """Check a site or a device, as a Nagios or Icinga plug-in.

    It exits with 0 for OK, 1 for WARNING, 2 for CRITICAL and 3 for UNKNOWN.

    \b
    Examples:
      headend nagios --config /etc/headend/headend.toml
      headend nagios gate --host broker.example --site depot
    """
    from headend.client.verdict import judge, judge_each
    from headend.client.view import open_view

    oldest = oldest_summary(max_age)
    remote = options.resolve()

    async def check() -> int:
        try:
            async with open_view(remote) as view:
                site = view.sites[str(remote.site)]
                verdict = judge(site, device, oldest)
                details = judge_each(site, oldest) if verbose and device is None else []
        except HeadendError as error:
            return _show(_unknown(error))
        return _show(verdict, details)

    run_client(check)


@contextmanager
def _failing_as_unknown() -> Iterator[None]:
    try:
        yield
    except typer.Exit:
        raise
    except Exception as error:
        raise typer.Exit(_show(_unknown(error))) from None


def _unknown(error: Exception) -> "Verdict":
    from headend.client.verdict import Status, Verdict

    if hasattr(error, "format_message"):  # typer exports no common class for its usage errors
        return Verdict(Status.UNKNOWN, error.format_message())
    return Verdict(Status.UNKNOWN, str(error) if isinstance(error, HeadendError) else f"The check crashed: {error!r}")


def _show(verdict: "Verdict", details: Iterable["Verdict"] = ()) -> int:
    lines = (verdict.line(), *(f"{each.status.name}: {each.safe_text}" for each in details))
    sys.stdout.buffer.write("".join(f"{line}\n" for line in lines).encode())  # a plug-in often runs with no locale
    return verdict.status
