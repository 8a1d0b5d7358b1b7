"""What the office knows of one site just now, and whether it is still heard."""

import math
import sys
import time
from collections.abc import Mapping
from typing import NamedTuple

from pydantic import TypeAdapter

from headend.alarms.condition import judge
from headend.bridges.summary import REFRESH
from headend.chips.faults import FAILURES
from headend.client.sites import SiteView, has_link
from headend.office import limits
from headend.office.events import LATEST, is_identifier
from headend.support import limits as site_limits
from headend.support.errors import Refused
from headend.support.payloads import wall_time
from headend.support.selectors import Attributes, attributes
from headend.support.wire import Acknowledgement, Incident, Info, Listing, Maintenance, Problem, State, Summary
from headend.support.wording import plain

LATE = 2 * REFRESH + 5
"""After this long with no summary, two are late."""
REPUBLISHING = 2.0
SIMULATED = "~"
"""A simulation can have a real site's name, so its history is kept under that name with this ending."""
_LISTINGS, _INCIDENTS = TypeAdapter(list[Listing]), TypeAdapter(list[Incident])
_INFO, _SUMMARY, _STATE = TypeAdapter(Info), TypeAdapter(Summary), TypeAdapter(State)


class Device(NamedTuple):
    name: str
    model: str
    bus: str
    labels: Mapping[str, str]
    has_link: bool
    in_service: bool
    """False for a spare, and not for a camera that is only off at night."""

    @property
    def attributes(self) -> Attributes:
        return attributes(self.bus, self.labels)


class Camera(NamedTuple):
    """A device's state. It is kept small, as there are many."""

    condition: str
    up: int | None
    since: str
    alarms: tuple[str, ...]
    problems: tuple[Problem, ...]
    acknowledged: Acknowledgement | None
    maintenance: Maintenance | None
    in_service: bool

    @property
    def has_dead_chip(self) -> bool:
        return any(each in FAILURES for each in self.alarms)


def read_devices(payload: bytes | str) -> dict[str, Device]:
    """Raises ValueError."""
    listed = _LISTINGS.validate_json(payload)
    if len(listed) > site_limits.DEVICES or not all(is_identifier(each["id"]) for each in listed):
        raise Refused("it is not a list of devices")
    return {
        sys.intern(each["id"]): Device(
            plain(each["name"][:200]),
            sys.intern(plain(each["model"][:64])),
            sys.intern(plain((each["bus"] or "")[:64])),
            {sys.intern(plain(key[:64])): sys.intern(plain(text[:200])) for key, text in each["labels"].items()},
            has_link(each),
            each.get("in_service") is not False,
        )
        for each in listed
    }


