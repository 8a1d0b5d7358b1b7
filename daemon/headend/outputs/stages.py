"""The steps between the journal and a sender. Each passes an event on to the next, holds it, or drops it."""

import json
import logging
import time
from collections.abc import Callable
from typing import Protocol

import anyio

from headend.chips.faults import LOSSES
from headend.config.outputs import OUTPUT_ALARMS, OUTPUT_DOWN, OUTPUT_REFUSED, OutputConfig
from headend.core.service import Backoff
from headend.journal.records import Store
from headend.outputs.sender import Rejected, Sender, TryAgain
from headend.support.log import log
from headend.support.payloads import Json, to_json

FIRST_DELAY, LONGEST_DELAY = 0.25, 30.0

SetAlarm = Callable[[str, str | None], object]


class Stage(Protocol):
    async def send(self, event: Json) -> None:
        """When it returns, the event has been delivered, dropped, or stored for later."""


def log_step(step: str, output: str, event: Json, **details: object) -> None:
    """Says at debug level what an output does with an event. The details must hold no secret."""
    if log.is_enabled_for(logging.DEBUG):
        about = {key: event.get(key) for key in ("seq", "device", "event_type", "reason")}
        log.debug(step, output=output, **about, **details)


def _is_of_link(event: Json) -> bool:
    """The loss of a device that leaves the config ends with a `clear`."""
    return event["event_type"] in ("lock", "loss") or (event["event_type"] == "clear" and event["reason"] in LOSSES)


class MaintenanceHold:
    """Holds back what goes wrong under maintenance or out of service, and sends what is still wrong when that ends."""

    def __init__(self, name: str, held: Store[str], then: Stage) -> None:
        self._name, self._prefix, self._held, self._then = name, f"{name}/", held, then

    async def send(self, event: Json) -> None:
        device, kind = event["device"], event["event_type"]
        key = f"{self._prefix}{device}/{'link' if _is_of_link(event) else event['reason']}"
        if not event.get("maintenance") and event.get("in_service", True):
            await self.release(lambda each: each == device)
            if event["reason"] not in ("maintenance", "planned_maintenance", "walk_test"):
                await self._then.send(event)
            else:
                log_step("Not sent: it only marks maintenance", self._name, event)
        elif kind in ("loss", "error"):
            log_step("Held back: the device is under maintenance or out of service", self._name, event)
            self._held.put(key, to_json(event), lazily=True)
        elif key in self._held:
            log_step("Not sent: the fault came and went under maintenance or out of service", self._name, event)
            self._held.put(key, None, lazily=True)
        elif kind == "clear" or "down_seconds" in event:  # the end of something that was sent before
            await self._then.send(event)
        else:
            log_step("Not sent: the device is under maintenance or out of service", self._name, event)

    async def release(self, is_over: Callable[[str], bool]) -> None:
        keys = [key for key in self._held if key.startswith(self._prefix) and is_over(key.split("/")[1])]
        for key, event in sorted(((key, json.loads(self._held[key])) for key in keys), key=lambda each: each[1]["seq"]):
            event.pop("maintenance", None)
            event.pop("in_service", None)
            log_step("No longer held back: the device is back in use", self._name, event)
            await self._then.send(event)
            self._held.put(key, None, lazily=True)


class FlapHold:
    """Holds back the locks and losses of a flapping link, and sends the last of them once it has settled."""

    def __init__(self, name: str, held: Store[str], then: Stage) -> None:
        self._name, self._prefix, self._held, self._then = name, f"{name}/", held, then

    async def send(self, event: Json) -> None:
        if _is_of_link(event):
            # It is saved no later than the cursor that has passed it.
            self._held.put(self._prefix + event["device"], to_json(event) if "flapping" in event else None, lazily=True)
            if "flapping" in event:
                log_step("Held back: the link is flapping", self._name, event)
                return
        await self._then.send(event)
        if (event["event_type"], event["reason"]) == ("clear", "flapping"):
            await self._release(event["device"])

    async def release_settled(self, is_settled: Callable[[str], bool]) -> None:
        """No clear comes for a device that was removed, or if retention took it during an outage."""
        for key in self._held:
            if key.startswith(self._prefix) and is_settled(device := key.removeprefix(self._prefix)):
                await self._release(device)

    async def _release(self, device: str) -> None:
        if last := self._held.get(self._prefix + device):
            event = json.loads(last)
            log_step("No longer held back: the link has settled", self._name, event)
            await self._then.send(event)
            self._held.put(self._prefix + device, None, lazily=True)


