"""Judges what the webhooks were told: those with `send = "incidents"`, and one that is sent events. Pure."""

from tests.chaos.comparison import GRACE
from tests.telling.judge import judge
from tests.telling.story import Fault, Story, part_of

# The busy devices are soon intermittent. The quiet ones keep each state for longer than `steady_after`.
INCIDENTS = {"group_by": ["power"], "within": 1, "intermittent_count": 3, "intermittent_window": 6, "steady_after": 3}
HEADINGS = {2: "incidents told wrongly", 3: "incidents told twice", 4: "incidents flooded"}


def story_of(causes, maintenances, downtimes, groups):
    """Each cut, dead chip, hung bus and failed disk that the scripts have caused is a fault."""
    faults, lasting = [], {}
    for cause in sorted(causes, key=lambda each: each.began):
        key = cause.device, part_of(cause.reason)
        if key[1] not in ("link", "chip", "journal_unwritable"):
            continue
        if cause.event_type in ("loss", "error"):
            faults.append(Fault(cause.device, cause.began, cause.ended, reason=cause.reason))
            lasting[key] = faults[-1]
        elif fault := lasting.pop(key, None):
            fault.ended, fault.ended_by = cause.began, cause.ended
    timing = {key: INCIDENTS[key] for key in ("intermittent_count", "intermittent_window", "steady_after")}
    return Story(
        1.25, **timing, groups=groups, slack=GRACE, faults=faults, maintenance=maintenances, downtimes=downtimes
    )


def judge_incidents(story, recipients, now):
    found = {heading: [] for heading in ("incidents untold", *HEADINGS.values())}
    for name, recipient in recipients.items():
        for violation in judge(story, recipient, now):
            is_untold = violation.what.endswith("untold") or violation.rule not in HEADINGS
            found["incidents untold" if is_untold else HEADINGS[violation.rule]].append((name, *violation))
    return found


def judge_events(arrivals, published, devices, maintenances):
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
        first.setdefault(arrival.message["id"], arrival)
    wrongly = [arrival.message for each, arrival in first.items() if each not in due]
    losses = [each for each in first.values() if (each.message["device"], each.message["event_type"]) == _HELD]
    ends = [each.ended for each in maintenances if each.device == _HELD[0]]
    wrongly += [loss.message for loss, end in zip(losses, ends, strict=False) if loss.time < end]
    return {
        "events untold": [event for each, event in due.items() if each not in first],
        "events told wrongly": wrongly,
    }


_HELD = ("quiet-left", "loss")
