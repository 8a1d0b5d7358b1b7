"""The walk test as its page shows it. Its commands are ordinary actions of a device."""

import time
from collections.abc import Iterator
from pathlib import Path

from starlette.requests import Request
from starlette.responses import FileResponse, Response
from starlette.routing import Route

from headend.chips.device import DeviceConfig
from headend.chips.registry import driver_type
from headend.config.places import place_keys, spoken_place
from headend.core.site import Site
from headend.journal.walks import Step
from headend.support.payloads import Json
from headend.web.api import JsonResponse
from headend.web.query import Query


def walk_routes(site: Site, static: Path) -> list[Route]:
    async def page(request: Request) -> Response:
        return FileResponse(static / "walk.html")

    async def progress(request: Request) -> Response:
        chosen = Query(request, "select").selection(site.config) or site.config.devices
        login, step = request.state.login, site.journal.walks.step.get()
        return JsonResponse(
            {
                "site": site.config.site,
                "user": login.user,
                "viewer": login.is_viewer,
                "read_only": site.config.read_only,
                "cameras": list(_cameras(site, [site.config.devices[each] for each in chosen])),
                "step": _step(site, step) if step and {step.device, *step.dropped} <= {*site.config.devices} else None,
                "changes": list(_changes(site)),
            }
        )

    return [Route("/walk", page), Route("/api/walk", progress)]


def _named(device: DeviceConfig) -> Json:
    return {"id": device.id, "name": device.name, "place": spoken_place(device)}


def _is_camera(device: DeviceConfig) -> bool:
    return driver_type(device).watches_link and device.in_service is not False


def _is_up(site: Site, device: str) -> bool:
    actor = site.actors.get(device)
    return bool(actor and actor.publisher.machine.link.up)


def _cameras(site: Site, devices: list[DeviceConfig]) -> Iterator[Json]:
    for device in filter(_is_camera, devices):
        found = site.journal.walks.findings.get(device.id)
        yield {
            **_named(device),
            "up": _is_up(site, device.id),
            "result": found and ("passed" if found.is_pass else "mismatch"),
            "by": found and found.by,
            "time": found and found.at.time,
        }


def _step(site: Site, step: Step) -> Json:
    devices, wired_to = site.config.devices, site.simulated_wiring.get(step.device, step.device)
    is_simulated = site.config.buses[devices[wired_to].bus].backend == "sim"
    return {
        "camera": _named(devices[step.device]),
        "by": step.by,
        "began": step.began.time,
        "phase": "ended" if step.outcome else "settling" if step.returned else "plug_in" if step.dropped else "unplug",
        "seconds": round(time.monotonic() - step.began.monotonic),
        "seconds_left": 0 if step.outcome else max(0, round(step.maintenance.end - time.monotonic())),
        "dropped": [{**_named(devices[each]), "up": _is_up(site, each)} for each in step.dropped],
        "result": step.outcome,
        "message": site.alarms.walk.describe(step),
        "simulated_chip": {"id": wired_to, "up": _is_up(site, wired_to)} if is_simulated else None,
    }


def _changes(site: Site) -> Iterator[Json]:
    """For the whole site, as half of a swap puts nothing right."""
    devices, findings = site.config.devices, site.journal.walks.findings
    for found in (findings[each] for each in devices if each in findings and not findings[each].is_pass):
        camera, chip = devices[found.device], devices[found.chip]
        old, new = ({**place_keys(each), "model": each.model} for each in (camera, chip))
        yield {
            **_named(camera),
            "set": {key: value for key, value in new.items() if old.get(key) != value},
            "remove": [key for key in old if key not in new],
            "displaces": None if found.chip in findings else {**_named(chip), "is_camera": _is_camera(chip)},
        }
