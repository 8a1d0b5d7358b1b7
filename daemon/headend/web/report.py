"""The report as a page, with a form for its period and grouping. A refusal is a page with that form too."""

import time
from collections.abc import Awaitable, Callable, Iterable
from datetime import tzinfo
from functools import partial

import anyio
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, Response

from headend.documents import STYLESHEET
from headend.documents.report_form import ReportForm
from headend.support import values
from headend.support.selectors import natural_order
from headend.web.query import Query

STYLESHEET_URL = "report.css"  # the content security policy forbids the inline style that the saved page has


Period = tuple[float | None, float | None]
PageMaker = Callable[[Period, str | None, str, ReportForm], Awaitable[str]]
"""It is given the period, the label to sum by, the stylesheet's address and the form. It raises HTTPException."""


async def report_response(
    request: Request, name: str, zone: tzinfo | None, labels: Iterable[str], make_page: PageMaker
) -> Response:
    """`name` is that of the site or the office."""
    since, until, by = (request.query_params.get(key, "").strip() for key in ("since", "until", "by"))
    labels = sorted(set(labels), key=natural_order)
    form = ReportForm(since, until, values.find(by, labels) or by, labels)
    try:
        query = Query(request, "since", "until", "by")
        first = query.bound("since", zone) if since else None
        last = query.bound("until", zone) if until else None
        if first is not None and first >= min(time.time(), time.time() if last is None else last):
            raise HTTPException(400, "since must be in the past, and before until.")
        return HTMLResponse(await make_page((first, last), query.text("by") or None, STYLESHEET_URL, form))
    except HTTPException as refusal:
        page = await anyio.to_thread.run_sync(partial(_refusal_page, name, zone, form, refusal.detail))
        return HTMLResponse(page, refusal.status_code)


async def report_stylesheet(request: Request) -> Response:
    return FileResponse(STYLESHEET)


def _refusal_page(name: str, zone: tzinfo | None, form: ReportForm, cause: str) -> str:
    from headend.documents.render import render

    content = {"site": name, "form": form, "cause": cause, "now": time.time(), "is_simulated": False}
    return render("report_refused.html", STYLESHEET_URL, zone, **content)
