"""`headend demo`."""

from pathlib import Path
from typing import Annotated

import typer

from headend.cli.common import UnusedConfig


def demo(
    host: Annotated[
        str | None, typer.Option("--host", "-H", metavar="NAME", help="Use this broker, not an embedded one.")
    ] = None,
    username: Annotated[str | None, typer.Option(metavar="NAME", help="The login for --host.")] = None,
    password_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Holds its password, else $HEADEND_MQTT_PASSWORD does.")
    ] = None,
    tls: Annotated[bool, typer.Option("--tls", help="Connect to --host with TLS.")] = False,
    port: Annotated[
        int | None,
        typer.Option(min=1, max=65535, help="The broker's port, else 1883. An embedded broker finds a free one."),
    ] = None,
    http_port: Annotated[
        int, typer.Option(min=1, max=65535, help="The dashboard's port. If it is taken, a free one is used.")
    ] = 8480,
    seed: Annotated[int | None, typer.Option(help="Repeat the same run of faults.")] = None,
    config: UnusedConfig = None,
) -> None:
    """Run a simulated site with its dashboard, in which cables get cut and chips fail.

    It needs no hardware and no broker, and leaves nothing behind. To see it in Home Assistant, give that one's broker
    as --host.
    """
    from headend.cli.process import STOP_SIGNALS, run_process
    from headend.demo.show import show

    if host is None and (username or password_file or tls):
        raise typer.BadParameter("is needed for a login or TLS.", param_hint="--host")
    given = {"host": host, "port": port, "username": username, "password_file": password_file, "tls": tls}
    mqtt = {key: value for key, value in given.items() if value not in (None, False)}
    run_process(lambda: show(mqtt, http_port, seed, STOP_SIGNALS), "error")
