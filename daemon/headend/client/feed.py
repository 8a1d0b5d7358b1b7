"""A site's events as they come, each once, across restarts of the daemon and of the broker."""

import json
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import anyio
from pydantic import TypeAdapter, ValidationError

from headend.chips.faults import ALARMS
from headend.client.sites import RETAINED, SiteView, is_topic_level, select_devices
from headend.client.verdict import judge_device
from headend.client.view import Remote, View, open_view
from headend.support import limits
from headend.support.errors import HeadendError, Refused
from headend.support.payloads import Json, timestamp, wall_time
from headend.support.wire import Event, State

EVENT_TOPICS = ("event", "device/+/event")
REMEMBERED_IDS = 100_000
FIRST_RETRY, LONGEST_RETRY = 0.1, 1.0  # sooner than the daemon, which sends what it has kept as soon as it is back
SETTLE = 1.0  # an event that explains a state follows it within this time
_EVENT = TypeAdapter(Event)


@dataclass
class _Known:
    """What the reader knows of a device: its state at the start, and its events since."""

    up: int | None
    alarms: set[str]
    since: str | None
    """None after an event, until the next state."""

    @classmethod
    def of(cls, state: State) -> "_Known":
        return cls(state["up"], set(state["alarms"]), state["since"])

    def take(self, event_type: str, reason: object) -> None:
        if event_type in ("lock", "loss"):
            self.up, self.since = int(event_type == "lock"), None
        elif event_type in ("error", "clear") and isinstance(reason, str) and reason in ALARMS:
            (self.alarms.add if event_type == "error" else self.alarms.discard)(reason)
            self.since = None

    def explains(self, state: State) -> bool:
        return (
            state["up"] in (None, self.up)
            and set(state["alarms"]) == self.alarms
            and self.since in (None, state["since"])
        )


def _is_id(selector: str) -> bool:
    return is_topic_level(selector) and selector.casefold() != "all"


