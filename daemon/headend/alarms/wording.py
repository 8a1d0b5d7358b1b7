"""What a person reads: the title and the text of each message."""

from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import datetime

from headend.chips.faults import ALARMS, FAILURES
from headend.journal.problems import CHIP, LINK, Problem
from headend.support.hours import Calendar
from headend.support.payloads import Json
from headend.support.wording import listed, plain, spoken_duration

Name = Callable[[str | None], str]
"""Gives a device's name."""
MOST_NAMED = 100
ENDINGS = {"removed": "removed from the config", "out_of_service": "taken out of service"}
"""How a problem can end without having recovered."""
_CHANGES = {"acknowledged": "acknowledged", "unwatched": "was not watched"}
_HEADLINES = {"loss": "lost its signal", "lock": "has its signal", "clear": "alarm over"}


def title(event: Json) -> str:
    """Of ids and fixed words only, as it becomes a mail's header."""
    kind, reason = str(event["event_type"]), event["reason"]
    if "headline" in event:
        return f"{event['site']}: {event['headline']}{_marks(event)}"
    if event.get("ending") in ENDINGS:
        headline = ENDINGS[event["ending"]]
    elif kind == "change" and reason in _CHANGES:
        headline = _CHANGES[reason]
    elif reason == "summary":
        headline = "all over" if kind == "clear" else ""
    elif reason == "incident":
        headline = "over" if kind == "clear" else ""
    elif kind == "clear" and reason in FAILURES:
        headline = "answers again"
    else:
        headline = reason.replace("_", " ") if kind == "error" else _HEADLINES.get(kind, kind)
    about = reason if reason in ("summary", "incident") else event["device"]
    return f"{event['site']}: {' '.join(filter(None, (about, headline)))}{_marks(event)}"


def _marks(event: Json) -> str:
    return "".join(f" ({mark})" for mark in ("intermittent", "simulated", "reminder") if event.get(mark))


def dated(stamp: str, text: str, calendar: Calendar) -> str:
    return f"{calendar.spoken(datetime.fromisoformat(stamp).timestamp())}: {text}"


def group(subject: str) -> str:
    key, _, value = plain(subject).partition("=")
    if key in ("bus", "site"):
        return f"{'on' if key == 'bus' else 'at'} {key} {value}"
    return f"with {value}" if value.casefold().startswith(f"{key.casefold()} ") else f"with {key} {value}"


def incident(subject: str, faults: Collection[Problem], group_size: int) -> str:
    dead = len({each.device for each in faults if each.name == CHIP})
    lost = (count := len({each.device for each in faults})) - dead
    causes = [(dead, "does not answer", "do not answer"), (lost, "has lost its signal", "have lost their signal")]
    said = {one if number == 1 else many: number for number, one, many in causes if number}
    what = "have failed: " + " and ".join(f"{n} {text}" for text, n in said.items()) if dead and lost else min(said)
    return f"{count} of {max(count, group_size)} devices {group(subject)} {what}"


def what_to_check(faults: Collection[Problem]) -> str:
    reasons = {each.reason for each in faults if each.name == CHIP}
    if not reasons:
        return "Their chips answer, so check the cameras' power, and the cable route that they share."
    if reasons == {"bus_stalled"}:
        return "Their bus has hung. Check its wires, and power-cycle the boards on it."
    return "Check the power supply of their boards, and the wires that they share."


def incident_end(
    subject: str, total: int, down: Sequence[str], left: Mapping[str, Sequence[str]], seconds: float
) -> str:
    """`down` has names, and `left` has them for each of the ENDINGS."""
    recovered, after = total - len(down) - sum(map(len, left.values())), spoken_duration(seconds)
    count = f"All {total}" if recovered == total else f"{recovered} of {total}"
    parts = [f"{count} affected devices {group(subject)} have recovered after {after}"]
    if not recovered:
        parts = [f"The incident {group(subject)} has ended after {after}"]
    for heading, names in (*((ENDINGS[how].capitalize(), names) for how, names in left.items()), ("Still down", down)):
        parts += [f"{heading}: {listed(names, MOST_NAMED)}"] if names else []
    return ". ".join(parts)


def start(problem: Problem, now: float) -> str:
    text, lasted = plain(problem.text).rstrip("."), now - problem.start.at.monotonic
    if problem.start.event["id"] != problem.id and not problem.end and not problem.repeat and lasted >= 30:
        text += f". This has now lasted {spoken_duration(lasted)}"
    if problem.is_intermittent:
        text += ". It is intermittent, so its short repeats are not told, and its end only once it is steady"
    return f"{text}. That is over just now." if problem.end else f"{text}."


def end(problem: Problem, name: str, ending: str, other_fault: Problem | None) -> str:
    """`other_fault` is what is still wrong with the device."""
    after = spoken_duration(problem.changed.monotonic - problem.since.monotonic)
    if problem.device is None:
        how = (
            "no longer applies, as that has been removed from the config"
            if ending in ENDINGS
            else f"is over after {after}"
        )
        return f"The site's {problem.name} alarm {how}"
    if ending in ENDINGS:
        return f"{name} has been {ENDINGS[ending]} without having recovered"
    if problem.is_fault and not other_fault:
        return f"{name} has recovered after {after}"
    what = ALARMS[problem.reason].cleared if problem.reason in ALARMS else f"no longer has the {problem.name} alarm"
    what = "had its signal back" if problem.name == LINK else what
    return f"{name} {what} after {after}" + (f". Still wrong: {plain(other_fault.text)}" if other_fault else "")
