"""The incidents of a period, and who acknowledged what, from the journal's events."""

from collections.abc import Collection
from dataclasses import dataclass, field

from headend.journal.events import EventFilter
from headend.journal.reader import JournalReader
from headend.support.payloads import timestamp


@dataclass(frozen=True)
class Acknowledged:
    time: str
    by: str
    note: str | None
    devices: list[str]


@dataclass
class PastIncident:
    time: str
    message: str
    devices: list[str]
    ended: str | None = None
    seconds: float | None = None
    acknowledged: list[Acknowledged] = field(default_factory=list)


def read_incidents(
    reader: JournalReader, devices: Collection[str], since: float, until: float
) -> tuple[list[PastIncident], list[Acknowledged]]:
    """Those that touch the period and these devices, and the acknowledgements in it that belong to no incident."""
    incidents, alone = list[PastIncident](), list[Acknowledged]()
    still_open: dict[str, PastIncident] = {}
    first, last = timestamp(since), timestamp(until)
    for event in reader.events(
        EventFilter(event_types=("error", "clear", "change"), reasons=("incident", "acknowledged"))
    ):
        facts = event.payload
        if event.event_type == "error":
            incidents.append(incident := PastIncident(event.time, facts["message"], facts["devices"]))
            still_open[facts["subject"]] = incident
        elif event.event_type == "clear" and facts["subject"] in still_open:
            incident = still_open.pop(facts["subject"])
            incident.devices, incident.ended, incident.seconds = facts["devices"], event.time, facts["down_seconds"]
        elif event.device and event.device in devices:
            acknowledged = Acknowledged(event.time, facts["by"], facts["note"], [event.device])
            if owner := next((each for each in still_open.values() if event.device in each.devices), None):
                _add(owner.acknowledged, acknowledged)
            elif first <= event.time < last:
                _add(alone, acknowledged)
    in_period = (each for each in incidents if each.time < last and (each.ended is None or each.ended >= first))
    return [each for each in in_period if any(device in devices for device in each.devices)], alone


def _add(earlier: list[Acknowledged], new: Acknowledged) -> None:
    """One command for many devices gives an event for each. The same words in the same minute are taken as one."""
    if earlier and (earlier[-1].time[:16], earlier[-1].by, earlier[-1].note) == (new.time[:16], new.by, new.note):
        earlier[-1].devices.extend(device for device in new.devices if device not in earlier[-1].devices)
    else:
        earlier.append(new)
