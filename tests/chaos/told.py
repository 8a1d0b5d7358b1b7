"""Judges what two webhooks were told: one with `send = "incidents"`, and one that is sent events. Pure."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

FAULT_REASONS = ("unreachable", "bus_stalled")
IN_FLIGHT = 2.0  # seconds before a daemon's end in which what was taken may not have been written down


class Arrival(NamedTuple):
    time: float
    event: dict


@dataclass(frozen=True)
class Expected:
    """The next message about a quiet device or its group."""

    subject: str
    event_type: str
    not_before: float


def judge_incidents(arrivals, expected, faulty, daemon_ends):
    """`faulty` are the devices whose faults come too fast to tell which message is due. Some message must name each."""
    untold, twice, first, stories, open_now, named = [], [], {}, defaultdict(list), {}, set()
    for arrival in arrivals:
        event = arrival.event
        if earlier := first.get(event["id"]):
            if not any(abs(end - earlier.time) < IN_FLIGHT for end in daemon_ends):
                twice.append(event)
            continue
        first[event["id"]] = arrival
        stories[about := _about(event)].append(arrival)
        named.update(event.get("devices", [event["device"]]))
        if event["event_type"] in ("lock", "clear"):
            if not open_now.pop(about, None):
                twice.append(event)
        elif open_now.get(about) == event["reason"]:
            twice.append(event)
        else:
            open_now[about] = event["reason"]
    untold += [f"the end of {about}" for about in open_now]
    untold += [f"the faults of {device}" for device in sorted(faulty - named)]
    wrongly = []
    for each in expected:
        story = stories[each.subject]
        if not story or story[0].event["event_type"] != each.event_type:
            untold.append(each)
        elif (arrival := story.pop(0)).time < each.not_before:
            wrongly.append(arrival.event)
    wrongly += [arrival.event for about, story in stories.items() if "quiet" in about for arrival in story]
    return {"incidents untold": untold, "incidents told twice": twice, "incidents told wrongly": wrongly}


def judge_events(arrivals, published, devices, expected):
    """It must get what the broker got, but no fault that came and went under maintenance, and none before its time."""
    due = {
        event["id"]: event
        for event in published
        if event["device"] in devices
        and event["reason"] != "maintenance"
        and not (event["device"] == "quiet-mended" and event.get("maintenance"))
    }
    first = {}
    for arrival in arrivals:
        first.setdefault(arrival.event["id"], arrival)
    wrongly = [arrival.event for each, arrival in first.items() if each not in due]
    losses = [each for each in first.values() if (each.event["device"], each.event["event_type"]) == _HELD]
    ends = [each.not_before for each in expected if (each.subject, each.event_type) == _HELD]
    wrongly += [loss.event for loss, end in zip(losses, ends, strict=False) if loss.time < end]
    return {
        "events untold": [event for each, event in due.items() if each not in first],
        "events told wrongly": wrongly,
    }


_HELD = ("quiet-left", "loss")


def _about(event):
    if event["reason"] == "incident":
        return event["subject"]
    is_fault = event["event_type"] in ("loss", "lock") or event["reason"] in FAULT_REASONS
    return event["device"] if is_fault else f"{event['device']}/{event['reason']}"
