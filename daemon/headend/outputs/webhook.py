"""Posts each event as it is, as JSON."""

from headend.outputs.http import HttpSender, judge
from headend.support.payloads import Json


class Webhook(HttpSender):
    async def send(self, event: Json) -> str:
        camera = self.config.cameras.get(event["device"])
        async with self.post(self.url(), {**event, "camera": camera} if camera else event) as response:
            return judge(response)
