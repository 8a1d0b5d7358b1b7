"""What is wrong at a site just now, worst first."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from headend.alarms.condition import CONDITIONS
from headend.chips.faults import title
from headend.config.outputs import SITE_SILENT
from headend.office.service import Office
from headend.office.site import Camera, WatchedSite
from headend.office.web.bounded import PARAGRAPH, flat, scalar
from headend.support.payloads import Json

SILENT = "silent"
_RANKS = {condition: rank for rank, condition in enumerate((SILENT, *CONDITIONS))}
_FAULTS = (SILENT, "down", "chip_fault", "alarm")
_WELL = ("up", "no_link", "maintenance", "out_of_service")


class Open(NamedTuple):
    """One camera that is not well, or one alarm of the site. There can be very many, so few are ever `shown`."""

    condition: str
    device: str | None
    facts: Mapping[str, object]
    acknowledged: Mapping[str, object] | None

    @property
    def needs_attention(self) -> bool:
        return self.condition in _FAULTS and not self.acknowledged

    def shown(self, site: WatchedSite) -> Json:
        listed = (site.devices or {}).get(self.device or "")
        return {
            "device": self.device,
            "name": listed.name if listed else self.device,
            "condition": self.condition,
            **{key: scalar(self.facts.get(key)) for key in ("reason", "title", "since")},
            "advice": scalar(self.facts.get("advice"), PARAGRAPH),
            "acknowledged": flat(self.acknowledged, PARAGRAPH),
        }


def rank(condition: str, needs_attention: bool) -> tuple[bool, int]:
    return not needs_attention, _RANKS[condition]


def condition_of(camera: Camera | None) -> str:
    """A newer daemon may have a condition that this office has not. It is then not taken to be well."""
    return camera.condition if camera and camera.condition in CONDITIONS else "unknown"


def device_ids(site: WatchedSite) -> Mapping[str, object]:
    """Without the site's list, its states give the ids."""
    return site.cameras if site.devices is None else site.devices


def open_problems(office: Office, site: WatchedSite, is_heard: bool) -> list[Open]:
    """Of a site that is not heard, only the office's own are known."""
    found = [*_of_office(office, site), *((*_of_site(site), *_of_cameras(site)) if is_heard else ())]
    return sorted(found, key=lambda each: rank(each.condition, each.needs_attention))


def _of_office(office: Office, site: WatchedSite) -> Iterator[Open]:
    for each in office.alarms.own_problems(site.name):
        facts = {"reason": each.reason, "title": title(each.reason), "since": each.changed.time, "advice": each.text}
        given = each.acknowledged.shown if each.acknowledged else None
        yield Open(SILENT if each.reason == SITE_SILENT else "alarm", None, facts, given)


def _of_site(site: WatchedSite) -> Iterator[Open]:
    if summary := site.view.summary:
        for key in summary["alarms"]:
            reason, _, subject = scalar(key).partition("/")
            facts = {"reason": reason, "title": title(reason) + (subject and f": {subject}")}
            yield Open("alarm", None, facts, (summary["acknowledged_alarms"] or {}).get(key))


def _of_cameras(site: WatchedSite) -> Iterator[Open]:
    for device in device_ids(site):
        camera = site.cameras.get(device)
        if camera and camera.condition in _WELL:
            continue
        facts = camera.problems[0] if camera and camera.problems else {"title": "Link not known"}
        yield Open(condition_of(camera), device, facts, camera.acknowledged if camera else None)
