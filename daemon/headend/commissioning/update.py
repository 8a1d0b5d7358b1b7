"""Works out how a config's devices must change to agree with a schedule."""

import copy
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from headend.chips.cables import cable_type
from headend.chips.modem_config import modem_address
from headend.commissioning.cameras import Camera, plain_name, with_place
from headend.commissioning.cells import says_spare, tidy
from headend.commissioning.schedule import Schedule, canonical, devices_of, nested, warnings_of
from headend.commissioning.toml_text import Table, pair, value_text
from headend.config.merge import with_defaults
from headend.support import values
from headend.support.errors import ConfigError, Refused

Spares = dict[str, str]
"""The devices that an import took out of service, each with the hours that it had, if any."""

_MEANINGS: dict[str, Callable[[Any], Hashable]] = {
    "model": lambda text: values.slug(str(text)).replace("_", ""),
    "bus": lambda text: values.slug(str(text)).replace("_", ""),
    "select": values.gpio_line,
    "address": modem_address,
    "cable.type": cable_type,
    "cable.length": lambda text: round(values.feet(text), 1),
    "in_service": values.flag,
}


@dataclass
class Update:
    devices: dict[str, Table]
    """All of them, as they are to be."""
    spares: Spares
    lines: list[str] = field(default_factory=list)
    """What changes, and what does not though one might expect it to."""
    warnings: list[str] = field(default_factory=list)


def plan_update(schedule: Schedule, site: Mapping[str, Any], spares: Spares, *, prune: bool) -> Update:
    """Raises BadRows, or ConfigError if the config is at fault."""
    present, defaults = devices_of(site), site.get("defaults", {})
    for name, table in {"defaults": defaults, **{f"devices.{name}": each for name, each in present.items()}}.items():
        if not isinstance(table, dict) or not all(isinstance(table.get(key, {}), dict) for key in ("cable", "labels")):
            raise ConfigError(f"{name}: must be a table, and so must its cable and its labels.")
    cameras = schedule.cameras(defaults)
    _keep_ids(cameras, present, defaults)
    update = Update(copy.deepcopy(present), {name: hours for name, hours in spares.items() if name in present})
    inherited = _settle_absent(update, schedule, cameras, defaults, prune)

    before = {camera.id: present.get(camera.id) or inherited.get(camera.id, {}) for camera in cameras}
    for camera in cameras:
        _spell_labels_as(camera, with_defaults(before[camera.id], defaults, ["labels"]).get("labels", {}))
        table = update.devices[camera.id] = copy.deepcopy(before[camera.id])
        update.lines += _lay_over(table, camera, schedule, defaults if table else {})
        update.lines += _settle_service(table, camera, before[camera.id], defaults, update.spares)
    config = schedule.check(site, update.devices, cameras)
    update.warnings = warnings_of(config)

    changes = []
    for camera in cameras:
        table, old = update.devices[camera.id], before[camera.id]
        for key, value in canonical(camera, config.devices[camera.id]).items():
            if _get(table, key) != _get(old, key):
                _set(table, key, value)
        if camera.id not in present:
            table = update.devices[camera.id] = nested(table)
            changes.append(f"Add {camera.id}: {', '.join(pair(*each) for each in table.items())}")
        else:
            changes += (f"Change {camera.id}: {each}" for each in _differences(old, table))
    update.lines[:0] = changes
    return update


