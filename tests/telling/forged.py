"""Messages as headend would send them, for testing the judges."""

from datetime import UTC, datetime
from uuid import uuid4

from tests.telling.story import Arrival


def message(arrived, time, event_type, device=None, reason=None, **more):
    reason = reason or ("no_signal" if event_type == "loss" else None)
    keys = {"id": str(uuid4()), "time": datetime.fromtimestamp(time, UTC).isoformat(), "device": device}
    keys |= {"ending": "recovered"} if event_type in ("lock", "clear") else {}
    return Arrival(arrived, {**keys, "event_type": event_type, "reason": reason, **more})


def incident(arrived, time, event_type, subject, devices, **more):
    return message(arrived, time, event_type, reason="incident", subject=subject, devices=list(devices), **more)


def summary(arrived, *arrivals):
    return message(arrived, arrived, "error", reason="summary", messages=[each.message for each in arrivals])
