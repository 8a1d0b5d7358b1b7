"""Every site that the office has seen. It reads each message from the broker, or refuses it and says why."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from pydantic_core import from_json

from headend.bridges.summary import REFRESH
from headend.journal.instants import wall_offset
from headend.journal.journal import Journal
from headend.journal.records import decoder
from headend.office import limits
from headend.office.events import is_identifier, read_event
from headend.office.site import WatchedSite
from headend.support import values
from headend.support.errors import Refused
from headend.support.log import log

_LARGEST = dict.fromkeys(("devices", "incidents", "history"), limits.LIST_BYTES) | {"state": limits.STATE_BYTES}
_LOG_INTERVAL = 60.0


@dataclass(frozen=True)
class Remembered:
    """It is in the office's journal, and not in the database, so that alerts go on without that."""

    first_seen: float
    is_real: bool
    summary_wall: float
    quiet_since: float | None
    """A wall time."""


class News(NamedTuple):
    site: WatchedSite
    leaf: str
    """The last level of its topic."""
    device: str | None
    value: Any
    """An event, the camera as it was before, whether a summary is a sign of life, or parsed JSON."""
    payload: bytes
    is_live: bool


class Fleet:
    def __init__(self, journal: Journal) -> None:
        """Make it before the journal is opened."""
        self._stored = journal.records.store("office/site/", decoder(Remembered))
        self.floods = journal.records.store("office/flood/", float)
        """By site and the last level of a topic, as in `depot/event`: the wall time until which that is not read."""
        self._all: dict[str, WatchedSite] = {}
        self.sites: dict[str, WatchedSite] = {}
        self.is_current = False
        """The office has the broker, and has taken in what that retains."""
        self.judged_from = math.inf
        """The monotonic time until which sites are given the chance to come back after the office itself has."""
        self._logged_at = -math.inf

    def __iter__(self) -> Iterator[WatchedSite]:
        return iter(list(self.sites.values()))

    def load(self) -> None:
        for name, stored in self._stored.items():
            site = self.sites[name] = self._all[name] = WatchedSite(name)
            site.first_seen, site.is_real, site.summary_wall = stored.first_seen, stored.is_real, stored.summary_wall
            site.heard_at -= max(0, time.time() - stored.summary_wall) if stored.summary_wall else 0
            if stored.quiet_since is not None:
                site.quiet_since, site.needs_news = min(time.monotonic(), stored.quiet_since - wall_offset()), True

    def save(self, site: WatchedSite) -> None:
        old, quiet = self._stored.get(site.name), site.quiet_since and round(site.quiet_since + wall_offset())
        new = Remembered(site.first_seen or 0, site.is_real, site.summary_wall, quiet)
        self._stored.put(site.name, new, lazily=True, is_minor=old is not None and old.quiet_since == quiet)

    def add(self, name: str) -> WatchedSite:
        site = self.sites[name] = self._all.setdefault(name, WatchedSite(name))
        if site.first_seen is None:
            log.info("A new site is being watched", site=name)
            site.first_seen = time.time()
            self.save(site)
        return site

    def remove(self, name: str) -> None:
        del self.sites[name], self._all[name]
        self._stored.put(name, None)

    def take(self, topic: str, payload: bytes, is_live: bool) -> News | None:
        """`topic` is without its prefix."""
        name, *levels = topic.split("/")
        now, leaf, device = time.monotonic(), levels[-1], levels[1] if len(levels) == 3 else None
        if not (site := self._all.get(name) or (payload and self._newcomer(name, now))):
            return None
        weight = 1 + len(payload) // limits.BYTES_AS_A_MESSAGE
        try:
            if not site.budgets.get(leaf, site.budgets[""]).take(weight, now):
                raise Refused("the site sends too many messages")
            if len(payload) > (limit := _LARGEST.get(leaf, limits.MESSAGE_BYTES)):
                raise Refused(f"its {len(payload):,} bytes are more than the limit of {limit:,}")
            if device is not None and not is_identifier(device):
                raise Refused("that is no device's id")
            value = _read(site, leaf, device, payload, is_live)
        except ValueError as error:
            self.refuse(site, leaf, error)
            if not site.refusals.take(weight, now) and (flood := f"{name}/{leaf}") not in self.floods:
                log.warning(f"A site floods its {leaf} topic, so that is not read for a while", site=name)
                self.floods.put(flood, time.time() + limits.FLOOD_SECONDS)
            return None
        site.changed_at = now
        if site.first_seen is None and payload and (leaf in ("status", "summary", "event") or site.view.is_cut_off):
            self.add(name)
        elif leaf == "summary" and value and self._is_worth_saving(site):
            self.save(site)
        return News(site, leaf, device, value, payload, is_live) if payload or leaf in ("status", "state") else None

    def lasting_floods(self) -> set[str]:
        now = time.time()
        return {flood for flood, until in self.floods.items() if now < until <= now + limits.FLOOD_SECONDS}

    def refuse(self, site: WatchedSite, leaf: str, error: ValueError) -> None:
        """Only our own words are passed on, as a library's would quote the payload."""
        now, last = time.monotonic(), site.last_refusal
        site.refused += 1
        if last is None or now > last[0] + _LOG_INTERVAL:
            why = error if type(error) is Refused else "it cannot be read"
            cause = f"A message on its {leaf} topic was refused, as {why}"
            site.last_refusal = now, cause
            log.warning(cause, site=site.name, refused=site.refused)

    def _is_worth_saving(self, site: WatchedSite) -> bool:
        """A busy site sends several summaries a second."""
        old = self._stored.get(site.name)
        return not old or old.is_real != site.is_real or abs(site.summary_wall - old.summary_wall) > REFRESH / 2

    def _newcomer(self, name: str, now: float) -> WatchedSite | None:
        if is_identifier(name) and len(self._all) < limits.SITES:
            return self._all.setdefault(name, WatchedSite(name))
        if now > self._logged_at + _LOG_INTERVAL:
            cause = (
                f"the limit of {limits.SITES:,} sites is reached" if is_identifier(name) else "no site has such a name"
            )
            log.warning(f"Messages are refused, as {cause}", site=values.quoted(name))
            self._logged_at = now
        return None


def _read(site: WatchedSite, leaf: str, device: str | None, payload: bytes, is_live: bool) -> object:
    if leaf == "state" and device:
        before = site.cameras.get(device)
        site.take_state(device, payload)
        return before
    if leaf == "status":
        site.take_status(payload, is_live)
    elif leaf not in ("event", "summary", "result", "history"):
        site.take_other(leaf, payload)
    elif payload and leaf == "summary":
        return site.take_summary(payload, is_live)
    elif payload:
        parsed = from_json(payload, allow_inf_nan=False)
        return read_event(parsed, site.name, device) if leaf == "event" else parsed
    return None