def _keep_ids(cameras: list[Camera], present: dict[str, Table], defaults: Table) -> None:
    """Gives each camera with no id of its own that of its device: the one with its name, or else on its chip."""
    by_case = {name.casefold(): name for name in present}
    for camera in cameras:
        if camera.is_id_given and camera.id not in present:
            camera.id = by_case.get(camera.id.casefold(), camera.id)
    taken = {camera.id for camera in cameras if camera.is_id_given}
    free = {name: _signs(name, table, defaults) for name, table in present.items() if name not in taken}
    waiting = [(each, _signs(each.id, nested(each.keys), defaults)) for each in cameras if not each.is_id_given]
    for kinds in (("name", "chip"), ("name",), ("id", "chip"), ("chip",), ("id",)):
        found = defaultdict(list)
        for name, signs in free.items():
            found[tuple(signs[kind] for kind in kinds)].append(name)
        unmatched = []
        for camera, signs in waiting:
            wanted = tuple(signs[kind] for kind in kinds)
            if all(wanted) and len(found[wanted]) == 1 and ("chip" in kinds or not camera.is_spare):
                name = found[wanted].pop()
                if name != camera.id:  # a Camera column may have one word, which is then all the name there is
                    camera.keys.setdefault("name", camera.id)
                camera.id = name
                del free[name]
            else:
                unmatched.append((camera, signs))
        waiting = unmatched
    used = {*by_case, *(name.casefold() for name in taken)}
    for camera, _ in waiting:
        if camera.id.casefold() in used:
            camera.keys.setdefault("name", camera.id)
            camera.id = stem = with_place(camera)
            count = 1
            while camera.id.casefold() in used:
                camera.id = f"{stem[:58]}-{(count := count + 1)}"
        used.add(camera.id.casefold())


def _signs(name: str, table: Table, defaults: Table) -> dict[str, Hashable]:
    """What a device is known again by."""
    called = tidy(str(table.get("name", name)))
    return {"id": name.casefold(), "name": (plain_name(called) or called).casefold(), "chip": _chip(table, defaults)}


def _chip(table: Table, defaults: Table) -> Hashable:
    key = "select" if "select" in table else "address"
    if key not in table:
        return None
    table = defaults | table
    return _meaning("bus", table.get("bus")), str(table.get("gpio")), key, _meaning(key, table[key])


def _settle_absent(
    update: Update, schedule: Schedule, cameras: list[Camera], defaults: Table, prune: bool
) -> dict[str, Table]:
    """Keeps or removes each device that has no row. Returns the tables that new cameras take over from spares."""
    ids, inherited = {camera.id for camera in cameras}, {}
    on_chip = {
        _chip(update.devices.get(each.id, {}) | nested(each.keys), defaults): each
        for each in cameras
        if each.keys.keys() & {"select", "address"}
    }
    unseen = {
        sign: each.number
        for each in schedule.passed_over()
        for sign in _signs(each.id, nested(each.keys), defaults).items()
        if sign[1]
    }
    for name, table in [each for each in update.devices.items() if each[0] not in ids]:
        signs = _signs(name, table, defaults)
        camera = on_chip.get(signs["chip"])
        row = next((unseen[sign] for sign in signs.items() if sign in unseen), None)
        if row:
            update.lines.append(f"Keep {name}: its row, {row}, was left out.")
            remedy = f"whose row, {row}, was left out. Show that row and correct it, or delete it."
        elif not signs["chip"]:
            update.lines.append(f"Keep {name}: a schedule cannot describe a stand-alone board.")
        elif camera and name.startswith("spare-") and name in update.spares:
            update.lines.append(f"Replace the spare {name} with {camera.id}, which is now on its chip.")
            hours = update.spares.pop(name)
            del update.devices[name]
            if camera.id not in update.devices:
                inherited[camera.id], update.spares[camera.id] = table, hours
        elif prune:
            update.lines.append(f"Remove {name}: it is not in the sheet.")
            del update.devices[name]
            update.spares.pop(name, None)
        else:
            update.lines.append(f"Keep {name}: it is not in the sheet, and --prune would remove it.")
            remedy = f"which is not in the sheet. To keep its history, give this row the id {name}. Or add --prune."
        if camera and name in update.devices:
            key = "select" if "select" in camera.keys else "address"
            schedule.mistakes.add(camera.number, key, f"is the chip of {name}, {remedy}")
    return inherited


