"""The actions that need no chip: `acknowledge`, `maintenance` and `end_maintenance`."""

from collections.abc import Sequence

from headend.core.alarm_manager import AlarmManager
from headend.core.commands import Command
from headend.support import limits, values
from headend.support.errors import Refused

ALARM_ACTIONS = ("acknowledge", "maintenance", "end_maintenance")


def run_alarm_action(alarms: AlarmManager, action: str, command: Command, devices: Sequence[str]) -> list[str]:
    """Returns the warnings. Raises Refused before it has changed anything."""
    if action == "maintenance" and command.arguments.get("end") is True:  # for a switch, which has only one topic
        action = "end_maintenance"
        del command.arguments["end"]
    known = ("note", "for") if action == "maintenance" else ("note",)
    for key in command.arguments.keys() - known:
        raise Refused(f"{action} takes no {values.quoted(key)}. It takes by, {' and '.join(known)}.")
    by, note = command.user or command.by, _note(command.arguments.get("note"))
    if action == "maintenance":
        seconds = _duration(command.arguments.get("for"))
        for device in devices:
            alarms.begin_maintenance(device, seconds, by, note)
        return []
    act, nothing = alarms.acknowledge, "Nothing is wrong, so there was nothing to acknowledge."
    if action == "end_maintenance":
        act, nothing = alarms.end_maintenance, "There was no maintenance to end."
    had_effect = [act(device, by, note) for device in devices]
    return [] if any(had_effect) else [nothing]


def _note(note: object) -> str | None:
    if note is None:
        return None
    if not (
        isinstance(note, str) and len(note) <= limits.NOTE_CHARACTERS and (line := " ".join(note.split())).isprintable()
    ):
        raise Refused(f"note must be text of at most {limits.NOTE_CHARACTERS} characters.")
    return line or None


def _duration(typed: object) -> float:
    if typed is None:
        raise Refused('Maintenance always has an end. Say how long it lasts, as in {"for": "2 h"}.')
    try:
        seconds = values.seconds(typed)
    except Refused as problem:
        raise Refused(f"for {problem}") from None
    if not 1 <= seconds <= 30 * 86400:
        raise Refused(f"for must be from 1 s to 30 days, not {values.quoted(typed)}.")
    return seconds
