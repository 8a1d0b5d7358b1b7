"""Fits a message to a service: none takes a name or a note for markup or a mention, and none finds it too long."""

import json
import re
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from headend.config.apprise_url import Recipient

if TYPE_CHECKING:
    from apprise import NotifyBase

_LITERAL_FORMATS = {
    **dict.fromkeys(("mailtos", "ntfys", "gotifys", "pover", "jsons", "xmls", "forms"), "text"),
    "tgram": "html",  # Apprise has no plain mode for Telegram, but escapes text for this one
}
"""By scheme, the format in which a service shows every character as it is."""
_MARKUP = re.compile(
    r"""[<>\[\]*~`@|\\]
    | (?<![^\W_])_ | _(?![^\W_])  # within a word it is no emphasis
    | &(?=\#?\w+;) | :(?=[a-z+][\w+-]*:) | (?<!\S)\#(?=\#*\s)  # an entity, an emoji, a heading""",
    re.VERBOSE,
)
_FULL_WIDTH = 0xFEE0
_NTFY_BYTES, _NTFY_JSON_BYTES = 4000, 7500
"""ntfy takes less than 4,096 bytes of text, and Apprise makes an attachment of a request above 8,000."""
_TITLE_EXTRAS = 30
"""Room for a part's number, and for the markup that Apprise puts around a title."""


@dataclass(frozen=True)
class Part:
    title: str
    body: str


def text_options(recipient: Recipient) -> dict[str, str]:
    """The options for the service that is given the parts."""
    literal = _LITERAL_FORMATS.get(recipient.scheme)
    return {"overflow": "split", **({"format": literal} if literal else {})}


def plain_parts(recipient: Recipient, title: str, body: str) -> list[Part]:
    """Apprise can split too, but it counts no bytes, and does not say which parts have arrived."""
    if recipient.scheme not in _LITERAL_FORMATS:
        # Slack, Teams, Discord and others read markup in any format, and share no way to escape it.
        title, body = _with_lookalikes(title), _with_lookalikes(body)
    service = recipient.service(**text_options(recipient))
    room = service.body_maxlen
    if service.title_maxlen <= 0 or service.overflow_amalgamate_title:
        room = max(room - len(title) - _TITLE_EXTRAS, room // 4)

    def fits(text: str) -> bool:
        if recipient.scheme == "ntfys":
            return len(text.encode(errors="replace")) <= _NTFY_BYTES and len(json.dumps(text)) <= _NTFY_JSON_BYTES
        return len(_converted(text, service)) <= room

    bodies = [_converted(each, service) for each in _split(body, fits)]
    if len(bodies) == 1 or recipient.options.get("overflow") == "truncate":
        return [Part(title, bodies[0])]
    return [Part(f"{title} ({number}/{len(bodies)})", each) for number, each in enumerate(bodies, 1)]


def _split(text: str, fits: Callable[[str], bool]) -> list[str]:
    """At the end of a line if it can, or else between words."""
    pieces = []
    text = text.strip()
    while len(text) > 1 and not fits(text):
        longest = 1 + bisect_left(range(2, len(text)), True, key=lambda length: not fits(text[:length]))
        end = next((at for mark in "\n " if (at := text.rfind(mark, longest // 2, longest + 1)) > 0), longest)
        pieces.append(text[:end].rstrip())
        text = text[end:].lstrip()
    return [*pieces, text]


def _converted(text: str, service: "NotifyBase") -> str:
    from apprise import NotifyFormat
    from apprise.conversion import convert_between

    return str(convert_between(NotifyFormat.TEXT, service.notify_format, text))  # type: ignore[no-untyped-call]


def _with_lookalikes(text: str) -> str:
    return _MARKUP.sub(lambda found: chr(ord(found[0]) + _FULL_WIDTH), text)
