"""Compares what was done to the rack with the events that were received. Pure."""

import json
import math
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime

RESOLUTION = 0.001  # of an event's `time`
GRACE = 3.0  # a daemon that is short of CPU may stamp an event after its cause has been undone


@dataclass(eq=False)
class Cause:
    """Something done to a device, from `began` to `ended` by the wall clock, and the one event that must tell of it."""

    device: str
    event_type: str
    reason: str | None
    began: float
    ended: float = math.inf
    required: bool = True


@dataclass
class Comparison:
    events: int = 0
    duplicates: int = 0
    missing: list = field(default_factory=list)
    false: list = field(default_factory=list)
    out_of_order: list = field(default_factory=list)
    altered: list = field(default_factory=list)
    """Events that share a `seq` or an `id` with an earlier one, and are not the same bytes."""
    gaps: list = field(default_factory=list)

    @property
    def faults(self):
        return {
            "missing": self.missing,
            "false": self.false,
            "out of order": self.out_of_order,
            "altered duplicates": self.altered,
            "gaps in seq": self.gaps,
        }


def compare(causes, payloads):
    """Both are oldest first."""
    result = Comparison()
    events = _first_arrivals(payloads, result)
    result.events = len(events)
    numbers = {event["seq"] for event in events}
    result.gaps = [seq for seq in range(1, max(numbers, default=0)) if seq not in numbers]

    events = [event for event in events if event["reason"] not in ("incident", "maintenance", "unwatched")]
    cause_by_seq = _pair(causes, events)
    told, newest_seq, newest_link_change = set(), 0, defaultdict(float)
    for event in events:
        cause = cause_by_seq[event["seq"]]
        overtaken, newest_seq = event["seq"] < newest_seq, max(newest_seq, event["seq"])
        if cause is None or cause in told:
            result.false.append(event)
        elif cause.event_type in ("loss", "lock"):
            overtaken |= cause.began < newest_link_change[cause.device]
            newest_link_change[cause.device] = max(newest_link_change[cause.device], cause.began)
        told.add(cause)
        if overtaken:
            result.out_of_order.append(event)
    result.missing = [cause for cause in causes if cause.required and cause not in told]
    return result


def _first_arrivals(payloads, result):
    seen, numbers, ids, events = set(), set(), set(), []
    for payload in payloads:
        event = json.loads(payload)
        if payload in seen:
            result.duplicates += 1
        elif event["seq"] in numbers or event["id"] in ids:
            result.altered.append(event)
        else:
            events.append(event)
        seen.add(payload)
        numbers.add(event["seq"])
        ids.add(event["id"])
    return events


def _pair(causes, events):
    """Causes and events of one kind are paired off in turn. If that fails, each event gets the latest that fits."""
    alike, pairs = defaultdict(lambda: ([], [])), {}
    for cause in causes:
        alike[cause.device, cause.event_type, cause.reason][0].append(cause)
    for event in events:
        alike[event["device"], event["event_type"], event["reason"]][1].append(event)
    for made, told in alike.values():
        paired = made
        if len(made) != len(told) or not all(map(_fits, made, told)):
            paired = [next((cause for cause in reversed(made) if _fits(cause, event)), None) for event in told]
        pairs |= {event["seq"]: cause for event, cause in zip(told, paired, strict=True)}
    return pairs


def _fits(cause, event):
    return cause.began - RESOLUTION <= datetime.fromisoformat(event["time"]).timestamp() <= cause.ended + GRACE
