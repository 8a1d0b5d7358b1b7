"""The walk test: it sees which chip drops when a camera is unplugged, and keeps that one drop from alerting anybody."""

import hashlib
import json
import math
from collections.abc import Callable
from dataclasses import replace

from headend.chips.faults import FAILURES
from headend.chips.registry import driver_type
from headend.config.model import Config
from headend.config.places import exact_places
from headend.core.muting import OnChange
from headend.journal.events import EventDraft
from headend.journal.instants import Instant
from headend.journal.journal import Journal
from headend.journal.walks import Finding, Outcome, Step
from headend.support.errors import Refused
from headend.support.payloads import timestamp
from headend.support.wire import WalkTest

SETTLE_SECONDS = 2.0
"""A plug that is being pushed home can drop the link once more."""
_TEXTS: dict[Outcome, str] = {
    "passed": "has passed the walk test",
    "mismatch": "is wired to the chip that the schedule gives to {dropped}",
    "several": "has not passed the walk test, as several links dropped: {dropped}",
    "none": "has not passed the walk test, as no link dropped",
    "unfinished": "has not passed the walk test, as the step ended before the link of {dropped} was back",
    "fault": "has not passed the walk test, as a failed chip or a flapping link got in the way",
    "interrupted": "has not passed the walk test, as the config was changed or the box was restarted",
}


