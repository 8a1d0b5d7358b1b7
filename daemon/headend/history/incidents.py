"""The incidents of a period, and who acknowledged what, from the journal's events."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from headend.chips.faults import FAILURES, LOSSES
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
    joined_by: dict[str, int]
    """For each device, the seq of the first event that names it as a member."""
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
            joined_by = dict.fromkeys(facts["devices"], event.seq)
            incidents.append(incident := PastIncident(event.time, facts["message"], facts["devices"], joined_by))
            still_open[facts["subject"]] = incident
        elif event.event_type == "clear" and facts["subject"] in still_open:
            incident = still_open.pop(facts["subject"])
            incident.devices, incident.ended, incident.seconds = facts["devices"], event.time, facts["down_seconds"]
            incident.joined_by = dict.fromkeys(incident.devices, event.seq) | incident.joined_by
        elif event.device and event.device in devices:
            acknowledged = Acknowledged(event.time, facts["by"], facts["note"], [event.device])
            if owner := next((each for each in still_open.values() if event.device in each.devices), None):
                _add(owner.acknowledged, acknowledged)
            elif first <= event.time < last:
                _add(alone, acknowledged)
    in_period = (each for each in incidents if each.time < last and (each.ended is None or each.ended >= first))
    return [each for each in in_period if any(device in devices for device in each.devices)], alone


def shared_outages(reader: JournalReader, device: str, incidents: Iterable[PastIncident]) -> int:
    """How many of its unplanned outages were part of these incidents. An incident of dead chips has none."""
    losses = set()
    for seq in (each.joined_by[device] for each in incidents if device in each.joined_by):
        wanted = EventFilter([device], ("loss", "error"), before=seq, reasons=(*LOSSES, *FAILURES))
        faults = reader.events(wanted, 1, newest=True)
        losses |= {each.seq for each in faults if each.event_type == "loss" and not each.payload.get("maintenance")}
    return len(losses)


def _add(earlier: list[Acknowledged], new: Acknowledged) -> None:
    """One command for many devices gives an event for each. The same words in the same minute are taken as one."""
    if earlier and (earlier[-1].time[:16], earlier[-1].by, earlier[-1].note) == (new.time[:16], new.by, new.note):
        earlier[-1].devices.extend(device for device in new.devices if device not in earlier[-1].devices)
    else:
        earlier.append(new)
