"""The actions that need no chip: those of acknowledgement, maintenance and the walk test."""

import time
from collections.abc import Sequence

from headend.core.alarm_manager import AlarmManager
from headend.core.commands import Command
from headend.core.walk import Walk
from headend.journal.problems import Plan
from headend.support import limits, values
from headend.support.errors import Refused
from headend.support.payloads import Json
from headend.support.wording import listed, plain

ALARM_ACTIONS = ("acknowledge", "maintenance", "end_maintenance", "verify", "walk", "end_walk")
MOST_PLANS = 20


def is_for_site(action: str, command: Command) -> bool:
    """Whether it acknowledges the site's own alarms."""
    try:
        return (
            action == "acknowledge" and not command.device and values.flag(command.arguments.get("site_alarms", False))
        )
    except Refused as problem:
        raise Refused(f"site_alarms {problem}") from None


def run_alarm_action(
    alarms: AlarmManager, action: str, command: Command, devices: Sequence[str], for_site: bool
) -> list[str]:
    """Returns the warnings. Raises Refused before it has changed anything."""
    if action == "maintenance" and command.arguments.get("end") is True:  # for a switch, which has only one topic
        action = "end_maintenance"
        del command.arguments["end"]
    known = [
        "note",
        *["for", "from"] * (action == "maintenance"),
        *["site_alarms"] * (action == "acknowledge" and not command.device),
    ]
    for key in command.arguments.keys() - known:
        raise Refused(f"{action} takes no {values.quoted(key)}. It takes by, {' and '.join(known)}.")
    by, note = command.user or command.by, read_note(command.arguments.get("note"))
    if action == "maintenance":
        return _begin_maintenance(alarms, devices, command.arguments, by, note)
    if action in ("verify", "walk", "end_walk"):
        return _run_walk_action(alarms.walk, action, devices, by, note)
    if action == "end_maintenance":
        both = [each for each in devices if alarms.muting.plans(each) and alarms.status(each)["maintenance"]]
        had_effect = [alarms.muting.end_maintenance(device, by, note) | alarms.walk.stop(device) for device in devices]
        warnings = [f"The maintenance that was planned for {listed(both)} has been cancelled too."] if both else []
        return warnings if any(had_effect) else ["There was no maintenance to end."]
    had_effect = [alarms.acknowledge(each, by, note) for each in (*devices, *[None] * for_site)]
    return [] if any(had_effect) else ["Nothing is wrong, so there was nothing to acknowledge."]


def _run_walk_action(walk: Walk, action: str, devices: Sequence[str], by: str, note: str | None) -> list[str]:
    if action == "end_walk":
        return [] if any(map(walk.stop, devices)) else ["There was no step of the walk test to end."]
    if action == "verify":
        for device in devices:
            walk.verify(device, by, note)
    elif len(devices) == 1:
        walk.begin(devices[0], by, note)
    else:
        raise Refused("The walk test takes one camera at a time.")
    return []


def _begin_maintenance(
    alarms: AlarmManager, devices: Sequence[str], arguments: Json, by: str, note: str | None
) -> list[str]:
    seconds, warnings = read_duration(typed := arguments.get("for")), []
    start = _start(alarms, arguments["from"], seconds) if arguments.get("from") is not None else 0
    if start > time.time() and any(len(alarms.muting.plans(device)) >= MOST_PLANS for device in devices):
        raise Refused(f"A device can have {MOST_PLANS} planned maintenances at most. For weekly work, use in_service.")
    if values.is_bare_number(typed):
        warnings.append(
            f'A number without a unit is seconds, so this lasts {seconds:g} s. For minutes, write "{seconds:g} min".'
        )
    if start > time.time():
        for device in devices:
            alarms.muting.plan_maintenance(device, Plan(start, seconds, by, note))
        return warnings
    seconds -= time.time() - start if start else 0
    if longer := [device for device in devices if not alarms.muting.begin_maintenance(device, seconds, by, note)]:
        holding = alarms.status(longer[0])["maintenance"]
        assert holding
        warnings.append(
            f"The maintenance of {listed(longer)} already ends later, and that end holds: {longer[0]} until"
            f" {holding['until']}, by {holding['by']}. To shorten it, end it first with --end (end_maintenance)."
        )
    return warnings


def _start(alarms: AlarmManager, typed: object, seconds: float) -> float:
    try:
        start = alarms.calendar.next_time(typed, now := time.time())
    except Refused as problem:
        raise Refused(f"from {problem}") from None
    if not now - seconds < start < now + 366 * 86400:
        raise Refused(f"from must lie in the next 366 days, and {values.quoted(typed)} does not.")
    return start


def read_note(note: object) -> str | None:
    if note is None:
        return None
    if not (isinstance(note, str) and len(note) <= limits.NOTE_CHARACTERS):
        raise Refused(f"note must be text of at most {limits.NOTE_CHARACTERS} characters.")
    if plain(line := " ".join(note.split())) != line:
        raise Refused("note must be text without control characters.")
    return line or None


def read_duration(typed: object) -> float:
    if typed is None:
        raise Refused('Maintenance always has an end. Say how long it lasts, as in {"for": "2 h"}.')
    try:
        seconds = values.seconds(typed)
    except Refused as problem:
        raise Refused(f"for {problem}") from None
    if not 1 <= seconds <= 30 * 86400:
        raise Refused(f"for must be from 1 s to 30 days, not {values.quoted(typed)}.")
    return seconds
