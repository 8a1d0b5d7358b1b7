"""What the office serves where. Every endpoint is `async`: a plain function would run in another thread."""

import socket

import anyio
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from headend.office.config import NAME
from headend.office.service import Office
from headend.office.web.api import Api
from headend.office.web.metrics import Snapshot
from headend.web.api import error_response
from headend.web.metrics import CONTENT_TYPE
from headend.web.server import serve


async def run(office: Office, listener: socket.socket) -> None:
    if http := office.config.http:
        await serve(application(office), http, listener, office.journal.folder, NAME, lambda: office.config)


def application(office: Office) -> Starlette:
    scraping = anyio.Lock()

    async def healthz(request: Request) -> Response:
        return PlainTextResponse("ok\n") if office.is_alive() else PlainTextResponse("The office is stuck.\n", 503)

    async def metrics(request: Request) -> Response:
        async with scraping:
            body = await anyio.to_thread.run_sync(Snapshot(office).format, abandon_on_cancel=True)
        return Response(body, media_type=CONTENT_TYPE)

    routes = [Route("/healthz", healthz), Route("/metrics", metrics), *Api(office).routes()]
    return Starlette(routes=routes, exception_handlers={HTTPException: error_response})
