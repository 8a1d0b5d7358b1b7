"""What the walk test has found, and its latest step."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from headend.journal.instants import Instant
from headend.journal.problems import Maintenance
from headend.journal.records import Records, Single, decoder

FINDING = "walked/"
STEP_SECONDS = 600.0

Outcome = Literal["passed", "mismatch", "several", "none", "unfinished", "fault", "interrupted"]


@dataclass(frozen=True)
class Finding:
    """The camera of `device` is wired to the chip that the config gives to `chip`."""

    device: str
    chip: str
    by: str
    at: Instant
    places: tuple[str, str]
    """Of these two, at the time."""

    @property
    def is_pass(self) -> bool:
        return self.device == self.chip

    def holds(self, places: Mapping[str, str]) -> bool:
        return self.places == (places.get(self.device), places.get(self.chip))


@dataclass(frozen=True)
class Step:
    """One camera is unplugged, and plugged in again."""

    device: str
    by: str
    began: Instant
    config: str
    """A digest of all the devices' places."""
    muted: tuple[str, ...]
    dropped: tuple[str, ...] = ()
    """The devices whose chips have lost their link, in order."""
    returned: Instant | None = None
    outcome: Outcome | None = None
    """None while it is in hand."""

    @property
    def maintenance(self) -> Maintenance:
        """How a muted device is shown."""
        return Maintenance(self.began, STEP_SECONDS, self.by, "Walk test")


decode_finding = decoder(Finding)


class WalkStores:
    def __init__(self, records: Records) -> None:
        self.findings = records.store(FINDING, decode_finding)
        """By device."""
        self.step: Single[Step | None] = records.single("walk_step", decoder(Step), None)

    @property
    def in_hand(self) -> Step | None:
        step = self.step.get()
        return step if step and not step.outcome else None

    def maintenance(self, device: object) -> Maintenance | None:
        """What the step in hand adds to the device's own, which it never touches."""
        step = self.in_hand
        return step.maintenance if step and device in step.muted else None
