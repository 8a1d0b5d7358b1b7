"""The office's JSON API."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import urlencode

import pydantic_core
from sqlalchemy import Connection
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from headend.core.alarm_commands import read_note
from headend.core.commands import Command
from headend.core.site import no_such_device
from headend.office.config import NAME
from headend.office.events import is_identifier
from headend.office.history.events import Stored, Wanted, find_events
from headend.office.service import Office
from headend.office.site import WatchedSite
from headend.office.web import views
from headend.support import limits, values
from headend.support.errors import HeadendError, Refused
from headend.support.payloads import EVENT_TYPES, Json
from headend.web.api import MAX_EVENTS, JsonResponse, read_payload
from headend.web.query import Query

_STATUSES = {"ok": 200, "unknown": 504}


class Api:
    def __init__(self, office: Office) -> None:
        self._office = office

    def routes(self) -> list[Route]:
        return [
            Route("/api/office", self._overview),
            Route("/api/office/do/acknowledge", self._acknowledge_own, methods=["POST"]),
            Route("/api/sites", self._sites, middleware=[Middleware(GZipMiddleware, compresslevel=1)]),
            Route("/api/sites/{site}", self._details),
            Route("/api/sites/{site}/events", self._events),
            Route("/api/sites/{site}/do/{action}", self._command, methods=["POST"]),
            Route("/api/sites/{site}/devices/{id}/do/{action}", self._command, methods=["POST"]),
            Route("/api/sites/{site}/forget", self._forget, methods=["POST"]),
        ]

    async def _overview(self, request: Request) -> Response:
        return JsonResponse(views.overview(self._office, request.state.login))

    async def _sites(self, request: Request) -> Response:
        return JsonResponse(views.rows(self._office))

    async def _details(self, request: Request) -> Response:
        return JsonResponse(views.details(self._office, self._site(request)))

    async def _events(self, request: Request) -> Response:
        """A site that has been forgotten still has its events."""
        query, zone = Query(request, "before", "limit", "device", "type", "since", "until"), self._office.config.zone
        name, devices = request.path_params["site"], query.every("device")
        limit, before = query.whole("limit", 1, MAX_EVENTS) or MAX_EVENTS, _place(query.text("before"))
        if not is_identifier(name):
            raise _no_such_site(name)
        for device in (each for each in devices if not is_identifier(each)):
            raise HTTPException(400, f"device must be a device's id, not {values.quoted(device)}.")
        period = query.bound("since", zone), query.bound("until", zone)
        wanted = Wanted([name], devices, query.choices("type", EVENT_TYPES), *period, before)

        def read(connection: Connection) -> tuple[list[Stored], bytes]:
            found = list(find_events(connection, wanted, limit + 1))
            events = [pydantic_core.from_json(each.text) for each in found[-limit:]]
            return found, pydantic_core.to_json(events, inf_nan_mode="null")  # 1e999 has become Infinity

        with _as_status():
            found, body = await self._office.recorder.read(read)
        if not found and name not in self._office.fleet.sites:
            raise _no_such_site(name)
        response = Response(body, media_type=JsonResponse.media_type)
        if len(found) > limit:
            kept = [each for each in request.query_params.multi_items() if each[0] != "before"]
            older = urlencode([*kept, ("before", "{:.17f}_{}".format(*found[1].place))])
            response.headers["Link"] = f'<?{older}>; rel="next"'
        return response

    async def _command(self, request: Request) -> Response:
        arguments, by = await _read_command(request)
        site, device, action = self._site(request), request.path_params.get("id"), request.path_params["action"]
        if device is not None and site.devices is not None and device not in site.devices:
            raise HTTPException(404, no_such_device(device, site.devices))
        with _as_status():
            result = await self._office.commands.run(site, device, action, arguments, by)
        body = pydantic_core.to_json(result, inf_nan_mode="null")
        return Response(body, _STATUSES.get(result["status"], 422), media_type=JsonResponse.media_type)

    async def _acknowledge_own(self, request: Request) -> Response:
        arguments, by = await _read_command(request)
        with _as_status():
            for key in arguments.keys() - {"note"}:
                raise Refused(f"acknowledge takes no {values.quoted(key)}. It takes by and note.")
            had_effect = self._office.alarms.acknowledge_office(by, read_note(arguments.get("note")))
        warnings = {} if had_effect else {"warnings": ["Nothing is wrong, so there was nothing to acknowledge."]}
        return JsonResponse({"status": "ok", "data": {}, **warnings})

    async def _forget(self, request: Request) -> Response:
        with _as_status():
            await self._office.forget(self._site(request))
        return JsonResponse({"status": "ok", "data": {}})

    def _site(self, request: Request) -> WatchedSite:
        if site := self._office.fleet.sites.get(name := request.path_params["site"]):
            return site
        raise _no_such_site(name)


async def _read_command(request: Request) -> tuple[Json, str]:
    """Its arguments, and who has given it."""
    payload = await read_payload(request)
    command = Command(None, lambda result: None, "http", "do", user=request.state.login.user)
    try:
        command.read(None, payload)
    except Refused as problem:
        raise HTTPException(413 if len(payload) > limits.PAYLOAD_BYTES else 422, str(problem)) from None
    return command.arguments, command.user or NAME


@contextmanager
def _as_status() -> Iterator[None]:
    """What is not the caller's fault is the broker's or the database's."""
    try:
        yield
    except HeadendError as problem:
        raise HTTPException(422 if isinstance(problem, Refused) else 503, str(problem)) from None


def _no_such_site(name: str) -> HTTPException:
    return HTTPException(404, f"The office watches no site {values.quoted(name)}.")


def _place(before: str | None) -> tuple[float, int] | None:
    if before is None:
        return None
    if not (
        (found := re.fullmatch(r"(-?[0-9]{1,12}(?:\.[0-9]{1,30})?)_([0-9]{1,19})", before)) and int(found[2]) < 2**63
    ):
        raise HTTPException(400, f"before must be taken from a Link header, and {values.quoted(before)} was not.")
    return float(found[1]), int(found[2])