class Walk:
    """A site has one step in hand at most, or nobody could tell whose camera a drop belongs to."""

    def __init__(self, journal: Journal, name: Callable[[str], str], on_change: OnChange) -> None:
        self._stores, self._links, self._roster = journal.walks, journal.links, journal.roster
        self._name, self._on_change = name, on_change
        self._places: dict[str, str] = {}
        self._without_link: set[str] = set()
        self._to_announce: Step | None = None

    @property
    def deadline(self) -> float:
        """When `advance` next has something to do."""
        if not (step := self._stores.in_hand):
            return math.inf
        return min(step.maintenance.end, step.returned.monotonic + SETTLE_SECONDS if step.returned else math.inf)

    @property
    def awaits_drop(self) -> bool:
        """The next loss, on whichever chip, will be taken for the unplugging."""
        return bool((step := self._stores.in_hand) and not step.dropped)

    def passed(self, device: str) -> WalkTest | None:
        found = self._stores.findings.get(device)
        return WalkTest(by=found.by, time=found.at.time) if found and found.is_pass else None

    def describe(self, step: Step) -> str | None:
        """How it has ended."""
        return step.outcome and f"{self._name(step.device)} {self._text(step, step.outcome)}."

    def reconfigure(self, config: Config) -> None:
        self._places, findings = exact_places(config), self._stores.findings
        self._without_link = {each.id for each in config.devices.values() if not driver_type(each).watches_link}
        for void in [each.device for each in findings.values() if not each.holds(self._places)]:
            findings.put(void, None)
            self._on_change(void, None)
        # After a reboot the clock may be wrong, so nothing says how long the step has lasted.
        step = self._stores.in_hand
        if step and (step.config != self._digest() or not step.began.by_present_clocks().boot):
            self._end(step, "interrupted")
        self._announce()

    def begin(self, device: str, by: str, note: str | None) -> None:
        if device in self._without_link:
            raise Refused(f"{self._name(device)} has no link to watch. Check it by eye, and record that with verify.")
        self.advance(now := Instant.now())
        if other := self._stores.in_hand:
            raise Refused(f"{other.by} is walking {self._name(other.device)}. Finish or stop that step first.")
        muted = (device,) if self._was_up(device) else ()  # a fault that it already has is no part of the step
        self._stores.step.put(step := Step(device, by, now, self._digest(), muted))
        for each in muted:
            self._roster.record_walk(each, now.monotonic, step.maintenance.end)
        until = timestamp(now.wall + step.maintenance.seconds)
        self._record(device, f"is being walked by {by}", by, "started", until=until, note=note)

    def stop(self, device: str) -> bool:
        """Tells whether the device was part of the step in hand."""
        if not ((step := self._stores.in_hand) and device in (step.device, *step.dropped)):
            return False
        self._end(step, "unfinished" if step.dropped else "none")
        self._announce()
        return True

    def verify(self, device: str, by: str, note: str | None) -> None:
        self._find(device, device, by)
        self._record(device, f"has passed the walk test, says {by}", by, "passed", note=note)

    def observe(self, device: str, draft: EventDraft, since: float) -> None:
        """Comes before the event is recorded, and so decides on its mark. `since` is when the link last changed.

        The device is in the middle of publishing, so whatever must be announced is left to `advance`.
        """
        if not (step := self._stores.in_hand):
            return
        if draft.event_type == "loss" and self._was_up(device):
            self._observe_drop(step, device, "flapping" in draft.details, since)
        elif draft.event_type == "lock" and device in step.dropped:
            self._stores.step.put(replace(step, returned=Instant.now()))
        elif draft.event_type == "error" and draft.reason in FAILURES and device in (step.device, *step.dropped):
            self._end(step, "fault")

    def advance(self, now: Instant) -> None:
        if (step := self._stores.in_hand) and now.monotonic >= self.deadline:
            if step.returned:
                self._find(step.device, step.dropped[0], step.by)
                self._end(step, "passed" if step.device in step.dropped else "mismatch")
            else:
                self._end(step, "unfinished" if step.dropped else "none")
        self._announce()

    def _observe_drop(self, step: Step, device: str, is_flapping: bool, since: float) -> None:
        if device in step.dropped:
            self._stores.step.put(replace(step, returned=None))
        elif step.dropped:
            self._end(replace(step, dropped=(*step.dropped, device)), "several")
        elif device in step.muted:
            self._stores.step.put(replace(step, dropped=(device,)))
        elif is_flapping:  # it drops by itself
            self._end(step, "fault")
        elif since >= step.began.monotonic:  # an earlier drop was not the installer's doing
            self._stores.step.put(replace(step, dropped=(device,), muted=(*step.muted, device)))
            self._roster.record_walk(device, since, step.maintenance.end)

    def _was_up(self, device: str) -> bool:
        link = self._links.get(device)
        return bool(link and link.up and not link.alarms.keys() & FAILURES.keys())

    def _end(self, step: Step, outcome: Outcome) -> None:
        self._to_announce = replace(step, outcome=outcome)
        self._stores.step.put(self._to_announce)
        for device in step.muted:
            self._roster.record_walk(device, now := Instant.now().monotonic, now)

    def _announce(self) -> None:
        step, self._to_announce = self._to_announce, None
        if step and step.outcome:
            dropped = list(step.dropped)
            self._record(step.device, self._text(step, step.outcome), step.by, step.outcome, dropped=dropped)
            for other in (each for each in step.muted if each != step.device):
                text = f"dropped during the walk test of {self._name(step.device)}"
                self._record(other, text, step.by, "dropped")

    def _find(self, device: str, chip: str, by: str) -> None:
        findings = self._stores.findings
        for other in [each.device for each in findings.values() if each.chip == chip and each.device != device]:
            findings.put(other, None)  # a chip has one camera
            self._on_change(other, None)
        findings.put(device, Finding(device, chip, by, Instant.now(), (self._places[device], self._places[chip])))

    def _record(self, device: str, text: str, by: str, result: str, **more: object) -> None:
        self._on_change(device, ("walk_test", text, {"by": by, "result": result, "note": None, **more}))

    def _text(self, step: Step, outcome: Outcome) -> str:
        return _TEXTS[outcome].format(dropped=" and ".join(map(self._name, step.dropped)))

    def _digest(self) -> str:
        return hashlib.sha256(json.dumps(self._places, sort_keys=True).encode()).hexdigest()[:16]
