"""What a demo prints."""

import os
import signal
import time

import anyio
from rich.console import Console
from rich.text import Text

from headend.core.site import Site
from headend.documents.terminal import EVENT_COLOURS
from headend.journal.events import Event

_STYLES = EVENT_COLOURS | {"loss": "bold red"}


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """The reader has gone, as with `| head`. rich would exit from its thread, with the daemon half stopped."""
        self.quiet = True
        os.kill(os.getpid(), signal.SIGTERM)


class Screen:
    def __init__(self) -> None:
        self._console = _Console(highlight=False, markup=False, soft_wrap=True)

    async def print(self, text: Text) -> None:
        await anyio.to_thread.run_sync(self._console.print, text, abandon_on_cancel=True)  # a terminal can be paused

    async def print_fault(self, selector: str, description: str) -> None:
        await self.print(Text(f"{time.strftime('%H:%M:%S')}  {selector:<13}({description})", "dim italic"))

    async def print_events(self, site: Site) -> None:
        """Until it is cancelled."""
        outbox = site.journal.outboxes.get("terminal", from_start=True)
        while True:
            for event in await outbox.next():
                await self.print(_line(event))
                outbox.acknowledge(event.seq)


def _line(event: Event) -> Text:
    payload = event.payload
    what = f"{payload['event_type']} {payload['reason'] or ''}"
    return Text.assemble(
        (time.strftime("%H:%M:%S  "), "dim"),
        f"{event.device or 'site':<13}",
        (f"{what:<21}", _STYLES[payload["event_type"]]),
        payload["message"],
        ("" if payload.get("in_service", True) else " (out of service, so nobody is told)", "dim"),
    )
