"""What the retained topics say of a site. Anyone may have published to them, so a malformed payload is left out."""

import math
import re
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field

from pydantic import TypeAdapter, ValidationError

from headend.alarms.condition import judge
from headend.chips.registry import DRIVER_TYPES
from headend.support import values
from headend.support.errors import Refused
from headend.support.payloads import wall_time
from headend.support.selectors import attributes, natural_order, select
from headend.support.wire import Incident, Info, Listing, State, Summary

OVERVIEW = ("info", "summary", "bridge_seen", "bridge", "status")
RETAINED = ("devices", "incidents", "device/+/state", *OVERVIEW)
"""`status` is last, as it is when the daemon publishes them."""
_LISTINGS, _INCIDENTS = TypeAdapter(list[Listing]), TypeAdapter(list[Incident])
_INFO, _SUMMARY, _STATE = TypeAdapter(Info), TypeAdapter(Summary), TypeAdapter(State)


@dataclass
class SiteView:
    name: str
    status: str | None = None
    """The rest is current only while this is `online`."""
    listed: dict[str, Listing] | None = None
    states: dict[str, State] = field(default_factory=dict)
    summary: Summary | None = None
    info: Info | None = None
    """None with an older daemon, or through an older bridge file."""
    incidents: list[Incident] | None = None
    """None where the list does not reach this broker, as through an older bridge file."""
    bridge: bytes = b""
    bridge_seen: bytes = b""

    @property
    def devices(self) -> dict[str, Listing] | None:
        """If the broker does not take the list, as when it is too large, the states give the ids and no more."""
        if not (self.summary and self.refusal("devices")):
            return self.listed
        if len(self.states) < self.summary["devices"]:
            return None
        return {
            each: Listing(id=each, name=each, model="unknown", kind="unknown", bus=None, labels={})
            for each in self.states
        }

    def state(self, device: Listing) -> State:
        """With its condition, which for an older daemon is decided here, as a newer one would."""
        state = self.states[device["id"]]
        if not state["condition"]:
            state["condition"], state["problems"] = judge(state, has_link(device))
        return state

    def refusal(self, leaf: str) -> str | None:
        """The site's alarm, if the broker refuses the daemon's messages on topics with this last level."""
        alarms = self.summary["alarms"] if self.summary else ()
        return next((each for each in alarms if each in (f"mqtt_refused/{leaf}", f"mqtt_too_large/{leaf}")), None)

    @property
    def is_simulated(self) -> bool:
        return bool(self.summary and self.summary.get("simulated"))

    @property
    def is_cut_off(self) -> bool:
        """This is a central broker, and its bridge from the site is down. See `bridges/mqtt/uplink.py`."""
        return self.bridge == b"0" and self.bridge_seen in (b"", b"1")

    @property
    def is_online(self) -> bool:
        return self.status == "online"

    @property
    def missing(self) -> str | None:
        """A topic that is still to come. An offline daemon will send no more."""
        if self.status is None:
            return "status"
        if self.is_cut_off or not self.is_online:
            return None
        if self.devices is None:
            return "devices"
        if self.summary is None:
            return "summary"
        return next((f"device/{device}/state" for device in self.devices if device not in self.states), None)

    def condition(self, max_age: float) -> str:
        """`online`, `offline`, `cut_off` or `stale`, from the OVERVIEW alone."""
        if self.is_cut_off:
            return "cut_off"
        if self.status and not self.is_online:
            return "offline"
        return "online" if self.is_online and self.summary and not 0 < max_age < self._age else "stale"

    @property
    def _age(self) -> float:
        return time.time() - wall_time(self.summary["time"]) if self.summary else math.inf

    def why_stale(self, max_age: float) -> str | None:
        """Why the states cannot be taken as current. A `max_age` of 0 accepts a summary of any age."""
        if self.is_cut_off:
            return f"Site {self.name} is out of reach, as its bridge to this broker is down"
        if self.missing:
            return f"The daemon of site {self.name} has published nothing usable on {self.missing}"
        if not (self.is_online and self.summary):
            return f"The daemon of site {self.name} is offline, so no link is being watched"
        if 0 < max_age < (age := self._age):
            return (
                f"The daemon of site {self.name} last reported {age:.0f} s ago. It is not running, or a clock is wrong"
            )
        return None

    def select(self, selector: str) -> list[str]:
        """Raises Refused if it picks none. Without the site's list, it is taken for an id."""
        if self.devices is None:
            return [selector]
        if "=" in selector and (alarm := self.refusal("devices")):
            raise Refused(f"Buses and labels are not known, as the broker refuses the list of devices ({alarm}).")
        listings = sorted(self.devices.values(), key=lambda each: natural_order(each["id"]))
        try:
            return select(selector, {each["id"]: attributes(each["bus"], each["labels"]) for each in listings})
        except Refused:
            for named in (each for each in listings if values.slug(each["name"]) == values.slug(selector)):
                raise Refused(f"There is no device {values.quoted(selector)}. Did you mean {named['id']}?") from None
            raise

    def take(self, topic: str, payload: bytes) -> None:
        """`topic` is relative to the site. An empty or malformed payload clears the one before it."""
        with suppress(ValidationError):
            match topic.split("/"):
                case ["status"]:
                    self.status = payload.decode(errors="replace") or None
                case ["bridge"]:
                    self.bridge = payload
                case ["bridge_seen"]:
                    self.bridge_seen = payload
                case ["devices"]:
                    self.listed = None
                    self.listed = {each["id"]: each for each in _LISTINGS.validate_json(payload)}
                case ["incidents"]:
                    self.incidents = None
                    self.incidents = _INCIDENTS.validate_json(payload)
                case ["info"]:
                    self.info = None
                    self.info = _INFO.validate_json(payload)
                case ["summary"]:
                    self.summary = None
                    self.summary = _SUMMARY.validate_json(payload)
                case ["device", device, "state"]:
                    self.states.pop(device, None)
                    self.states[device] = _STATE.validate_json(payload)


def has_link(device: Listing) -> bool:
    return all(each.watches_link for each in DRIVER_TYPES if each.kind == device["kind"])


def is_topic_level(name: str) -> bool:
    """One level of a topic, and no wildcard."""
    return bool(re.fullmatch(r"[\w-]{1,256}", name))


def select_devices(selectors: Iterable[str], sites: Iterable[SiteView]) -> list[tuple[str, str]]:
    """Each site and id that any selector picks. One that picks none is Refused, unless a site's list is not known."""
    sites, found = list(sites), dict[tuple[str, str], None]()
    for selector in selectors:
        picked, refusal = [], None
        for site in sites:
            try:
                picked += [(site.name, device) for device in site.select(selector)]
            except Refused as problem:
                refusal = problem if refusal is None or "Did you mean" in str(problem) else refusal
        if refusal and not picked:
            raise refusal
        found |= dict.fromkeys(picked)
    return list(found)
