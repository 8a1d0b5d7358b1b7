"""Asks each site for the next page of its journal: at once while it is behind, and otherwise now and then."""

import math
import secrets
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

import anyio

from headend.journal.runs import LIVENESS_INTERVAL
from headend.office import limits
from headend.office.broker import Broker
from headend.office.events import SiteEvent
from headend.office.fleet import Fleet, News
from headend.office.history.page import Page, rows_of
from headend.office.history.recorder import RETRY_INTERVAL, Recorder
from headend.office.history.rows import Batch, fact_row, read_facts
from headend.office.site import WatchedSite
from headend.support.errors import HeadendError
from headend.support.limits import PAGE_EVENTS
from headend.support.log import log
from headend.support.payloads import to_json
from headend.support.wakeup import Wakeup
from headend.support.wording import plain

AT_ONCE = 8
"""Requests that are on their way. One that takes longer than QUICK is not counted."""
FIRST_EVENTS, QUICK, TIMEOUT = 16, 1.0, 15.0
"""Pages grow for as long as they come quickly, so that on a slow line none holds up an alarm for long."""
INTERVAL = 0.25
AFTER_CHANGE = 1.5
"""A site has written everything about a change by then."""
EARLY_REQUESTS = 10, 1 / 60
"""At once, and then each second, so that a site at which something is always changing is asked once a minute."""


class Cursor(NamedTuple):
    run: str | None = None
    began: float = 0
    """The start of the stretch that ends at `clock`."""
    clock: float = 0


@dataclass(eq=False)
class _Progress:
    site: WatchedSite
    due: float = 0
    is_changed: bool = False
    events: int = FIRST_EVENTS
    request: str | None = None
    asked_at: float = -math.inf
    failures: int = 0
    state: str = "catching_up"
    early: limits.Budget = field(default_factory=lambda: limits.Budget(*EARLY_REQUESTS))


class CatchUp:
    def __init__(
        self,
        fleet: Fleet,
        broker: Broker,
        recorder: Recorder,
        on_events: Callable[[WatchedSite, Iterable[SiteEvent]], None],
    ) -> None:
        self._fleet, self._broker, self._recorder, self._on_events = fleet, broker, recorder, on_events
        self._progress: dict[str, _Progress] = {}
        self._cursors: dict[str, Cursor] = {}
        self._due, self._asked, self._looked_at = deque[_Progress](), list[_Progress](), -math.inf
        self._wakeup = Wakeup()

    def state(self, site: WatchedSite) -> str:
        """`current`, `catching_up`, `no_answer`, or `live_only` for a site that cannot be asked."""
        if site.is_released_before_office or (site.has_old_bridge and self._of(site).state != "current"):
            return "live_only"
        return self._of(site).state

    def take(self, news: News) -> None:
        progress = self._of(news.site)
        if news.leaf in ("event", "state") and news.is_live:
            progress.is_changed = True
        elif news.leaf in ("status", "bridge") and news.payload in (b"online", b"1"):
            progress.due, progress.request, progress.failures = 0, None, 0
        elif news.leaf == "history" and progress.request and _id_of(news.value) == progress.request:
            self._take_page(progress, news.value)

    async def run(self) -> None:
        while True:
            try:
                stored = await self._recorder.read(lambda connection: read_facts(connection, "cursor"))
            except HeadendError:  # the recorder reports it
                await anyio.sleep(RETRY_INTERVAL)
                continue
            self._cursors = {key: Cursor(*cursor) for key, cursor in stored.items()}
            while self._recorder.is_reachable:
                if self._fleet.is_current and not self._recorder.is_busy:
                    self._ask_those_due(time.monotonic())
                await self._wakeup.wait(time.monotonic() + INTERVAL)
            while self._recorder.is_busy:  # it may come back as an older copy, so the cursors are read again
                await self._wakeup.wait(time.monotonic() + INTERVAL)

    def _of(self, site: WatchedSite) -> _Progress:
        if (progress := self._progress.get(site.name)) is None or progress.site is not site:
            progress = self._progress[site.name] = _Progress(site)
        return progress

    def _ask_those_due(self, now: float) -> None:
        if now >= self._looked_at + INTERVAL:
            self._due, self._looked_at = deque(self._find_those_due(now)), now
        self._asked = [each for each in self._asked if each.request and now < each.asked_at + QUICK]
        while self._due and len(self._asked) < AT_ONCE:
            if not (progress := self._due.popleft()).request:
                self._asked.append(progress)
                self._ask(progress, now)

    def _find_those_due(self, now: float) -> list[_Progress]:
        due = []
        for progress in map(self._of, self._fleet):
            if progress.request and now > progress.asked_at + TIMEOUT:
                self._fail(progress, "it does not answer. Check its bridge file and the broker's ACL")
            elif progress.request:
                continue
            elif progress.is_changed and not progress.failures and progress.early.take(1, now):
                progress.due, progress.is_changed = min(progress.due, now + AFTER_CHANGE), False
            elif progress.due <= now and _can_be_asked(progress.site, now):
                due.append(progress)
        return sorted(due, key=attrgetter("asked_at"))

    def _ask(self, progress: _Progress, now: float) -> None:
        cursor = self._cursors.get(progress.site.history_key, Cursor())
        progress.request, progress.asked_at = secrets.token_hex(8), now
        request = {"id": progress.request, "run": cursor.run, "clock": cursor.clock, "events": progress.events}
        self._broker.send(
            progress.site.name, "history_request", to_json(request), lambda cause: self._fail(progress, cause)
        )

    def _take_page(self, progress: _Progress, parsed: object) -> None:
        site, now, key = progress.site, time.monotonic(), progress.site.history_key
        rows: Batch = defaultdict(list)
        try:
            page, cursor = Page.model_validate(parsed), self._cursors.get(key, Cursor())
            if page.error or page.simulated != site.view.is_simulated:
                self._fail(progress, plain(page.error or "it has just become a simulation, or ceased to be one")[:300])
                return
            began = cursor.began if (page.run, page.began) == (cursor.run, cursor.clock) else page.began
            events = rows_of(page, site.name, key, began, rows)
        except ValueError as error:
            self._fleet.refuse(site, "history", error)
            self._fail(progress, "its answer was refused")
            return
        if page.run:
            self._cursors[key] = Cursor(page.run, began, page.ended)
            rows["facts"].append(fact_row(key, "cursor", to_json(self._cursors[key])))
        for name, each in rows.items():
            self._recorder.rows[name] += each
        self._on_events(site, events)
        is_quick = now < progress.asked_at + QUICK / 2
        progress.events = min(PAGE_EVENTS, progress.events * 2) if is_quick else max(FIRST_EVENTS, progress.events // 2)
        progress.request, progress.failures, progress.state = None, 0, "catching_up" if page.more else "current"
        progress.due = now + (0 if page.more else LIVENESS_INTERVAL)
        self._due += [progress] * page.more
        self._wakeup.set()

    def _fail(self, progress: _Progress, cause: str) -> None:
        if not progress.failures:
            log.warning(f"A site's history cannot be fetched: {cause}", site=progress.site.name)
        progress.request, progress.events, progress.state = None, max(1, progress.events // 4), "no_answer"
        progress.due = time.monotonic() + min(LIVENESS_INTERVAL, 2.0 ** min(progress.failures, 10))
        progress.failures += 1


def _id_of(page: object) -> object:
    """Another office may be asking too."""
    return page.get("id") if isinstance(page, dict) else None


def _can_be_asked(site: WatchedSite, now: float) -> bool:
    return bool(site.view.summary) and not site.is_released_before_office and site.status(now) == "online"
