"""What is served where. Every endpoint is `async`: a plain function would read the site from another thread."""

import socket

import anyio
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from headend.bridges.mqtt.session import Session
from headend.bridges.watchdog import is_alive
from headend.core.site import Site
from headend.web.api import Api, error_response
from headend.web.metrics import CONTENT_TYPE, Snapshot
from headend.web.output_tests import OutputTests
from headend.web.report import report_stylesheet
from headend.web.server import serve
from headend.web.sign_in import STATIC
from headend.web.walk import walk_routes


async def run(site: Site, session: Session, listener: socket.socket) -> None:
    if http := site.config.http:
        await serve(
            application(site, session), http, listener, site.journal.folder, site.config.site, lambda: site.config
        )


def application(site: Site, session: Session) -> Starlette:
    scraping = anyio.Lock()  # one at a time, as each formatting thread competes with the buses for the interpreter

    async def healthz(request: Request) -> Response:
        if is_alive(site):
            return PlainTextResponse("ok\n")
        return PlainTextResponse("The supervisor has stopped.\n", 503)

    async def metrics(request: Request) -> Response:
        async with scraping:
            if await request.is_disconnected():
                return Response(status_code=503)
            body = await anyio.to_thread.run_sync(Snapshot(site, session).format, abandon_on_cancel=True)
        return Response(body, media_type=CONTENT_TYPE)

    async def dashboard(request: Request) -> Response:
        return FileResponse(STATIC / "index.html")

    routes = [
        Route("/healthz", healthz),
        Route("/metrics", metrics),
        Route("/", dashboard),
        Route("/report.css", report_stylesheet),
        Mount("/static", StaticFiles(directory=STATIC)),
        Route("/api/outputs/{name}/test", OutputTests(site).send, methods=["POST"]),
        *walk_routes(site, STATIC),
        *Api(site, session).routes(),
    ]
    return Starlette(routes=routes, exception_handlers={HTTPException: error_response})
