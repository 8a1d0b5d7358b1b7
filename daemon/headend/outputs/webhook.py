"""Posts each event as it is, as JSON."""

from headend.outputs.http import HttpSender, judge
from headend.support.payloads import Json, to_json


class Webhook(HttpSender):
    async def send(self, event: Json) -> str:
        camera = self.config.cameras.get(event["device"])
        method = self.config.method or "POST"
        content = None if method == "GET" else to_json({**event, "camera": camera} if camera else event).encode()
        headers = {"Content-Type": "application/json"} if content else {}
        async with self.request(method, self.url(), headers, content) as response:
            return judge(response)
