"""`headend demo`."""

from typing import Annotated

import typer


def demo(
    port: Annotated[
        int, typer.Option(min=1, max=65535, help="The embedded broker's port. If it is taken, a free one is used.")
    ] = 1883,
    http_port: Annotated[
        int, typer.Option(min=1, max=65535, help="The dashboard's port. If it is taken, a free one is used.")
    ] = 8480,
    seed: Annotated[int | None, typer.Option(help="Repeat the same run of faults.")] = None,
) -> None:
    """Run a simulated site with its dashboard, in which cables get cut and chips fail.

    It needs no hardware and no broker, and leaves nothing behind.
    """
    from headend.cli.process import STOP_SIGNALS, run_process
    from headend.demo.show import show

    run_process(lambda: show(port, http_port, seed, STOP_SIGNALS), "error")
