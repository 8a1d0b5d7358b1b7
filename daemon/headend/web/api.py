"""The JSON API. Commands mirror the MQTT topics, and are submitted in the same way."""

import asyncio

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route

from headend.bridges.mqtt.session import Session
from headend.chips.driver import AnyDriver
from headend.core import current
from headend.core.commands import Command
from headend.core.site import Site, no_such_device
from headend.journal.events import EventFilter
from headend.support import limits
from headend.support.payloads import EVENT_TYPES, to_json
from headend.support.wire import Result, failed
from headend.web import views
from headend.web.connections import MAX_CONNECTIONS
from headend.web.history import HistoryReader
from headend.web.known_devices import KnownDevices
from headend.web.query import Query
from headend.web.report import report_response
from headend.web.stream import Stream

MAX_EVENTS = 1000
MAX_STREAMS = MAX_CONNECTIONS // 2  # a stream never ends, and /healthz and /metrics need room too
_LAST_SEQ = 2**63 - 1


class JsonResponse(Response):
    media_type = "application/json"

    def render(self, content: object) -> bytes:
        return to_json(content).encode()


async def error_response(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    return JsonResponse(failed(error.detail), error.status_code, error.headers)


async def read_payload(request: Request) -> bytes:
    """Of one that is too large, only enough to tell that it is."""
    payload = b""
    try:
        async for chunk in request.stream():
            if len(payload := payload + chunk) > limits.PAYLOAD_BYTES:
                break
    except ClientDisconnect:
        raise HTTPException(400, "The payload was cut short.") from None
    return payload


class Api:
    def __init__(self, site: Site, session: Session) -> None:
        self._site, self._session = site, session
        self._history_reader = HistoryReader(site)
        self._streams: set[Stream] = set()

    def routes(self) -> list[Route]:
        commands = ("set", "set/{key}", "do/{action}")
        return [
            Route("/api/site", self._overview),
            Route("/api/devices", self._devices),
            Route("/api/devices/{id}", self._device),
            Route("/api/devices/{id}/history", self._history),
            *(Route(f"/api/devices/{{id}}/{path}", self._command, methods=["POST"]) for path in commands),
            Route("/api/do/{action}", self._command, methods=["POST"]),
            Route("/api/incidents", self._incidents),
            Route("/api/events", self._events),
            Route("/api/report", self._report),
            Route("/api/stream", self._stream),
            Route("/report", self._report_page),
        ]

    async def _overview(self, request: Request) -> Response:
        return JsonResponse(views.overview(self._site, self._session, request.state.login))

    async def _incidents(self, request: Request) -> Response:
        return JsonResponse(current.incidents(self._site.message_bus))

    async def _devices(self, request: Request) -> Response:
        # Other keys are let through, as a client may add one to get past a cache.
        chosen = set(Query(request, "select", *request.query_params).selection(self._site.config) or ())
        return JsonResponse([each for each in views.devices(self._site) if not chosen or each["id"] in chosen])

    async def _device(self, request: Request) -> Response:
        return JsonResponse(views.details(self._site, self._driver(request.path_params["id"])))

    async def _history(self, request: Request) -> Response:
        driver, period = (
            self._driver(request.path_params["id"]),
            Query(request, "since", "until").period(self._site.config.zone),
        )
        return JsonResponse(await self._history_reader.history(driver.config.id, driver.watches_link, *period))

    async def _report(self, request: Request) -> Response:
        query = Query(request, "since", "until", "select")
        chosen, drivers = query.selection(self._site.config), current.drivers(self._site.message_bus)
        links = [device for device in chosen or drivers if device in drivers and drivers[device].watches_link]
        return JsonResponse(
            await self._history_reader.report(links, chosen is None, *query.period(self._site.config.zone))
        )

    async def _report_page(self, request: Request) -> Response:
        config = self._site.config
        labels = (key for each in config.attributes().values() for key in each)
        return await report_response(request, config.site, config.zone, labels, self._history_reader.report_page)

    async def _events(self, request: Request) -> Response:
        query = Query(request, "after", "before", "limit", "device", "select", "about", "type", "since", "until")
        after, limit = query.whole("after", 0, _LAST_SEQ), query.whole("limit", 1, MAX_EVENTS) or MAX_EVENTS
        devices, with_incidents = query.devices_of_events(KnownDevices(self._site)), bool(query.text("about"))
        before = query.whole("before", 1, _LAST_SEQ) or _LAST_SEQ
        wanted = EventFilter(devices, query.choices("type", EVENT_TYPES), after or 0, before, (), with_incidents)
        texts = await self._history_reader.events(
            wanted,
            limit,
            after is None,
            query.bound("since", self._site.config.zone),
            query.bound("until", self._site.config.zone),
        )
        return Response(f"[{', '.join(texts)}]", media_type=JsonResponse.media_type)

    async def _stream(self, request: Request) -> Response:
        if len(self._streams) >= MAX_STREAMS:
            raise HTTPException(503, f"Too many live streams: the limit is {MAX_STREAMS}.")
        if request.method == "HEAD":
            return Response(media_type="text/event-stream")
        return Stream(self._site, self._session, request.state.login, self._streams)

    async def _command(self, request: Request) -> Response:
        site, path, payload = self._site, request.path_params, await read_payload(request)
        results: asyncio.Queue[Result] = asyncio.Queue()  # unlike a future, it takes a result that nobody awaits
        command = Command(path.get("id"), results.put_nowait, "http", path.get("action"), user=request.state.login.user)
        site.submit(command, path.get("key"), payload)
        causes = {
            413: len(payload) > limits.PAYLOAD_BYTES,
            403: site.config.read_only,
            404: "id" in path and path["id"] not in site.config.devices,
        }
        result = await results.get()
        failure = next((status for status, applies in causes.items() if applies), 422)
        return JsonResponse(result, 200 if result["status"] == "ok" else failure)

    def _driver(self, device: str) -> AnyDriver:
        drivers = current.drivers(self._site.message_bus)
        if device not in drivers:
            raise HTTPException(404, no_such_device(device, drivers))
        return drivers[device]
