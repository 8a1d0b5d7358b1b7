"""The messages of an output with `send = "incidents"`. Each is made when it is sent, from the facts of that moment."""

import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain

from headend.alarms import wording
from headend.alarms.incidents import Incidents, devices_of
from headend.alarms.problems import Problems
from headend.journal.events import EventDraft
from headend.journal.instants import Instant
from headend.journal.problems import Acknowledgement, Problem
from headend.journal.told import ToldIncident
from headend.support.hours import Calendar
from headend.support.payloads import Json
from headend.support.selectors import natural_order
from headend.support.wording import counted, listed, spoken_duration

SUMMARY_LINES = 10
LATE = 60
"""Seconds after which a message says when it happened."""


@dataclass(frozen=True)
class Message:
    event: Json
    """For a program."""
    text: str
    """The same, for a person."""
    at: Instant
    starts: Sequence[Problem] = ()
    ends: Sequence[Problem] = ()
    acknowledges: Sequence[Problem] = ()
    incident: str | None = None
    """The subject of the incident that it begins, adds to, or ends."""
    parts: Sequence["Message"] = field(default=(), repr=False)
    """The messages that a summary stands for."""

    def for_person(self, now: Instant, calendar: Calendar) -> Json:
        is_late = now.monotonic - self.at.monotonic > LATE and not (self.parts or self.event.get("reminder"))
        return {
            **self.event,
            "message": wording.dated(self.event["time"], self.text, calendar) if is_late else self.text,
        }


class Composer:
    def __init__(
        self,
        problems: Problems,
        incidents: Incidents,
        name: wording.Name,
        compose: Callable[[EventDraft], Json],
        calendar: Calendar,
    ) -> None:
        """`compose` gives the payload of an event of the site, and does not record it."""
        self._problems, self._incidents, self._name, self._compose = problems, incidents, name, compose
        self._dated = partial(wording.dated, calendar=calendar)

    def start(self, problem: Problem, now: Instant) -> Message:
        event = _unmarked(problem.start.payload) | ({"intermittent": True} if problem.is_intermittent else {})
        text = problem.text if problem.is_notice else wording.start(problem, now.monotonic)
        if problem.incident and (down := self._incidents.down(problem.incident)):
            text += f" Now {self._incidents.describe(problem.incident, down)}."
        return Message(event, text, problem.start.at, starts=[problem])

    def end(self, problem: Problem, earlier: int) -> Message:
        assert problem.end
        event = {"ending": "recovered", **_unmarked(problem.end.payload)} | ({"earlier": earlier} if earlier else {})
        other = self._problems.fault_of(problem.device) if problem.is_fault else None
        other = other if other and not other.end and other.name != problem.name else None
        text = wording.end(problem, self._name(problem.device), _ending([problem]), other)
        return Message(event, text, problem.end.at, ends=[problem])

    def incident_start(self, subject: str, faults: Sequence[Problem], named: Sequence[str], is_first: bool) -> Message:
        """It is the site's own event, as long as that says the same."""
        incident, at = self._incidents.open.get(subject), min((each.start.at for each in faults), key=_monotonic)
        down = self._incidents.down(subject) or faults
        message = self._incidents.describe(subject, down)
        facts = {"message": message, "subject": subject, "devices": list(named), "since": at.time}
        if (
            incident
            and is_first
            and facts.items() <= incident.start.event.items()
            and _has_opened(incident.start.at, faults, self._problems.wait)
        ):
            event = incident.start.payload
        else:
            event = self._event("error", "incident", at, (each.start.event["id"] for each in faults)) | facts
            event["faults"] = [
                {"device": each.device, "reason": each.reason, "time": each.start.at.time} for each in faults
            ]
        names = listed(list(map(self._name, named)), wording.MOST_NAMED)
        text = f"{message}. {wording.what_to_check(down)} {'Affected' if is_first else 'New'}: {names}."
        if all(each.is_intermittent for each in faults):
            event, text = (
                {**event, "intermittent": True},
                f"{text} This keeps happening, so short repeats are not told.",
            )
        if all(each.end for each in faults):
            text += " That is over just now."
        return Message(event, text, at, starts=faults, incident=subject)

    def incident_end(
        self, subject: str, told: ToldIncident, ended: Sequence[Problem], down: Mapping[str, Problem], now: Instant
    ) -> Message:
        """`down` has what is still wrong with its devices."""
        at = max((each.changed for each in ended), key=_monotonic, default=now)
        over, seconds = [each for each in ended if each.device not in down], at.monotonic - told.since.monotonic
        left = {how: devices_of(each for each in over if _ending([each]) == how) for how in wording.ENDINGS}
        names = [self._name(device) + " (intermittent)" * fault.is_intermittent for device, fault in down.items()]
        total = len({*told.devices, *down})
        text = wording.incident_end(
            subject, total, names, {how: list(map(self._name, each)) for how, each in left.items()}, seconds
        )
        event = self._event("clear", "incident", at, [subject, told.since.time, *(each.id for each in ended)]) | {
            "message": text,
            "subject": subject,
            "devices": devices_of(over),
            "down_seconds": round(seconds, 3),
            "ending": _ending(ended),
            **left,
            "still_down": {device: fault.reason for device, fault in down.items()},
        }
        return Message(event, text, at, ends=ended, incident=subject)

    def acknowledgement(self, given: Acknowledgement, problems: Sequence[Problem], now: Instant) -> Message:
        devices, alarms = devices_of(problems), [each.name for each in problems if not each.device]
        names = listed([*map(self._name, devices), *alarms], wording.MOST_NAMED)
        text = f"{given.by} has acknowledged {names}" + (f": {given.note}" if given.note else ".")
        event = self._event("change", "acknowledged", now, [given.time, *(each.id for each in problems)]) | {
            "time": given.time,
            "device": devices[0] if len(devices) == 1 and not alarms else None,
            "message": text,
            "by": given.by,
            "note": given.note,
            "devices": devices,
            "alarms": alarms,
        }
        return Message(event, text, now, acknowledges=problems)

    def reminder(self, start: Message, now: Instant) -> Message:
        lasted = spoken_duration(now.monotonic - min(each.since.monotonic for each in start.starts))
        event = {**start.event, "id": _id([start.event["id"], now.time]), "reminder": True}
        return replace(start, event=event, text=f"Still wrong after {lasted}: {start.text}")

    def reminders(self, parts: Sequence[Message], now: Instant) -> Message:
        lines = _section("Not acknowledged", [(each.text, each.starts) for each in parts], self._name)
        summary = self._summary(parts, lines[1:], now)
        return replace(summary, event={**summary.event, "reminder": True})

    def summary(self, parts: Sequence[Message], lasting: int, now: Instant) -> Message:
        """`lasting` is the number of all problems that the recipient then knows to be open."""
        ends = [problem for part in parts for problem in part.ends]
        ended, faults = {each.id for each in ends}, Counter(each.key for each in ends)
        for part in (each for each in parts if "earlier" in each.event):
            faults[part.ends[0].key] += part.event["earlier"]
        wrong: dict[str, _Line] = {}
        over: dict[str, _Line] = {}
        other: list[_Line] = []
        for part in parts:
            if part.event["event_type"] == "change":
                other.append((self._dated(part.event["time"], part.text), [*part.starts, *part.acknowledges]))
            elif part.starts and ended.isdisjoint(each.id for each in part.starts):
                wrong[part.starts[0].id] = self._dated(part.event["time"], part.text), part.starts
            elif part.starts:
                for each in (each for each in part.starts if each.id not in ended):
                    wrong[each.id] = self._dated(each.start.at.time, wording.start(each, now.monotonic)), [each]
            else:
                earlier = 0 if part.incident else faults[part.ends[0].key] - 1
                text = part.text + (f" (and {counted(earlier, 'earlier fault')})" if earlier else "")
                over[part.incident or part.ends[0].key] = self._dated(part.event["time"], text), part.ends
        lines = [f"This sums up {len(parts)} messages."]
        lines += _section("Still wrong", wrong.values(), self._name) + _section("Over", over.values(), self._name)
        lines += _section("Also", other, self._name)
        if before := lasting - len({each.id for _, problems in wrong.values() for each in problems}):
            lines += ["", f"Told before, and still open: {counted(before, 'problem')}."]
        summary = self._summary(parts, lines, now)
        if lasting:
            return summary
        ending = {"event_type": "clear", "severity": "cleared", "ending": _ending(ends)}
        return replace(summary, event=summary.event | ending)

    def _summary(self, parts: Sequence[Message], lines: Sequence[str], now: Instant) -> Message:
        starts, ends = (list(chain(*(getattr(each, kind) for each in parts))) for kind in ("starts", "ends"))
        at, text = max((each.at for each in parts), key=_monotonic), "\n".join(lines)
        event = self._event("error", "summary", at, (each.event["id"] for each in parts))
        event |= {"message": text, "devices": devices_of([*starts, *ends]), "messages": [each.event for each in parts]}
        return Message(event, text, now, starts, ends, parts=parts)

    def _event(self, event_type: str, reason: str, at: Instant, about: Iterable[str]) -> Json:
        """Its id follows from what it is about, so that a second try has the same."""
        severity = {"error": "major", "clear": "cleared", "change": "info"}[event_type]
        own = {"id": _id([event_type, reason, *about]), "time": at.time}
        return self._compose(EventDraft(event_type, reason, severity, "")) | own


