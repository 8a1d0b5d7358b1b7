"""Turns a chip's samples and failures into events and a state. Pure, like the link state machine inside it."""

from collections.abc import Mapping
from typing import cast

from headend.alarms.condition import alarm_advice
from headend.chips.codecs import Value
from headend.chips.driver import AnyDriver, Sample, Signal
from headend.chips.faults import ALARMS, FAILURES
from headend.core.link import Flapping, Link, Lock, Loss
from headend.journal.events import EventDraft
from headend.support import wire
from headend.support.errors import ChipError
from headend.support.payloads import Json
from headend.support.wording import spoken, spoken_duration

# A chip whose power is coming or going can read as either. A stalled bus says nothing of its chips.
_DEATHS = {"unreachable", "wrong_chip"}


class DeviceStateMachine:
    def __init__(self, driver: AnyDriver, link: Link, alarms: Mapping[str, str], now: float) -> None:
        """`link` and `alarms` carry on from the last run, so that a restart repeats no event."""
        self.link = link
        self.alarms = dict(alarms)
        self.sample: Sample | None = None
        """The latest, or None while the chip does not answer."""
        self.events: list[EventDraft] = []
        """For the caller to take away."""
        self.is_muted = False
        """It is under maintenance or out of service, so its losses say nothing of its cable."""
        self._driver, self._name = driver, driver.config.name
        self._flapping = Flapping(driver.config, "flapping" in alarms, min(now, link.since))
        self._was_dead = bool(alarms.keys() & _DEATHS)
        self._failed_at: float | None = None
        """When the chip stopped answering, if that was in this run."""
        self._cause: tuple[str, str] | None = None
        """The reason and the text of the present loss."""
        self._readings: Json = {}
        self._announced_readings: dict[str, Value] = {}
        self._pending: dict[str, tuple[object, float]] = {}

    @property
    def deadline(self) -> float:
        """When a fresh sample is needed, even if nothing has changed."""
        return min(self.link.deadline, self._flapping.deadline, *(due for _, due in self._pending.values()))

    @property
    def is_unsure(self) -> bool:
        """The chip has not been read yet, or has just come back and is still looking for its link."""
        if self.sample is None:
            return not self.alarms.keys() & FAILURES.keys()
        return self.link.up is None and self.link.signal is not Signal.UNSEEN

    def observe(self, sample: Sample, now: float) -> None:
        if self.sample is None and self.link.announced and self.alarms.keys() & FAILURES.keys():
            self.link.since = now  # nothing is known of the time in between
        if self._was_dead:
            self._was_dead = False
            self.link.wake(now)
        self.sample = sample
        for reason in FAILURES:
            if self._failed_at is not None and reason in self.alarms:
                del self.alarms[reason]
                down = round(now - self._failed_at, 3)
                text = f"{ALARMS[reason].cleared} after {spoken_duration(down)}"
                self._emit("clear", reason, "cleared", text, {"down_seconds": down})
            self.set_alarm(reason, None)
        self._observe_link(sample, now)
        if not self.link.in_doubt:
            self._readings = sample.readings
        pending, self._pending = self._pending, {}
        self._observe_cause(sample, pending, now)
        self._observe_alarms(sample, pending, now)
        self._observe_readings(sample, pending, now)

    def fail(self, error: ChipError, now: float) -> None:
        self.sample, self._readings, self._pending = None, {}, {}
        if not self.alarms.keys() & FAILURES.keys():
            self._failed_at = now
        self._was_dead |= error.reason in _DEATHS
        self.link.observe(Signal.UNSEEN, now)
        self._observe_flapping(None, now)
        self.set_alarm(error.reason, f"{FAILURES[error.reason]}: {error}")
        for reason in FAILURES.keys() - {error.reason}:
            if self.alarms.pop(reason, None):
                self._emit("clear", reason, "cleared", f"now has the {error.reason} alarm in place of {reason}")

    def set_alarm(self, reason: str, trouble: str | None) -> None:
        """`trouble` completes a sentence that begins with the device's name. None clears the alarm."""
        if trouble is None:
            if self.alarms.pop(reason, None):
                self._emit("clear", reason, "cleared", ALARMS[reason].cleared)
            return
        if reason not in self.alarms:
            self._emit("error", reason, ALARMS[reason].severity, trouble)
        self.alarms[reason] = f"{self._name} {trouble}"

    def state(self) -> wire.ChipState:
        sample, up = self.sample, self.link.up
        return {
            "link": self.link.state,
            "up": None if up is None else 1 if up else 0,
            "reason": self._loss_reason(),
            "alarms": sorted(self.alarms),
            "glitches": self.link.glitches,
            **cast(wire.Payload, {reading.name.partition(".")[0]: None for reading in self._driver.readings}),
            **cast(wire.Payload, self._readings),
            "settings": self._driver.decode(sample.registers if sample else {}),
        }

    def troubles(self) -> dict[str, str]:
        if not (self._cause and self._loss_reason()):
            return dict(self.alarms)
        return {self._cause[0]: self._cause[1], **self.alarms}

    def latest_trouble(self, reason: str) -> str | None:
        """What the alarm says by the latest sample, also before that has held for long enough to be an event."""
        if self.sample is None or reason not in self.sample.alarms:
            return self.alarms.get(reason)
        return (trouble := self.sample.alarms[reason]) and f"{self._name} {trouble}"

    def advice(self) -> dict[str, str]:
        """By reason, what the driver says just now beyond naming the loss or alarm."""
        found = alarm_advice(self._name, self.alarms)
        if self.sample and (loss := self._loss_reason()):
            found[loss] = self.sample.advice
        return found

    def _loss_reason(self) -> str | None:
        return self.link.signal.reason if self.link.up is False and self.link.signal.loss else None

    def _observe_flapping(self, change: Lock | Loss | None, now: float) -> None:
        self._flapping.observe(None if self.is_muted else change, now)
        timing = self._driver.config
        flapping = f"is flapping: {timing.flap_count} losses within {timing.flap_window:g} s. Check its connectors."
        self.set_alarm("flapping", flapping if self._flapping.active else None)

    def _observe_link(self, sample: Sample, now: float) -> None:
        change = self.link.observe(sample.signal, now)
        self._observe_flapping(change, now)
        details: Json = {"flapping": True} if self._flapping.active else {}
        if isinstance(change, Loss):
            text = sample.signal.loss + (f". {sample.advice}" if sample.advice else "")
            self._cause = None
            self._emit("loss", change.reason, "major", text, details)
        elif isinstance(change, Lock) and change.down_seconds is None:
            self._emit("lock", None, "cleared", "is locked", details)
        elif isinstance(change, Lock):
            details["down_seconds"] = down = round(change.down_seconds or 0, 3)
            self._emit("lock", None, "cleared", f"is locked again after {spoken_duration(down)}", details)

    def _observe_cause(self, sample: Sample, pending: Mapping[str, tuple[object, float]], now: float) -> None:
        """Another cause must hold for as long as it would to be a loss. A returning signal is unlocked for a moment."""
        timing, signal = self._driver.config, self.link.signal
        if reason := self._loss_reason():
            wait = timing.unlocked_after if signal.settling else timing.loss_after
            if not self._cause or self._cause[0] == reason or self._has_held("cause", reason, wait, pending, now):
                self._cause = reason, f"{self._name} {signal.loss}. {sample.advice or signal.advice}"

    def _observe_alarms(self, sample: Sample, pending: Mapping[str, tuple[object, float]], now: float) -> None:
        timing = self._driver.config
        for reason, trouble in sample.alarms.items():
            wait = timing.loss_after if trouble else timing.lock_after
            unchanged = bool(trouble) == (reason in self.alarms)
            if unchanged or self._has_held(reason, bool(trouble), wait, pending, now):
                self.set_alarm(reason, trouble)

    def _observe_readings(self, sample: Sample, pending: Mapping[str, tuple[object, float]], now: float) -> None:
        for reading in self._driver.readings:
            if not reading.change or (new := sample.readings.get(reading.name)) is None:
                continue
            old = self._announced_readings.setdefault(reading.name, new)
            if old != new and self._has_held(reading.name, new, self._driver.config.lock_after, pending, now):
                self._announced_readings[reading.name] = new
                text = f"changed its {reading.label.lower()} from {spoken(old)} to {spoken(new)} {reading.unit}"
                self._emit("change", reading.change, "info", text.rstrip(), {"from": old, "to": new})

    def _has_held(
        self, key: str, value: object, wait: float, pending: Mapping[str, tuple[object, float]], now: float
    ) -> bool:
        """A flickering bit must not fill the journal, so a new value counts only once it has stayed for `wait`."""
        candidate, due = pending.get(key, (None, 0.0))
        if candidate != value:
            due = now + wait
        if now >= due and self.link.in_grace_period(now):
            due = now + 0.5
        if now < due:
            self._pending[key] = (value, due)
        return now >= due

    def _emit(self, event_type: str, reason: str | None, severity: str, text: str, details: Json | None = None) -> None:
        self.events.append(EventDraft(event_type, reason, severity, f"{self._name} {text}", details or {}))
