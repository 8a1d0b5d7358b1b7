"""What the office subscribes to on one connection, and how it gets all that the broker retains.

The broker has one queue for the office, and drops every site's messages when a flood has filled that. MQTT cannot leave
a site out of a wildcard. So while one site floods a topic, the office subscribes to that topic of each other site.
"""

import math
import time
from collections.abc import Awaitable, Callable, Collection, Iterable, Sequence
from functools import partial
from typing import TypeVar

import anyio

from headend.bridges.mqtt.client import FILTERS_AT_A_TIME, Client, Options
from headend.client.sites import OVERVIEW
from headend.core.service import Backoff
from headend.office.fleet import Fleet
from headend.support.errors import ConfigError

T = TypeVar("T")
EVENTS = ("event", "device/+/event")
"""Only these have QoS 1, so the broker keeps nothing else for the office. An old status or state would mislead."""
ANSWERS = ("result", "device/+/result", "history")
STATES = "device/+/state"
RETAINED = ("devices", "incidents", *OVERVIEW, STATES)
PATHS = (*EVENTS, *ANSWERS, *RETAINED)
STATES_AT_ONCE = 500
"""By default Mosquitto drops whatever would make more than 1,000 packets wait for a client."""
ASK_AGAIN_AFTER = 2.0
SETTLE = 2.0
"""States and their summary come a moment apart."""


class Subscriptions:
    def __init__(self, client: Client, fleet: Fleet, prefix: str) -> None:
        self._client, self._fleet, self._prefix = client, fleet, prefix
        self._floods: set[str] = set()
        self._by_site: list[str] = []
        """The paths that have no wildcard just now."""
        self._sites: set[str] = set()
        """Those that it has subscribed to for them."""

    async def renew(self) -> None:
        """The broker then sends all that it retains. Raises ConfigError if it refuses."""
        fleet, is_v5 = self._fleet, self._client.connection.is_v5
        known, self._floods = list(fleet.floods), fleet.lasting_floods()
        self._by_site, self._sites = _paths_of(self._floods), set()
        # Before the wildcards go, so that no event falls in between. The answers would wait behind the flood.
        for path in (each for each in EVENTS if each in self._by_site):
            for some in _in_packets(self._filters(self._calm(fleet.sites, path), [path])):
                self._client.subscribe_without_waiting(some, int(is_v5))
        for flood in self._floods:
            await self._unsubscribe(self._filters(["+", flood.partition("/")[0]], _paths_of([flood])))
        for path in (each for each in PATHS if each not in self._by_site):
            options = Options(int(path in EVENTS), is_live_only=path == STATES)
            await self._subscribe(self._filters(["+"], [path]), options)
            await self._unsubscribe([])
        await self._unsubscribe(self._filters(fleet.sites, {*_paths_of(known)} - {*self._by_site}))
        for flood in {*known} - self._floods:
            fleet.floods.put(flood, None)
        await self._follow_sites()
        some, count = list[str](), 0
        for site in fleet if is_v5 else ():
            some.append(site.name)
            if (count := count + len(site.devices or range(STATES_AT_ONCE))) >= STATES_AT_ONCE:
                await self._fetch(some, [STATES])
                some, count = [], 0
        await self._fetch(some, [STATES])

    async def keep_up(self) -> None:
        """Follows floods, and fetches a site's retained topics again when they disagree."""
        checked: dict[str, float] = {}
        retries: dict[str, tuple[float, Backoff]] = {}
        while True:
            await (self._follow_sites() if self._fleet.lasting_floods() == self._floods else self.renew())
            for site in self._fleet:
                now, (due, backoff) = time.monotonic(), retries.get(site.name, (0, None))
                is_settled = now > site.changed_at + SETTLE or site.devices is None or not site.cameras
                if now < due or not is_settled or checked.get(site.name) == site.changed_at:
                    continue
                if not site.is_incomplete:
                    checked[site.name] = site.changed_at
                    retries.pop(site.name, None)
                    continue
                backoff = backoff or Backoff(5, 600)
                retries[site.name] = now + backoff.next_delay(), backoff
                await self._fetch([site.name], RETAINED)
            await anyio.sleep(0.5)

    async def _follow_sites(self) -> None:
        new, self._sites = self._fleet.sites.keys() - self._sites, {*self._fleet.sites}
        for path in self._by_site:
            qos = int(path in EVENTS and self._client.connection.is_v5)  # NATS holds an election for each with QoS 1
            await self._subscribe(self._filters(self._calm(new, path), [path]), Options(qos))

    async def _fetch(self, sites: Sequence[str], paths: Sequence[str]) -> None:
        if filters := [each for path in paths for each in self._filters(self._calm(sites, path), [path])]:
            await self._subscribe(filters, Options(0))
            await self._unsubscribe(self._filters(sites, {*paths} - {*self._by_site}))

    async def _subscribe(self, filters: list[str], options: Options) -> None:
        for some in _in_packets(filters):
            if refused := await _answered(partial(self._client.subscribe, some, options)):
                raise ConfigError(f"the broker refused a subscription to {refused[0]}. Check its ACL")

    async def _unsubscribe(self, filters: list[str]) -> None:
        """Also waits for all that the broker had queued."""
        for some in _in_packets(filters) or [[]]:
            await _answered(partial(self._client.unsubscribe, some) if some else self._client.round_trip)

    def _filters(self, sites: Iterable[str], paths: Collection[str]) -> list[str]:
        return [f"{self._prefix}{site}/{path}" for site in sites for path in paths]

    def _calm(self, sites: Iterable[str], path: str) -> list[str]:
        return [site for site in sites if f"{site}/{_leaf(path)}" not in self._floods]


async def _answered(ask: Callable[[], Awaitable[T]]) -> T:
    """A broker whose queue is full drops its answers too. The wait grows, so that a slow line answers in the end."""
    backoff = Backoff(ASK_AGAIN_AFTER, math.inf)
    while True:
        with anyio.move_on_after(backoff.next_delay()):
            return await ask()


def _in_packets(filters: list[str]) -> list[list[str]]:
    return [filters[start : start + FILTERS_AT_A_TIME] for start in range(0, len(filters), FILTERS_AT_A_TIME)]


def _paths_of(floods: Iterable[str]) -> list[str]:
    leaves = set(map(_leaf, floods))
    return [path for path in PATHS if _leaf(path) in leaves]


def _leaf(path: str) -> str:
    return path.rpartition("/")[2]
