"""Reads a request's query. A value that cannot be used is a 400 that names it."""

import re
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import tzinfo

from starlette.exceptions import HTTPException
from starlette.requests import Request

from headend.config.model import Config
from headend.history.times import parse_time
from headend.support import values
from headend.support.errors import Refused
from headend.web.known_devices import KnownDevices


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

    def choices(self, name: str, options: Sequence[str]) -> list[str]:
        with _naming(name):
            return [values.choice(each, options) for each in self.every(name)]

    def selection(self, config: Config) -> list[str] | None:
        """The devices that `select` picks."""
        selector = self.text("select")
        with _naming("select:"):
            return None if selector is None else config.select(selector)

    def devices_of_events(self, known: KnownDevices) -> list[str]:
        """Those that `device`, `select` or `about` names. Empty if none of these is given."""
        if len(given := [name for name in ("device", "select", "about") if name in self._given]) > 1:
            raise HTTPException(400, f"{given[0]} and {given[1]} are both given. Keep one.")
        if (selector := self.text("select")) is not None:
            with _naming("select:"):
                return known.select(selector)
        with _naming(""):
            typed = self.text("about")
            return [known.check(each) for each in self.every("device")] if typed is None else known.find(typed.strip())

    def period(self, zone: tzinfo | None) -> tuple[float, float]:
        """`since` and `until` as wall times. Without them it is the last 24 hours."""
        now = time.time()
        since, until = self._time("since", "24h", now, zone), min(now, self._time("until", "now", now, zone))
        if since >= until:
            raise HTTPException(400, "since must be in the past, and before until.")
        return since, until

    def bound(self, name: str, zone: tzinfo | None) -> float | None:
        """`since` or `until`, where leaving it out means no limit."""
        return self._time(name, "", time.time(), zone) if name in self._given else None

    def _time(self, name: str, default: str, now: float, zone: tzinfo | None) -> float:
        text = self.text(name)
        with _naming(name):
            return parse_time(default if text is None else text, now, is_end=name == "until", zone=zone)


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except Refused as problem:
        raise HTTPException(400, f"{name} {problem}".lstrip()) from None
