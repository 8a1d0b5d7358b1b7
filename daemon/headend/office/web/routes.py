"""What the office serves where."""

import socket

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from headend.office.config import NAME
from headend.office.history.events import Wanted, find_events
from headend.office.service import Office
from headend.office.web import views
from headend.web.api import JsonResponse, error_response
from headend.web.server import serve


async def run(office: Office, listener: socket.socket) -> None:
    async def sites(request: Request) -> Response:
        return JsonResponse(views.rows(office))

    async def events(request: Request) -> Response:
        wanted = Wanted([request.path_params["site"]])
        texts = await office.recorder.read(
            lambda connection: [each.text for each in find_events(connection, wanted, 1000)]
        )
        return Response(f"[{', '.join(texts)}]", media_type=JsonResponse.media_type)

    routes = [Route("/api/sites", sites), Route("/api/sites/{site}/events", events)]
    app = Starlette(routes=routes, exception_handlers={HTTPException: error_response})
    if http := office.config.http:
        await serve(app, http, listener, office.journal.folder, NAME, lambda: office.config)
