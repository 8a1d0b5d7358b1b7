"""The link from a message to its problem on the dashboard."""

import re
from collections.abc import Callable
from urllib.parse import quote

from headend.support.payloads import Json

_MARKUP = re.compile(r"~|(?<![^\W_])_|_(?![^\W_])")


def place_of(event: Json) -> str:
    if event["device"]:
        return f"#device/{event['device']}"
    if event["reason"] == "incident":
        return f"#incident/{quote(event['subject'], safe='')}"
    if event["event_type"] in ("error", "clear") and event["reason"] != "summary":
        return "#alarm/" + quote("/".join(filter(None, (event["reason"], event.get("subject")))), safe="")
    return ""


def with_link(event: Json, dashboard_url: str | None, place: Callable[[Json], str], is_for_people: bool) -> Json:
    if dashboard_url is None:
        return event
    url = _MARKUP.sub(lambda sign: f"%{ord(sign[0]):X}", dashboard_url + place(event))
    return {**event, "url": url} | ({"message": f"{event['message']}\n{url}"} if is_for_people else {})
