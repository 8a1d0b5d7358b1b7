"""The fleet's report as a page. It is made in a thread, and only one at a time, as it competes with the alerts."""

import threading

import anyio
from sqlalchemy import Connection
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from headend.documents.report_form import ReportForm
from headend.office.config import NAME
from headend.office.documents import fleet_page
from headend.office.history.report import check_label, known_sites, label_keys, read_fleet_report
from headend.office.service import Office
from headend.support.errors import HeadendError, Refused
from headend.web.report import Period, report_response

_TOO_LONG = "A report is taking too long. Try a shorter period in a minute, or run `headend office report`."


class ReportPage:
    def __init__(self, office: Office) -> None:
        self._office, self._turn = office, anyio.Lock()
        self._working = threading.Lock()
        """A thread goes on after its request has given up."""

    async def answer(self, request: Request) -> Response:
        config = self._office.config
        return await report_response(request, NAME, config.zone, label_keys(config), self._make)

    async def _make(self, period: Period, by: str | None, stylesheet_url: str, form: ReportForm) -> str:
        config = self._office.config

        def read(connection: Connection) -> str:
            with self._working:
                real = known_sites(connection, simulated=False)
                sites = real or known_sites(connection, simulated=True)
                report = read_fleet_report(connection, config, sites, period, by, simulated=bool(sites and not real))
                return fleet_page(report, stylesheet_url, form)

        try:
            if by:
                check_label(config, by)
            async with self._turn:
                if self._working.locked():
                    raise HeadendError(_TOO_LONG)
                return await self._office.recorder.read(read)
        except Refused as problem:
            raise HTTPException(400, str(problem)) from None
        except HeadendError as problem:
            raise HTTPException(503, _TOO_LONG if self._working.locked() else str(problem)) from None