class WatchedSite:
    """Each `take_` raises ValueError for a payload that cannot be read, and then keeps what it had."""

    def __init__(self, name: str) -> None:
        self.name, self.view = name, SiteView(name)
        """The view has all but the devices and their states."""
        self.devices: dict[str, Device] | None = None
        self.cameras: dict[str, Camera] = {}
        self.first_seen: float | None = None
        """A wall time. It is None while there is only what a removed site has left behind on the broker."""
        self.is_real = False
        """It has been seen not to be a simulation."""
        self.summary_wall = 0.0
        self.heard_at = time.monotonic()
        self.quiet_since: float | None = None
        """The monotonic time from which it has been offline, cut off or late."""
        self.needs_news = False
        """Only a new sign of life ends the quiet, as a broker that was killed can come back with an old `online`."""
        self.states_hold_from = -math.inf
        """A monotonic time. Such a broker has old states too, until the site has published them again."""
        self.changed_at = -math.inf
        self.refused = 0
        self.last_refusal: tuple[float, str] | None = None
        """The monotonic time, and what was wrong."""
        self.budgets = {"event": limits.Budget(*limits.EVENTS), "state": limits.Budget(*limits.STATES)}
        self.budgets[""] = limits.Budget(*limits.OTHERS)
        self.refusals = limits.Budget(*limits.REFUSALS)

    @property
    def history_key(self) -> str:
        return self.name + SIMULATED * self.view.is_simulated

    @property
    def is_stand_in(self) -> bool:
        """A simulation has taken a real site's name. It must not vouch for that site."""
        return self.is_real and self.view.is_simulated

    @property
    def is_released_before_office(self) -> bool:
        """Such a daemon cannot be asked for its history. It gives no `outputs` in its summary either."""
        return self.view.summary is not None and self.view.summary["outputs"] is None

    @property
    def has_old_bridge(self) -> bool | None:
        """An old file does not carry `info`. That cannot be told while the daemon is too old to publish it."""
        if not self.view.bridge or self.view.info:
            return False
        return None if self.is_released_before_office or not self.view.summary else True

    def status(self, now: float) -> str:
        """As `SiteView.condition`, but by the office's clock, so that a wrong one at the site does no harm."""
        if self.view.is_cut_off:
            return "cut_off"
        if self.view.status == "offline":
            return "offline"
        is_heard = self.view.is_online and not (self.needs_news or self.is_stand_in) and now < self.heard_at + LATE
        return "online" if is_heard else "stale"

    def judge(self, now: float) -> None:
        """Only while the office has the broker, and all that it retains."""
        if self.status(now) == "online":
            self.quiet_since = None
        elif self.quiet_since is None:
            self.quiet_since, self.needs_news = min(now, self.heard_at + LATE), self.view.status is not None

    @property
    def is_incomplete(self) -> bool:
        """Whether a retained message has gone missing, as a broker may drop some when there are many."""
        view, cameras = self.view, self.cameras
        if not view.is_online or view.is_cut_off:
            return view.status is None
        if self.devices is None or view.summary is None or not self.devices.keys() <= cameras.keys():
            return True
        serving = [cameras[device] for device in self.devices if cameras[device].in_service]
        down, alarmed = sum(each.up == 0 for each in serving), sum(bool(each.alarms) for each in serving)
        return (down, alarmed) != (view.summary["down"], view.summary.get("alarmed", alarmed))

    def take_status(self, payload: bytes, is_live: bool) -> None:
        if payload not in (b"", b"online", b"offline"):
            raise Refused("it is neither online nor offline")
        self.view.status = payload.decode() or None
        if payload == b"offline":
            self.needs_news = True
        elif payload and is_live and not self.is_stand_in:
            self.heard_at, self.needs_news = time.monotonic(), False

    def take_summary(self, payload: bytes | str, is_live: bool) -> bool:
        """Tells whether it is a new sign of life."""
        view, summary = self.view, _SUMMARY.validate_json(payload)
        if (
            not 0 <= (wall := wall_time(summary["time"])) < LATEST
            or len(summary["alarms"]) > limits.PROBLEMS_OF_A_DEVICE
        ):
            raise Refused("its time or its alarms cannot be right")
        view.summary, self.is_real = summary, self.is_real or not summary.get("simulated")
        if is_live and self.states_hold_from == math.inf:
            self.states_hold_from = time.monotonic() + REPUBLISHING
        elif wall < self.summary_wall and not is_live:
            self.states_hold_from = math.inf
        if self.is_stand_in or wall == self.summary_wall or (wall < self.summary_wall and not is_live):
            return False
        if is_live and self.summary_wall:  # the broker may have dropped the messages that say so
            view.status, view.bridge = "online", view.bridge and b"1"
        self.heard_at = time.monotonic() - (0 if is_live else max(0, time.time() - wall))
        self.summary_wall, self.needs_news = wall, False
        return True

    def take_state(self, device: str, payload: bytes) -> None:
        if not payload:
            self.cameras.pop(device, None)
            return
        state, listed = _STATE.validate_json(payload), (self.devices or {}).get(device)
        if device not in self.cameras and len(self.cameras) >= 2 * site_limits.DEVICES:
            raise Refused("the site has too many devices")
        alarms, condition, problems = state["alarms"], state["condition"], state["problems"]
        if len(alarms) + len(problems) > limits.PROBLEMS_OF_A_DEVICE or not all(map(is_identifier, alarms)):
            raise Refused("its alarms cannot be right")
        if not condition:  # an older daemon does not judge
            condition, problems = judge(state, not listed or listed.has_link)
        self.cameras[sys.intern(device)] = Camera(
            sys.intern(condition[:32]),
            state["up"],
            state["since"][:40],
            tuple(alarms),
            tuple(problems),
            state["acknowledged"],
            state["maintenance"],
            state["in_service"],
        )

    def remember(self, leaf: str, payload: str) -> None:
        """Takes what the database has, unless the broker has given something newer."""
        if leaf == "summary":
            self.view.summary = self.view.summary or _SUMMARY.validate_json(payload)
            self.is_real |= not self.view.is_simulated
        elif (self.devices if leaf == "devices" else self.view.info) is None:
            self.take_other(leaf, payload)

    def take_other(self, leaf: str, payload: bytes | str) -> None:
        """An empty payload changes nothing that describes the site, as the office remembers what the broker forgets."""
        if leaf in ("bridge", "bridge_seen"):
            setattr(self.view, leaf, payload[:16])
        elif leaf == "incidents":
            self.view.incidents = _INCIDENTS.validate_json(payload or "[]")
        elif leaf == "info" and payload:
            self.view.info = _INFO.validate_json(payload)
        elif leaf == "devices" and payload and (devices := read_devices(payload)) != self.devices:
            self.devices = devices