_Line = tuple[str, Sequence[Problem]]


def _section(heading: str, lines: Iterable[_Line], name: wording.Name) -> list[str]:
    """The first few in full, and the rest by name."""
    lines = list(lines)
    rest = {
        name(each.device) if each.device else each.name for _, problems in lines[SUMMARY_LINES:] for each in problems
    }
    more = [f"- and {listed(sorted(rest, key=natural_order), wording.MOST_NAMED)}"] if rest else []
    return ["", f"{heading}:", *(f"- {text}" for text, _ in lines[:SUMMARY_LINES]), *more] if lines else []


def _has_opened(opened: Instant, faults: Iterable[Problem], wait: float) -> bool:
    """Whether they opened the incident just then, and still last. Only then does its event have the true time."""
    return all(
        0 <= opened.monotonic - each.start.at.monotonic <= 3 * wait
        and each.start.event["id"] == each.id
        and not each.end
        for each in faults
    )


def _unmarked(event: Json) -> Json:
    """It is being told, so nobody downstream must hold it back."""
    return {key: value for key, value in event.items() if key not in ("maintenance", "in_service")}


def _ending(ended: Sequence[Problem]) -> str:
    """Several have recovered if any one has."""
    endings = {each.end.event.get("ending", "recovered") for each in ended if each.end}
    return "recovered" if "recovered" in endings else min(endings, default="recovered")


def _id(parts: Iterable[str]) -> str:
    return str(uuid.uuid5(uuid.NAMESPACE_OID, " ".join(parts)))


def _monotonic(instant: Instant) -> float:
    return instant.monotonic
