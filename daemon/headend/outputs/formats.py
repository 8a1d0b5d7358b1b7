"""An event as each system takes it. What a rule there matches on holds no free text."""

import re
import unicodedata

from headend.support.payloads import Json, to_json

_ASCII_TEXT = 500
_NO_MARKUP = str.maketrans("<>", "\u2039\u203a")


def webhook(event: Json, camera: str | None) -> bytes:
    return to_json({**event, "camera": camera} if camera else event).encode()


def nx(event: Json, camera: str | None) -> bytes:
    """The brackets keep a keyword from matching part of another, as `lock` would match `unlocked`."""
    body = {
        "source": f"[{'/'.join(filter(None, (event['site'], event['device'])))}]",
        "caption": " ".join(f"[{word}]" for word in (event["event_type"], event["reason"]) if word),
        "description": event["message"].translate(_NO_MARKUP),  # a client may show it as rich text
        "deviceIds": [camera] if camera else [],
        "state": "instant",
    }
    return to_json(body).encode()


def milestone(event: Json, camera: str | None) -> bytes:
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
        "text": re.sub(r"[\0-\x1f\x7f=;]", " ", text)[:_ASCII_TEXT],
    }
    line = "".join(f"{key}={value};" for key, value in fields.items())
    return f"headend;{line}\r\n".encode("ascii", errors="replace")


FORMATS = {"webhook": webhook, "nx": nx, "milestone": milestone}