def _spell_labels_as(camera: Camera, labels: Mapping[str, Any]) -> None:
    """The column "Power supply" is the label that the config calls Power-Supply, and no second one."""
    known = {values.slug(f"labels.{key}"): f"labels.{key}" for key in labels}
    camera.keys = {known.get(values.slug(key), key): value for key, value in camera.keys.items()}
    camera.cleared = {known.get(values.slug(key), key) for key in camera.cleared}


def _lay_over(table: Table, camera: Camera, schedule: Schedule, defaults: Table) -> list[str]:
    """A value that means the same keeps its spelling. Returns what was kept though its cell is empty."""
    kept = []
    for key, value in camera.keys.items():
        current = _get(defaults, key) if _get(table, key) is None else _get(table, key)
        if current is None or _meaning(key, current) != _meaning(key, value):
            _set(table, key, value)
    removed = camera.cleared | ({"select", "gpio"} if "address" in camera.keys else set())
    removed |= {"address"} if "select" in camera.keys else set()
    if "name" not in schedule.columns and says_spare(str(table.get("name"))):
        removed.add("name")
    for key in {**schedule.columns, **dict.fromkeys(sorted(removed))}:
        if key in camera.keys or (value := _get(table, key)) is None:
            continue
        if key in removed or says_spare(str(value)):
            _set(table, key, None)
        else:
            kept.append(f'Keep the {key} of {camera.id}, as its cell is empty. A "-" there would remove it.')
    return kept


def _settle_service(table: Table, camera: Camera, old: Table, defaults: Table, spares: Spares) -> list[str]:
    own = old.get("in_service")
    is_out = _meaning("in_service", old.get("in_service", defaults.get("in_service", True))) is False
    if camera.is_spare:
        if is_out:
            return []
        table["in_service"] = False
        spares[camera.id] = own if isinstance(own, str) else ""
        return [f"Take {camera.id} out of service: row {camera.number} says that it is a spare."]
    hours = spares.pop(camera.id, None)
    if not is_out or own is None:
        return []
    was_called_spare = any(
        re.fullmatch(r"\W*spare[\W\d]*", str(_get(old, key) or ""), re.IGNORECASE)
        and _get(old, key) != _get(table, key)
        for key in ("name", *(f"labels.{label}" for label in old.get("labels", {})))
    ) or (camera.id.startswith("spare") and "name" in table and "name" not in old)
    if hours is None and not was_called_spare:
        return [f"Keep {camera.id} out of service: the config says so, though row {camera.number} is no spare."]
    is_default_out = _meaning("in_service", defaults.get("in_service", True)) is False
    _set(table, "in_service", hours or is_default_out or None)
    return [f"Put {camera.id} back in service: row {camera.number} gives it a camera."]


def _meaning(key: str, value: object) -> Hashable:
    with suppress(KeyError, Refused):
        return _MEANINGS[key](value)
    return tidy(str(value))


def _get(table: Table, key: str) -> Any:
    outer, _, inner = key.partition(".")
    return table.get(outer, {}).get(inner) if inner else table.get(key)


def _set(table: Table, key: str, value: object) -> None:
    """None removes the key."""
    outer, _, inner = key.partition(".")
    if inner:
        value = {
            name: each for name, each in (table.get(outer, {}) | {inner: value}).items() if each is not None
        } or None
    if value is None:
        del table[outer]
    else:
        table[outer] = value


def _differences(old: Table, new: Table, prefix: str = "") -> list[str]:
    found = []
    for key in old | new:
        was, now = old.get(key), new.get(key)
        if isinstance(was, dict) or isinstance(now, dict):
            found += _differences(was or {}, now or {}, f"{prefix}{key}.")
        elif now is None:
            found.append(f"{prefix}{pair(key, was)} is removed")
        elif was != now:
            found.append(prefix + pair(key, now) + ("" if was is None else f" (it was {value_text(key, was)})"))
    return found
