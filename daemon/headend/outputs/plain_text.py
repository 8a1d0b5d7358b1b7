"""Hands Apprise a message so that no service takes a name or a note in it for markup or a mention."""

import re
from typing import TYPE_CHECKING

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


def send_as_plain_text(service: "NotifyBase", title: str, body: str, kind: str) -> bool:
    """It calls the service itself, so that no `optional` or `retry` in the URL hides a failure or repeats a try."""
    from apprise import NotifyFormat, NotifyType, OverflowMode
    from apprise.conversion import convert_between

    if literal := _LITERAL_FORMATS.get(str(service.secure_protocol)):
        service.notify_format = NotifyFormat(literal)
    else:  # Slack, Teams, Discord and others read markup in any format, and share no way to escape it
        title, body = _with_lookalikes(title), _with_lookalikes(body)
    if service.overflow_mode == OverflowMode.UPSTREAM:  # a message that is too long would be refused for ever
        service.overflow_mode = OverflowMode.SPLIT
    body = convert_between(NotifyFormat.TEXT, service.notify_format, body)  # type: ignore[no-untyped-call]
    return service.notify(body=body, title=title, notify_type=NotifyType(kind), body_format=NotifyFormat.TEXT)


def _with_lookalikes(text: str) -> str:
    return _MARKUP.sub(lambda found: chr(ord(found[0]) + _FULL_WIDTH), text)
