"""The live stream, as server-sent events. States are merged while a client is slow, so nothing piles up for it."""

import anyio
from starlette.responses import StreamingResponse
from starlette.types import Send

from headend.bridges.mqtt.session import Session
from headend.core.messages import DeviceState, Incidents, Inventory, Message, SiteAlarms
from headend.core.site import Site
from headend.support.payloads import to_json
from headend.web import views
from headend.web.token import Login

HEARTBEAT = 1.0
MIN_INTERVAL = 0.1  # at most ten messages a second
# For nginx, for proxies in general, and for Caddy 2.6, whose `encode` breaks a stream unless it names an encoding.
_UNBUFFERED = {"X-Accel-Buffering": "no", "Cache-Control": "no-store, no-transform", "Content-Encoding": "identity"}


class Stream(StreamingResponse):
    def __init__(self, site: Site, session: Session, login: Login, open_streams: set["Stream"]) -> None:
        """It is among `open_streams` for as long as it runs."""
        super().__init__((), media_type="text/event-stream", headers=_UNBUFFERED)
        self._site, self._session, self._login, self._open_streams = site, session, login, open_streams

    async def stream_response(self, send: Send) -> None:
        self._open_streams.add(self)
        try:
            await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
            with self._site.message_bus.subscribe(DeviceState, Incidents, Inventory, SiteAlarms) as subscription:
                batch = subscription.take()
                while True:
                    await send({"type": "http.response.body", "body": self._encode(batch), "more_body": True})
                    await anyio.sleep(MIN_INTERVAL)
                    batch = []
                    with anyio.move_on_after(HEARTBEAT - MIN_INTERVAL):
                        batch = await anext(subscription)
        finally:
            self._open_streams.discard(self)

    def _encode(self, batch: list[Message]) -> bytes:
        updates: dict[str, object] = {"site": views.overview(self._site, self._session, self._login)}
        if any(isinstance(message, Inventory) for message in batch):
            updates["devices"] = views.devices(self._site)
        elif states := [message for message in batch if isinstance(message, DeviceState)]:
            updates["states"] = [{"id": state.device, **views.condition(state)} for state in states]
        return "".join(f"event: {name}\ndata: {to_json(data)}\n\n" for name, data in updates.items()).encode()
