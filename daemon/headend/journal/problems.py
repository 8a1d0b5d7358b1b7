"""What is wrong, since when, and who knows of it. Nothing here depends on any recipient."""

from dataclasses import dataclass

from headend.journal.instants import CLOCK_TOLERANCE, Instant
from headend.journal.records import Records, decoder
from headend.support import wire
from headend.support.payloads import Json, wall_time

LINK, CHIP = FAULTS = "link", "chip"
"""The names of a device's two faults. Any other problem is named after its alarm."""


def problem_key(device: str | None, name: str) -> str:
    return f"{device or ''}/{name}"


@dataclass(frozen=True)
class Change:
    """The event with which something went wrong or came right."""

    event: Json
    at: Instant

    @property
    def payload(self) -> Json:
        """With its true time, if the wall clock was wrong then."""
        stamped = wall_time(self.event["time"])
        return {
            **self.event,
            "time": self.at.time if abs(stamped - self.at.wall) > CLOCK_TOLERANCE else self.event["time"],
        }


@dataclass(frozen=True)
class Acknowledgement:
    by: str
    time: str
    note: str | None

    @property
    def shown(self) -> wire.Acknowledgement:
        return {"by": self.by, "time": self.time, "note": self.note}


@dataclass(frozen=True)
class Problem:
    """A fault or an alarm, from its start until its recovery has held."""

    id: str
    device: str | None
    name: str
    since: Instant
    reason: str
    text: str
    """What is wrong now, and what to check."""
    start: Change
    """What last made it news."""
    repeat: Change | None = None
    """Its latest return, unless that was news."""
    end: Change | None = None
    """Its recovery."""
    pending: Instant | None = None
    """Since when it has waited to see what else fails."""
    released: Instant | None = None
    """Since when it could be told, and has not been acknowledged and news again."""
    incident: str | None = None
    """The subject of the open incident that it is part of."""
    is_intermittent: bool = False
    acknowledged: Acknowledgement | None = None
    is_restored: bool = False
    """It comes from before a restore, and is news again if it turns out to be still wrong."""

    @property
    def key(self) -> str:
        return problem_key(self.device, self.name)

    @property
    def is_fault(self) -> bool:
        return self.name in FAULTS

    @property
    def is_notice(self) -> bool:
        """Nothing that lasts: it is told once, and has no end."""
        return bool(self.start.event["event_type"] == "change")

    @property
    def changed(self) -> Instant:
        return (self.end or self.repeat or self.start).at


@dataclass(frozen=True)
class Incident:
    start: Change
    since: Instant
    devices: tuple[str, ...]
    """All that have been part of it."""
    closing: Instant | None = None
    """Since when too few of them have been down for an incident."""


@dataclass(frozen=True)
class Maintenance:
    began: Instant
    seconds: float
    by: str
    note: str | None

    @property
    def end(self) -> float:
        return self.began.monotonic + self.seconds


@dataclass(frozen=True)
class Plan:
    """Maintenance that has yet to begin."""

    start: float
    """A wall time, as it was agreed by the calendar."""
    seconds: float
    by: str
    note: str | None


class ProblemStores:
    def __init__(self, records: Records) -> None:
        self.problems = records.store("problem/", decoder(Problem))
        """By `device/name`, or by `/name` for a site alarm."""
        self.recent = records.store("recent/", decoder(tuple[Instant, ...]))
        """When a device's latest faults began, by its id. For an alarm, by its problem's key."""
        self.incidents = records.store("incident/", decoder(Incident))
        """By subject."""
        self.maintenance = records.store("maintenance/", decoder(Maintenance))
        """By device."""
        self.plans = records.store("plan/", decoder(tuple[Plan, ...]))
        """By device, earliest first."""
