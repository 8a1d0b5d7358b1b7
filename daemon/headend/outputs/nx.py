"""Nx Witness's generic events. What a rule there matches on holds no free text."""

from headend.outputs.http import HttpSender
from headend.support.payloads import Json

EVENTS_PATH = "/rest/v4/events/generic"
_NO_MARKUP = str.maketrans("<>", "\u2039\u203a")


class Nx(HttpSender):
    async def send(self, event: Json) -> None:
        """The brackets keep a keyword from matching part of another, as `lock` would match `unlocked`."""
        camera = self.config.cameras.get(event["device"])
        body = {
            "source": f"[{'/'.join(filter(None, (event['site'], event['device'])))}]",
            "caption": " ".join(f"[{word}]" for word in (event["event_type"], event["reason"]) if word),
            "description": event["message"].translate(_NO_MARKUP),  # a client may show it as rich text
            "deviceIds": [camera] if camera else [],
            "state": "instant",
        }
        await self.post(body, EVENTS_PATH)
