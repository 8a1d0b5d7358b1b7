"""What an incident, and the start and end of a problem, are called in a message."""

from collections import Counter
from collections.abc import Mapping

from headend.alarms.engine import ALARM, NO_ANSWER, ClosedIncident, OpenIncident
from headend.journal.problems import Problem
from headend.support.selectors import natural_order
from headend.support.wording import listed, spoken_duration


def group(subject: str) -> str:
    key, _, value = subject.partition("=")
    return f"on bus {value}" if key == "bus" else f"with {key} {value}"


def incident(opened: OpenIncident) -> str:
    dead = Counter(fault.trouble.kind for fault in opened.faults.values())[NO_ANSWER]
    lost = len(opened.faults) - dead
    causes = [(dead, "does not answer", "do not answer"), (lost, "has lost its signal", "have lost their signal")]
    said = {one if count == 1 else many: count for count, one, many in causes if count}
    what = "have failed: " + " and ".join(f"{n} {text}" for text, n in said.items()) if dead and lost else min(said)
    return f"{len(opened.faults)} of {opened.group_size} devices {group(opened.subject)} {what}"


def incident_now(opened: OpenIncident) -> str:
    """It stays open for a moment after the last recovery, in case that does not hold."""
    if all(fault.ended for fault in opened.faults.values()):
        return f"{len(opened.faults)} of {opened.group_size} devices {group(opened.subject)} are recovering"
    return incident(opened)


def what_to_check(opened: OpenIncident) -> str:
    reasons = {fault.trouble.reason for fault in opened.faults.values() if fault.trouble.kind == NO_ANSWER}
    if not reasons:
        return "Their chips answer, so check the cameras' power, and the cable route that they share."
    if reasons == {"bus_stalled"}:
        return "Their bus has hung. Check its wires, and power-cycle the boards on it."
    return "Check the power supply of their boards, and the wires that they share."


def incident_advice(opened: OpenIncident, names: Mapping[str, str]) -> str:
    affected = [names.get(each, each) for each in sorted(opened.faults, key=natural_order)]
    return f"{incident(opened)}. {what_to_check(opened)} Affected: {listed(affected)}."


def incident_end(closed: ClosedIncident, seconds: float, names: Mapping[str, str]) -> str:
    total, down = len(closed.incident.devices), [names.get(each, each) for each in closed.still_down]
    recovered = f"{total - len(down)} of {total}" if down else f"All {total}"
    text = f"{recovered} affected devices {group(closed.subject)} have recovered after {spoken_duration(seconds)}"
    return f"{text}. Still down: {listed(down)}" if down else text


def problem_end(problem: Problem, name: str | None) -> str:
    assert problem.ended
    duration = spoken_duration(problem.ended.monotonic - problem.since.monotonic)
    if problem.trouble.kind == ALARM:
        return f"Over after {duration}: {problem.trouble.message.partition('. ')[0]}"  # without its advice
    return f"{name} has recovered after {duration}"