class Feed:
    """`show` gets the events, and lines of `event_type` "daemon" about the daemon and the broker."""

    def __init__(self, remote: Remote, show: Callable[[Json], None]) -> None:
        self._remote, self._show = remote, show
        self._selectors: Sequence[str] = ()
        self._devices: set[tuple[str, str]] = set()
        self._lines: deque[Json] = deque()  # shown outside the MQTT client's callback, where printing may fail
        self._seen: OrderedDict[str, None] = OrderedDict()
        self._statuses: dict[str, str] = {}
        self._latest: dict[str, Event] = {}
        self._known: dict[str, dict[str, _Known]] = {}
        self._interrupted: set[str] = set()
        """The sites whose states have not been compared with `_known` since the connection was lost."""

    async def follow(self, devices: Sequence[str], on_ready: Callable[[], None]) -> None:
        """Never returns. Only a failure of the first connection is raised."""
        is_first, delay = True, FIRST_RETRY

        async def prepare(view: View) -> None:
            if not is_first:  # the events first, so that none falls between them and the states
                await view.subscribe(EVENT_TOPICS)
            await (view.catch_up() if is_first and view.client.limits.has_retain else view.fetch(RETAINED))

        while True:
            try:
                async with open_view(self._remote, self._listen, prepare) as view:
                    if is_first:
                        self._selectors, self._devices = devices, set(select_devices(devices, view.present()))
                        if all(site.devices is None for site in view.present()) and not all(map(_is_id, devices)):
                            self._devices.clear()  # every device is shown until the site's list comes
                        await view.subscribe(EVENT_TOPICS)
                        on_ready()
                    is_first, delay = False, FIRST_RETRY
                    await self._show_lines(view)
            except HeadendError as error:
                if is_first:
                    raise
                self._interrupted.update(self._statuses)
                for site in self._statuses:
                    self._note_status(site, "unknown", f"{str(error).rstrip('.')}. Trying again")
                self._flush()
            await anyio.sleep(delay)
            delay = min(2 * delay, LONGEST_RETRY)

    async def _show_lines(self, view: View) -> None:
        due = anyio.current_time() + SETTLE
        settled: dict[str, object] = {}
        while True:
            with anyio.CancelScope(deadline=due):
                await view.wait(lambda: self._lines)
            self._flush()
            if anyio.current_time() < due:
                continue
            for site in view.present():
                condition = site.is_cut_off, bool(site.why_stale(0))
                if settled.get(site.name) == condition:
                    self._review(site)
                settled[site.name] = condition
                if site.name in self._interrupted and site.is_online and site.missing:
                    await view.fetch_unseen_states(site)
            due = anyio.current_time() + SETTLE

    def _review(self, site: SiteView) -> None:
        if site.is_cut_off:
            self._statuses.setdefault(site.name, "online")
            self._note_status(site.name, "unknown", str(site.why_stale(0)))
            return
        self._note_daemon(site)
        if site.name in self._interrupted and not site.why_stale(0):
            self._interrupted.remove(site.name)
            self._note_changes(site)

    def _note_changes(self, site: SiteView) -> None:
        known = self._known.setdefault(site.name, {})
        for device, listing in (site.devices or {}).items():
            state, before = site.state(listing), known.get(device)
            known[device] = _Known.of(state)
            if self._is_wanted(site.name, device) and not (before and before.explains(state)):
                message = f"Changed while the broker was out of reach. Now {judge_device(listing, state).text}"
                self._note(site.name, "missed", message, device=device, state=state)

    def _flush(self) -> None:
        while self._lines:
            self._show(self._lines.popleft())

    def _listen(self, site: SiteView, topic: str, payload: bytes) -> None:
        match topic.split("/"):
            case ["status"] if site.status and not site.is_cut_off:
                self._note_daemon(site)
            case ["device", device, "state"] if site.name not in self._interrupted and device in site.states:
                state = site.states[device]
                self._known.setdefault(site.name, {}).setdefault(device, _Known.of(state)).since = state["since"]
            case ["devices"]:  # a reload may have added some that fit
                for selector in self._selectors:
                    with suppress(Refused):
                        self._devices.update(select_devices([selector], [site]))
            case [*_, "event"]:
                self._take_event(site.name, payload)

    def _note_daemon(self, site: SiteView) -> None:
        if site.status:
            status = "online" if site.is_online else "offline"
            self._statuses.setdefault(site.name, "online")  # so that `online` is not shown at the start
            self._note_status(site.name, status, f"The daemon of site {site.name} is {status}")

    def _take_event(self, site: str, payload: bytes) -> None:
        try:
            event = _EVENT.validate_json(payload)
        except ValidationError:
            return
        if event["id"] in self._seen:
            return
        self._seen[event["id"]] = None
        if len(self._seen) > REMEMBERED_IDS:
            self._seen.popitem(last=False)
        self._note_gap(site, event)
        line = json.loads(payload) | {"site": site}
        if known := self._known.get(site, {}).get(event["device"] or ""):
            known.take(event["event_type"], line.get("reason"))
        if event["device"] is None or self._is_wanted(site, event["device"]):
            self._lines.append(line)

    def _is_wanted(self, site: str, device: str) -> bool:
        return not self._devices or (site, device) in self._devices

    def _note_gap(self, site: str, event: Event) -> None:
        latest = self._latest.get(site, event)
        if (skipped := event["seq"] - latest["seq"] - 1) >= limits.SEQ_JUMP:
            message = "The numbering has jumped, as after a power cut or a restore, so events may have been missed"
            self._note(site, "missed", f"{message}. See `headend history`")
        elif skipped > 0:
            self._note(site, "missed", f"Missed {skipped} of the site's events. See `headend history`")
        # Not one that comes late, but that of a new journal.
        if event["seq"] >= latest["seq"] or wall_time(event["time"]) > wall_time(latest["time"]):
            self._latest[site] = event

    def _note_status(self, site: str, status: str, message: str) -> None:
        if self._statuses[site] != status:
            self._statuses[site] = status
            self._note(site, status, message)

    def _note(self, site: str, reason: str, message: str, **details: object) -> None:
        line: Json = {"time": timestamp(time.time()), "site": site, "device": None, "event_type": "daemon"}
        self._lines.append(line | {"reason": reason, "message": message} | details)
