"""Records what the sites say as they say it. A report uses that for the time which no site's journal has covered."""

import time
from dataclasses import dataclass, field

from headend.journal.pages import LINK, MAINTENANCE, MEMBER, OPENING, SERVICE
from headend.journal.spans import UNDECIDED
from headend.office.events import SiteEvent, wall_of
from headend.office.fleet import News
from headend.office.history.recorder import Recorder
from headend.office.history.rows import HEARD, LONGEST_STRETCH, change_row, event_row, fact_row
from headend.office.site import LATE, SIMULATED, Camera, WatchedSite
from headend.support.payloads import to_json
from headend.support.wire import Maintenance

REMEMBERED = ("devices", "info", "summary")
"""The topics whose last payload is kept, for a site that the broker has forgotten."""


@dataclass
class _Stretch:
    """A time in which the office has heard all that a site said."""

    key: str
    devices: object
    began: float
    ended: float
    last_event: tuple[int, float] | None = None
    """Its seq, and when it came."""
    undecided: set[str] = field(default_factory=set)
    """No event says when a daemon that has just started finds these links as they were."""


class LiveHistory:
    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._stretches: dict[str, _Stretch] = {}

    def take(self, news: News) -> None:
        site, rows, now = news.site, self._recorder.rows, time.time()
        if news.leaf == "event":
            key = site.name + SIMULATED * bool(news.value.payload.get("simulated"))
            rows["live"].append(event_row(key, news.value, news.value.wall))
        elif news.leaf in REMEMBERED and not site.is_stand_in:
            rows["facts"].append(fact_row(site.name, news.leaf, news.payload.decode()))
        stretch = self._stretches.get(site.name)
        if stretch and (stretch.key != site.history_key or now > stretch.ended + LATE or not _is_heard(site)):
            self.interrupt(site.name)
        elif stretch and news.leaf == "event":
            self._check_order(site, stretch, news.value, now)
        elif stretch and news.leaf == "state" and (camera := site.cameras.get(news.device or "")):
            self._follow_state(stretch, news.device or "", news.value, camera, now)
        elif stretch and news.is_live and news.leaf in ("summary", "devices"):
            self._extend(stretch, now)
            if stretch.devices is not site.devices or now > stretch.began + LONGEST_STRETCH:
                self.interrupt(site.name)
        if site.name not in self._stretches:
            self._open(site, now)

    def interrupt(self, site: str | None = None) -> None:
        """Of every site, if none is named."""
        for name in [site] if site else list(self._stretches):
            if stretch := self._stretches.pop(name, None):
                self._recorder.rows["facts"].append(fact_row(stretch.key, "is_heard", "false"))

    def _open(self, site: WatchedSite, now: float) -> None:
        devices, cameras = site.devices, site.cameras
        if not (devices and site.view.summary and len(cameras) >= len(devices) and _is_heard(site)):
            return
        links = {device: _link(cameras.get(device)) for device, each in devices.items() if each.has_link}
        opening = {
            LINK: links,
            MEMBER: {device: (each.name, each.attributes) for device, each in devices.items()},
            SERVICE: {device: (False, None) for device, each in cameras.items() if not each.in_service},
            MAINTENANCE: {device: _left(each.maintenance, now) for device, each in cameras.items() if each.maintenance},
        }
        undecided = {device for device, state in links.items() if state == UNDECIDED}
        stretch = self._stretches[site.name] = _Stretch(site.history_key, devices, now, now, undecided=undecided)
        self._change(stretch, now, "", OPENING, opening)
        self._recorder.rows["facts"].append(fact_row(stretch.key, "is_heard", "true"))
        self._extend(stretch, now)

    def _extend(self, stretch: _Stretch, now: float, statement: str = "runs") -> None:
        stretch.ended = now
        row = {"site": stretch.key, "run": HEARD, "began": stretch.began, "ended": now, "wall_offset": 0.0}
        self._recorder.rows[statement].append(row)

    def _check_order(self, site: WatchedSite, stretch: _Stretch, event: SiteEvent, now: float) -> None:
        """An event has been missed at some time since the one before it, so none of that time is known."""
        seq, last = event.payload["seq"], stretch.last_event
        if last and seq > last[0] + 1:
            self._extend(stretch, min(last[1], stretch.ended), "cut_short")
            self.interrupt(site.name)
        elif not last or seq > last[0]:
            stretch.last_event = seq, now

    def _follow_state(self, stretch: _Stretch, device: str, before: Camera | None, camera: Camera, now: float) -> None:
        if device in stretch.undecided and (state := _link(camera)) != UNDECIDED:
            stretch.undecided.remove(device)
            self._recorder.rows["links"].append(change_row(stretch.key, HEARD, 0, now, device, LINK, state))
        if before and before.in_service != camera.in_service:
            self._change(stretch, now, device, SERVICE, (camera.in_service, None))
        if before and before.maintenance != camera.maintenance:
            self._change(stretch, now, device, MAINTENANCE, _left(camera.maintenance, now))

    def _change(self, stretch: _Stretch, now: float, device: str, kind: str, value: object) -> None:
        self._recorder.rows["changes"].append(change_row(stretch.key, HEARD, 0, now, device, kind, to_json(value)))


def _is_heard(site: WatchedSite) -> bool:
    """If its clock is far out, its events would fall outside the stretch, which would then look like good time."""
    return site.status(time.monotonic()) == "online" and abs(time.time() - site.summary_wall) < 2 * LATE


def _link(camera: Camera | None) -> str:
    if camera and camera.up is not None:
        return "up" if camera.up else "down"
    return "unknown" if camera and camera.has_dead_chip else UNDECIDED


def _left(maintenance: Maintenance | None, now: float) -> float:
    return max(0.0, (wall_of(maintenance["until"]) or 0) - now) if maintenance else 0
