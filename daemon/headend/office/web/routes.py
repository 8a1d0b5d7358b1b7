"""What the office serves where. Every endpoint is `async`: a plain function would run in another thread."""

import socket
from pathlib import Path

import anyio
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from headend.office.config import NAME
from headend.office.service import Office
from headend.office.web.api import Api
from headend.office.web.metrics import Snapshot
from headend.office.web.report import ReportPage
from headend.web.api import error_response
from headend.web.metrics import CONTENT_TYPE
from headend.web.report import report_stylesheet
from headend.web.server import serve

STATIC = Path(__file__).with_name("static")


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

    async def dashboard(request: Request) -> Response:
        return FileResponse(STATIC / "index.html")

    static = StaticFiles(directory=STATIC, packages=[("headend.web", "static")])  # the office's own come first
    routes = [
        Route("/healthz", healthz),
        Route("/metrics", metrics),
        Route("/", dashboard),
        Route("/report", ReportPage(office).answer),
        Route("/report.css", report_stylesheet),
        Mount("/static", static),
        *Api(office).routes(),
    ]
    return Starlette(routes=routes, exception_handlers={HTTPException: error_response})
