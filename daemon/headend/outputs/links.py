"""The link from a message to its problem on the dashboard."""

import re
from urllib.parse import quote

from headend.support.payloads import Json


def with_link(event: Json, dashboard_url: str | None, is_for_people: bool) -> Json:
    if dashboard_url is None:
        return event
    if event["device"]:
        place = f"#device/{event['device']}"
    elif event["reason"] == "incident":
        place = f"#incident/{quote(event['subject'], safe='')}"
    elif event["event_type"] in ("error", "clear") and event["reason"] != "summary":
        place = "#alarm/" + quote("/".join(filter(None, (event["reason"], event.get("subject")))), safe="")
    else:
        place = ""
    url = re.sub(r"~|(?<![^\W_])_|_(?![^\W_])", lambda sign: f"%{ord(sign[0]):X}", dashboard_url + place)  # no markup
    return {**event, "url": url} | ({"message": f"{event['message']}\n{url}"} if is_for_people else {})
