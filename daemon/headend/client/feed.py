"""A site's events as they come, each once, across restarts of the daemon and of the broker."""

import json
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Sequence

import anyio
from pydantic import ValidationError

from headend.client.sites import Event, SiteView, find_devices
from headend.client.view import Remote, View, open_view
from headend.support.errors import HeadendError
from headend.support.payloads import Json, timestamp

EVENT_TOPICS = ("event", "device/+/event")
REMEMBERED_IDS = 100_000
FIRST_RETRY, LONGEST_RETRY = 0.1, 1.0  # sooner than the daemon, which sends what it has kept as soon as it is back


class Feed:
    """`show` gets the events, and lines of `event_type` "daemon" about the daemon and the broker."""

    def __init__(self, remote: Remote, show: Callable[[Json], None]) -> None:
        self._remote, self._show = remote, show
        self._devices: set[str] = set()
        self._lines: deque[Json] = deque()  # shown outside the MQTT client's callback, where printing may fail
        self._seen: OrderedDict[str, None] = OrderedDict()
        self._statuses: dict[str, str] = {}
        self._last_seq: dict[str, int] = {}

    async def follow(self, devices: Sequence[str], on_ready: Callable[[], None]) -> None:
        """Never returns. Only a failure of the first connection is raised."""
        is_first, delay = True, FIRST_RETRY

        async def prepare(view: View) -> None:
            can_catch_up = is_first and view.client.limits.has_retain
            await (view.catch_up() if can_catch_up else view.subscribe(["status", *EVENT_TOPICS]))

        while True:
            try:
                async with open_view(self._remote, self._listen, prepare) as view:
                    if is_first:
                        self._devices = find_devices(devices, view.present())
                        await view.subscribe(EVENT_TOPICS)
                        on_ready()
                    is_first, delay = False, FIRST_RETRY
                    while True:
                        await view.wait(lambda: self._lines)
                        self._flush()
            except HeadendError as error:
                if is_first:
                    raise
                for site in self._statuses:
                    self._note_status(site, "unknown", f"{str(error).rstrip('.')}. Trying again")
                self._flush()
            await anyio.sleep(delay)
            delay = min(2 * delay, LONGEST_RETRY)

    def _flush(self) -> None:
        while self._lines:
            self._show(self._lines.popleft())

    def _listen(self, site: SiteView, topic: str, payload: bytes) -> None:
        if topic == "status" and site.status:
            status = "online" if site.is_online else "offline"
            self._statuses.setdefault(site.name, "online")  # so that `online` is not shown at the start
            self._note_status(site.name, status, f"The daemon of site {site.name} is {status}")
        elif topic.rpartition("/")[2] == "event":
            self._take_event(site.name, payload)

    def _take_event(self, site: str, payload: bytes) -> None:
        try:
            event = Event.model_validate_json(payload)
        except ValidationError:
            return
        if event.id in self._seen:
            return
        self._seen[event.id] = None
        if len(self._seen) > REMEMBERED_IDS:
            self._seen.popitem(last=False)
        if (missed := event.seq - self._last_seq.get(site, event.seq) - 1) > 0:
            self._note(site, "missed", f"Missed {missed} of the site's events. See `headend history`")
        self._last_seq[site] = event.seq
        if not self._devices or event.device is None or event.device in self._devices:
            self._lines.append(json.loads(payload) | {"site": site})

    def _note_status(self, site: str, status: str, message: str) -> None:
        if self._statuses[site] != status:
            self._statuses[site] = status
            self._note(site, status, message)

    def _note(self, site: str, reason: str, message: str) -> None:
        line: Json = {"time": timestamp(time.time()), "site": site, "device": None, "event_type": "daemon"}
        self._lines.append(line | {"reason": reason, "message": message})
