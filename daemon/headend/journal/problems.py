"""What is wrong, who knows of it, and what is still to be told."""

from dataclasses import dataclass, replace
from typing import Any

from headend.journal.instants import Instant
from headend.journal.records import Records, Store


@dataclass(frozen=True)
class Trouble:
    kind: str
    """`no_answer`, `loss` and `flapping` are a device's fault. Any other trouble is an `alarm`."""
    reason: str
    message: str


@dataclass(frozen=True)
class Acknowledgement:
    by: str
    time: str
    note: str | None


@dataclass(frozen=True)
class Problem:
    """A trouble from its start to its end. One that comes back at once is still the same problem."""

    device: str | None
    trouble: Trouble
    since: Instant
    event: str | None
    """The payload of the event with which it began, if there was one."""
    is_pending: bool = True
    """It has not yet been decided whether it is told by itself, or as part of an incident."""
    is_held: bool = False
    """It was pending during maintenance, so it is told only if it is still wrong."""
    told: str | None = None
    """The kind of trouble that was last told by itself."""
    incident: str | None = None
    acknowledged: Acknowledgement | None = None
    ended: Instant | None = None
    end_event: str | None = None

    @classmethod
    def decode(cls, stored: Any) -> "Problem":
        types = {"trouble": Trouble, "since": Instant, "ended": Instant, "acknowledged": Acknowledgement}
        return cls(**stored | {key: make(**stored[key]) for key, make in types.items() if stored[key]})


@dataclass(frozen=True)
class Incident:
    since: Instant
    devices: tuple[str, ...]
    """All that have been part of it."""
    ended: Instant | None = None
    """When the last device that has recovered did so."""

    @classmethod
    def decode(cls, stored: Any) -> "Incident":
        return cls(Instant(**stored["since"]), tuple(stored["devices"]), stored["ended"] and Instant(**stored["ended"]))


@dataclass(frozen=True)
class Maintenance:
    began: Instant
    seconds: float
    by: str
    note: str | None

    @classmethod
    def decode(cls, stored: Any) -> "Maintenance":
        return cls(**stored | {"began": Instant(**stored["began"])})


@dataclass(frozen=True)
class Notice:
    """A message that waits for an output with `send = "incidents"`."""

    about: str
    """The same for the start and the end of one problem or incident."""
    is_end: bool
    event: str
    """The payload, for a system."""
    text: str
    """The same, for a person."""


class ProblemStores:
    def __init__(self, records: Records) -> None:
        self.problems = records.store("problem/", Problem.decode)
        """By `device/fault`, by `device/reason` for a device's alarm, and by `/key` for the site's."""
        self.incidents = records.store("incident/", Incident.decode)
        """By subject."""
        self.maintenance = records.store("maintenance/", Maintenance.decode)
        """By device."""
        self.notices = records.store("notice/", lambda stored: Notice(**stored))
        """By `output/number`. The numbers sort as text."""

    def correct_times(self) -> None:
        """After a reboot, and after the wall clock has been set."""
        _correct_times(self.problems)
        _correct_times(self.incidents)
        _correct_times(self.maintenance)


def _correct_times(store: Store[Any]) -> None:
    for key, record in store.items():
        instants = {name: each.by_present_clocks() for name, each in vars(record).items() if isinstance(each, Instant)}
        store.put(key, replace(record, **instants))
