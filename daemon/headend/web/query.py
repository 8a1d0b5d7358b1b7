"""Reads a request's query. A value that cannot be used is a 400 that names it."""

import re
import time

from starlette.exceptions import HTTPException
from starlette.requests import Request

from headend.history.times import parse_time
from headend.support import values
from headend.support.errors import Refused


class Query:
    def __init__(self, request: Request, *known: str) -> None:
        self._given = request.query_params
        for name in self._given:
            if name not in known:
                raise HTTPException(400, f"This path takes {', '.join(known)}, not {values.quoted(name)}.")

    def every(self, name: str) -> list[str]:
        return self._given.getlist(name)

    def text(self, name: str) -> str | None:
        if len(self.every(name)) > 1:
            raise HTTPException(400, f"{name} is given twice.")
        return self._given.get(name)

    def whole(self, name: str, low: int, high: int) -> int | None:
        if (text := self.text(name)) is None:
            return None
        if not (re.fullmatch(r"[0-9]{1,20}", text) and low <= int(text) <= high):
            raise HTTPException(400, f"{name} must be a whole number from {low} to {high}, not {values.quoted(text)}.")
        return int(text)

    def period(self) -> tuple[float, float]:
        """`since` and `until` as wall times. Without them it is the last 24 hours."""
        now = time.time()
        since, until = self._time("since", "24h", now), min(now, self._time("until", "now", now))
        if since >= until:
            raise HTTPException(400, "since must be in the past, and before until.")
        return since, until

    def _time(self, name: str, default: str, now: float) -> float:
        text = self.text(name)
        try:
            return parse_time(default if text is None else text, now, is_end=name == "until")
        except Refused as problem:
            raise HTTPException(400, f"{name} {problem}") from None
