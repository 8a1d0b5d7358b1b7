"""Milestone's generic events: one line of ASCII for each TCP connection."""

import re
import unicodedata
from contextlib import suppress

import anyio

from headend.config.outputs import OutputConfig
from headend.outputs.sender import TryAgain, explain
from headend.support.payloads import Json

_LONGEST_TEXT = 500


class Milestone:
    def __init__(self, name: str, config: OutputConfig) -> None:
        assert config.host and config.port
        self._address, self._cameras = (config.host, config.port), config.cameras

    async def send(self, event: Json) -> None:
        try:
            async with await anyio.connect_tcp(*self._address) as stream:
                await stream.send(event_line(event, self._cameras.get(event["device"])))
                await stream.send_eof()
                with suppress(anyio.EndOfStream):  # an echo or an orderly close is the only receipt there is
                    await stream.receive()
        except (OSError, anyio.BrokenResourceError) as error:
            raise TryAgain(explain(error)) from None


def event_line(event: Json, camera: str | None) -> bytes:
    """The text loses its `=` and `;`, so no name can pass for a field."""
    text = unicodedata.normalize("NFKD", event["message"])
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    fields = {
        "site": event["site"],
        "camera": camera or event["device"] or "",
        "event": event["event_type"],
        "reason": event["reason"] or "",
        "time": event["time"],
        "id": event["id"],
        "text": re.sub(r"[\0-\x1f\x7f=;]", " ", text)[:_LONGEST_TEXT],
    }
    line = "".join(f"{key}={value};" for key, value in fields.items())
    return f"headend;{line}\r\n".encode("ascii", errors="replace")
