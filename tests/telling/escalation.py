"""Judges an output with `escalate_after`, by device: who has waited, who has not, and whether each start has an end."""

from tests.telling.deadlines import Deadlines
from tests.telling.judge import Violation


def judge_escalation(story, recipient, wait, now):
    """Every fault must have been over for long at `now`."""
    found, deadlines = [], Deadlines(story, recipient)
    heard = [(time, each) for time, message in recipient.arrivals for each in message.get("messages", [message])]
    for device in {each.device for each in story.faults}:
        faults = [each for each in story.faults if each.device == device]
        own = [(time, each) for time, each in heard if device in _named(each)]
        starts = [time for time, each in own if each["event_type"] in ("loss", "error") and not each.get("reminder")]
        ends = [time for time, each in own if each["event_type"] in ("lock", "clear")]
        for time in starts:
            waited = (each for each in faults if each.began + wait <= time)
            if not any(_may_have_waited(each, faults, wait) for each in waited):
                found.append(Violation(2, "escalated too soon, or though acknowledged", device, time))
        for fault in faults:
            due = deadlines.after(deadlines.after(fault.began_by) + wait)
            spans = (each for each in story.maintenance if each.device == device)
            is_held = any(each.began <= due and fault.began < each.ended_by for each in spans)
            since = _last_well(fault, faults, story)
            is_acknowledged = any(each == device and since <= time < due for each, time in story.acknowledgements)
            is_told = any(since <= time <= due for time in starts)
            if due < min(fault.ended, now) and not (is_held or is_acknowledged or is_told):
                found.append(Violation(1, "a fault is not escalated", device, due))
        if starts and max(ends, default=0) < starts[-1] > max(story.lost_journals, default=0):
            found.append(Violation(2, "an end is untold", device, starts[-1]))
    return found


def _named(message):
    """An incident's end implies the end of a fault that another has taken the place of."""
    return [*message.get("devices", [message["device"]]), *message.get("still_down", ())]


def _may_have_waited(fault, faults, wait):
    """It was not acknowledged while it waited and lasted, or it has come back."""
    has_returned = any(each.part == fault.part and each.began > fault.began for each in faults)
    return has_returned or min(fault.acknowledged, fault.ended_by) >= fault.began + wait


def _last_well(fault, faults, story):
    """Since when the device has had no spell without faults that was long enough to end every problem."""
    since = fault.began
    for each in reversed(faults):
        if each.began < since <= each.ended_by + story.steady_after + story.slack:
            since = each.began
    return since
