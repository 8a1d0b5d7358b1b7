"""What really happened at a site, and what reached a recipient. All times are seconds of the wall clock."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

LOSSES = ("no_signal", "unlocked", "no_carrier", "no_data_link")
CHIP_FAILURES = ("unreachable", "wrong_chip", "bus_stalled")


def part_of(reason):
    """A device's link and its chip fail separately. Any other alarm is a part of its own."""
    return "link" if reason is None or reason in LOSSES else "chip" if reason in CHIP_FAILURES else reason


@dataclass(eq=False)
class Span:
    """The daemon has learnt of its start between `began` and `began_by`, and likewise of its end."""

    device: str | None
    began: float
    began_by: float
    ended: float = math.inf
    ended_by: float = math.inf


@dataclass(eq=False)
class Fault(Span):
    """As far as it can be seen: nothing happens to a link while its chip is dead."""

    reason: str = "no_signal"
    ending: str = "recovered"
    """Or `removed`. One that outlasts a restore ends as `restored`, and goes on as another with `is_again`."""
    is_again: bool = False
    acknowledged: float = math.inf

    @property
    def part(self):
        return part_of(self.reason)


@dataclass
class Story:
    wait: float
    """`within`, but at least 1.25 s."""
    intermittent_count: int
    intermittent_window: float
    steady_after: float
    groups: dict
    """The devices of each subject, such as `power=PSU-3`."""
    min_devices: int = 3
    slack: float = 0.3
    """By how much the daemon may be late."""
    faults: list = field(default_factory=list)
    """Oldest first."""
    maintenance: list = field(default_factory=list)
    acknowledgements: list = field(default_factory=list)
    """Each device, and when. One between two drops of an intermittent link covers no fault, but does its problem."""
    downtimes: list = field(default_factory=list)
    """From when to when no daemon ran."""
    removals: list = field(default_factory=list)
    """Each device that left the config, and when."""
    restores: list = field(default_factory=list)
    lost_journals: list = field(default_factory=list)
    """Those of the restores that had only the backup to go by."""


class Arrival(NamedTuple):
    time: float
    message: dict


class Filter(NamedTuple):
    since: float = -math.inf
    devices: list | None = None
    reasons: list | None = None


@dataclass
class Recipient:
    arrivals: list
    refusals: list = field(default_factory=list)
    """The time of each try that it turned away."""
    filters: list = field(default_factory=lambda: [Filter()])
    """Each holds until the next. It wants nothing before the first."""
    repeat: float | None = None
