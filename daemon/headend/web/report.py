"""The report as a page, with a form for its period and grouping. A refusal is a page with that form too."""

import time
from functools import partial

import anyio
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response

from headend.config.model import Config
from headend.documents.report_form import ReportForm
from headend.support import values
from headend.support.selectors import natural_order
from headend.web.history import HistoryReader
from headend.web.query import Query

STYLESHEET_URL = "report.css"  # the content security policy forbids the inline style that the saved page has


async def report_response(request: Request, config: Config, history: HistoryReader) -> Response:
    since, until, by = (request.query_params.get(name, "").strip() for name in ("since", "until", "by"))
    labels = sorted({key for each in config.attributes().values() for key in each}, key=natural_order)
    form = ReportForm(since, until, values.find(by, labels) or by, labels)
    try:
        query = Query(request, "since", "until", "by")
        first = query.bound("since", config.zone) if since else None
        last = query.bound("until", config.zone) if until else None
        if first is not None and first >= min(time.time(), time.time() if last is None else last):
            raise HTTPException(400, "since must be in the past, and before until.")
        return HTMLResponse(await history.report_page((first, last), query.text("by") or None, STYLESHEET_URL, form))
    except HTTPException as refusal:
        page = await anyio.to_thread.run_sync(partial(_refusal_page, config, form, refusal.detail))
        return HTMLResponse(page, refusal.status_code)


def _refusal_page(config: Config, form: ReportForm, cause: str) -> str:
    from headend.documents.render import render

    content = {"site": config.site, "form": form, "cause": cause, "now": time.time(), "is_simulated": False}
    return render("report_refused.html", STYLESHEET_URL, config.zone, **content)
