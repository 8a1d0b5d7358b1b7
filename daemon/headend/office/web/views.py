"""The office and its sites, as the API shows them."""

import time
from collections.abc import Sequence

from headend.client.overview import site_row
from headend.office.service import Office
from headend.office.site import WatchedSite
from headend.office.web.bounded import PARAGRAPH, flat, scalar
from headend.office.web.problems import SILENT, Open, condition_of, device_ids, open_problems, rank
from headend.support import limits
from headend.support.payloads import Json, timestamp
from headend.support.selectors import natural_order
from headend.support.version import __version__
from headend.web.token import Login

PROBLEMS_IN_A_ROW = 3
_PROBLEMS_OF_A_CAMERA = 8
_COUNTS = ("up", "down", "unknown", "incidents")


def overview(office: Office, login: Login) -> Json:
    return {
        "version": __version__,
        "time": timestamp(time.time()),
        "user": login.user,
        "viewer": login.is_viewer,
        "signed_in": login.has_token,
        "sites": len(office.fleet.sites),
        "mqtt_connected": office.fleet.is_current,
        "database": {"reachable": office.recorder.is_reachable, "waiting_batches": office.recorder.waiting_batches},
        "alarms": dict(office.journal.alarms.active),
        "acknowledged_alarms": office.alarms.acknowledged_site_alarms(),
        "outputs": office.alarms.outputs(office.config.outputs),
    }


def rows(office: Office) -> list[Json]:
    return sorted((row(office, site) for site in office.fleet), key=_badness)


def row(office: Office, site: WatchedSite, most_problems: int | None = PROBLEMS_IN_A_ROW) -> Json:
    """That of `headend sites --json`, and what only the office knows."""
    status = site.status(time.monotonic())
    if status == "online" and not office.fleet.is_current:
        status = "stale"
    sent, own = site_row(site.view, status), office.alarms.status(site.name)
    problems = open_problems(office, site, is_heard := status == "online")
    return {
        **sent,
        **{key: scalar(sent[key]) for key in _COUNTS},
        "alarms": sent["alarms"] and [scalar(each) for each in sent["alarms"]],
        "info": flat(sent["info"]),
        "name": office.config.title(site.name),
        "labels": office.config.site(site.name).labels,
        **own,
        "condition": "maintenance" if own["maintenance"] else _condition(site, status, problems),
        "unacknowledged": 0 if own["maintenance"] else sum(each.needs_attention for each in problems),
        "in_maintenance": sum(each.condition == "maintenance" for each in site.cameras.values()) if is_heard else None,
        "problem_count": len(problems),
        "problems": [each.shown(site) for each in problems[:most_problems]],
        "history": office.catch_up.state(site),
        "old_bridge": site.has_old_bridge,
        "refused": site.refused,
        "last_refusal": site.last_refusal and site.last_refusal[1],
    }


def details(office: Office, site: WatchedSite) -> Json:
    found = row(office, site, most_problems=None)
    is_heard = found["status"] == "online"
    incidents = (site.view.incidents or [])[: limits.DEVICES] if is_heard else []
    return {
        **found,
        "open_incidents": [
            {
                **{key: scalar(each.get(key), PARAGRAPH) for key in ("subject", "since", "message", "advice")},
                "acknowledged": flat(each["acknowledged"], PARAGRAPH),
                "maintenance": each["maintenance"],
            }
            for each in incidents
        ],
        "cameras": [_camera(office, site, device, is_heard) for device in sorted(device_ids(site), key=natural_order)],
    }


def _condition(site: WatchedSite, status: str, problems: Sequence[Open]) -> str:
    if status != "online":
        return SILENT if any(each.condition == SILENT for each in problems) else "unknown"
    if problems:
        return problems[0].condition
    if site.is_incomplete:
        return "unknown"
    for condition in ("up", "maintenance", "out_of_service"):
        if any(site.cameras[device].condition == condition for device in device_ids(site)):
            return condition
    return "no_link"


def _badness(row: Json) -> tuple[object, ...]:
    """A site that is not heard leads the others even before it counts as silent."""
    is_unheard = row["status"] != "online" and row["condition"] == "unknown"
    place = rank(SILENT, True) if is_unheard else rank(row["condition"], bool(row["unacknowledged"]))
    counts = -(row["incidents"] or 0), -row["unacknowledged"], -row["problem_count"]
    return place, is_unheard, counts, natural_order(row["name"])


def _camera(office: Office, site: WatchedSite, device: str, is_heard: bool) -> Json:
    listed, camera = (site.devices or {}).get(device), site.cameras.get(device)
    now = camera if is_heard else None
    return {
        "id": device,
        "name": listed.name if listed else device,
        "model": listed and listed.model,
        "bus": listed and listed.bus,
        "labels": flat(listed.labels if listed else {}),
        "condition": condition_of(now),
        "last_condition": condition_of(camera),
        "up": now and now.up,
        "since": now and now.since,
        "in_service": now.in_service if now else not listed or listed.in_service,
        "intermittent": is_heard and office.alarms.is_intermittent(site.name, device),
        "alarms": now.alarms if now else [],
        "problems": [flat(each, PARAGRAPH) for each in now.problems[:_PROBLEMS_OF_A_CAMERA]] if now else [],
        "acknowledged": now and flat(now.acknowledged, PARAGRAPH),
        "maintenance": now and flat(now.maintenance, PARAGRAPH),
    }
