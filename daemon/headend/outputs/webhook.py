"""Posts each event as it is, as JSON."""

from headend.outputs.http import HttpSender
from headend.support.payloads import Json


class Webhook(HttpSender):
    async def send(self, event: Json) -> None:
        camera = self.config.cameras.get(event["device"])
        await self.post({**event, "camera": camera} if camera else event)
