"""Sends a line of ASCII, for the types of output that speak plain TCP."""

import re
import unicodedata

import anyio

from headend.config.outputs import OutputConfig
from headend.outputs.sender import TryAgain, explain


async def send_line(config: OutputConfig, line: str, *, has_echo: bool) -> str:
    """An echo or an orderly close is the only receipt there is."""
    assert config.host and config.port
    try:
        async with await anyio.connect_tcp(config.host, config.port) as stream:
            await stream.send(line.encode("ascii", errors="replace"))
            await stream.send_eof()
            async for _ in stream:
                if has_echo:
                    return "a reply"
    except (OSError, anyio.BrokenResourceError) as error:
        raise TryAgain(explain(error)) from None
    return "an orderly close, which is all that this protocol gives"


def field_text(text: str, separators: str) -> str:
    """Without accents, line ends and these separators, so that a name cannot pass for a field."""
    plain = "".join(letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    return re.sub(rf"[\0-\x1f\x7f{re.escape(separators)}]", " ", plain)