class Filter:
    """Drops what the config does not ask for, and an output's alarms about itself."""

    def __init__(self, name: str, config: OutputConfig, then: Stage) -> None:
        self._name, self._config, self._then = name, config, then

    async def send(self, event: Json) -> None:
        if self._config.takes(self._name, event):
            await self._then.send(event)
        elif event["reason"] in OUTPUT_ALARMS and event.get("subject") == self._name:
            log_step("Not sent: it is about this output itself", self._name, event)
        else:
            log_step("Not sent: the output's filters leave it out", self._name, event)


class SkipRejected:
    """Skips an event that the server will never take, with an alarm."""

    def __init__(self, name: str, set_alarm: SetAlarm, then: Stage) -> None:
        self._name, self._set_alarm, self._then = name, set_alarm, then

    async def send(self, event: Json) -> None:
        try:
            await self._then.send(event)
        except Rejected as answer:
            self.skip(event, answer)
        else:
            self._set_alarms(event, None)

    def skip(self, event: Json, answer: Exception) -> None:
        log.warning(f"An output refused an event, which is skipped: {answer}", output=self._name, seq=event["seq"])
        self._set_alarms(event, f"Output {self._name} refused event {event['seq']}, which is skipped: {answer}.")

    def _set_alarms(self, event: Json, refusal: str | None) -> None:
        self._set_alarm(f"{OUTPUT_DOWN}/{self._name}", None)
        if event["reason"] not in OUTPUT_ALARMS:  # or two outputs could raise and clear each other's alarms for ever
            self._set_alarm(f"{OUTPUT_REFUSED}/{self._name}", refusal)


class Outage:
    """Logs each new cause of failure, and raises the alarm once the failures have lasted `alarm_after`."""

    def __init__(self, name: str, config: OutputConfig, set_alarm: SetAlarm) -> None:
        self._name, self._alarm_after, self._set_alarm = name, config.alarm_after, set_alarm
        self._began, self._cause = time.monotonic(), ""
        self._is_heartbeat = config.type == "heartbeat"
        self.backoff = Backoff(FIRST_DELAY, LONGEST_DELAY)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def report(self, cause: str, wait: float = 0) -> None:
        name, what = self._name, "heartbeat" if self._is_heartbeat else "events"
        if cause != self._cause:
            self._cause = cause
            log.warning(f"An output takes no {what}: {cause}", output=name, retrying=True)
        if self.seconds + wait >= self._alarm_after:
            message = f"Output {name} takes no {what}: {cause}." + (
                "" if self._is_heartbeat else " They wait in the journal."
            )
            self._set_alarm(f"{OUTPUT_DOWN}/{name}", message)


class Retry:
    """Tries until the event is taken or rejected, with an alarm once that has taken `alarm_after`."""

    def __init__(self, name: str, config: OutputConfig, set_alarm: SetAlarm, sender: Sender) -> None:
        self._name, self._config, self._set_alarm, self._sender = name, config, set_alarm, sender

    async def send(self, event: Json) -> None:
        outage = Outage(self._name, self._config, self._set_alarm)
        while True:
            try:
                await self._sender.send(event)
                return
            except TryAgain as failure:
                outage.report(str(failure), failure.wait)
                await anyio.sleep(failure.wait)
            await outage.backoff.sleep()
