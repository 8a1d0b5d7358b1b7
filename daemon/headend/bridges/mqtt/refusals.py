"""The topics on which the broker does not take a message, when each may be tried again, and the alarms about them."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Literal

from headend.bridges.mqtt.client import Client, Done, Refusal
from headend.journal.site_alarms import SiteAlarmStore
from headend.support.log import log
from headend.support.wording import listed

Kind = Literal["event", "retained", "low_priority", "once"]

RETRY_INTERVAL = 10.0
LONGEST_RETRY_INTERVAL = 600.0
LOSSES_TO_BLAME = 3
"""A broker may refuse a message by closing the connection. So whatever was in flight is next sent alone."""
_CLOSES = Refusal("the broker closes the connection each time, as for a denied topic or too large a message")


@dataclass
class _Refused:
    refusal: Refusal
    retry_at: float
    needs_alarm: bool
    """Not for a result, or for clearing a topic. Nothing tries those again, so the alarm would never end."""


class Refusals:
    """It outlasts connections, as some brokers close the connection with each refusal."""

    def __init__(self, alarms: SiteAlarmStore) -> None:
        self._alarms = alarms
        self._refused: dict[str, _Refused] = {}
        self._losses: Counter[str] = Counter()
        """How many lost connections in a row had each topic in flight."""
        self._sent_alone: dict[str, tuple[Kind, str]] = {}
        self._closing_size = float("inf")
        """Of a low-priority message that closed the connection. Trying each larger one would cost a connection too."""
        self._closing_retry_at, self._closing_interval = 0.0, RETRY_INTERVAL
        self._last_refusal = -float("inf")
        self._logged: set[str] = set()

    def post(self, client: Client, kind: Kind, topic: str, payload: str, done: Done) -> None:
        """As `Client.post`, but it is refused at once if the topic is not to be tried yet."""
        needs_alarm = kind != "once" and bool(payload)
        if refused := self._refused.get(topic):
            refused.needs_alarm = needs_alarm
            if not self.admits(topic) and (needs_alarm or refused.refusal is _CLOSES):
                return done(refused.refusal)
            refused.retry_at = time.monotonic() + RETRY_INTERVAL
            if refused.refusal is _CLOSES:
                self._refused[topic] = self._refused.pop(topic)  # its next turn comes last
                self._closing_interval = min(2 * self._closing_interval, LONGEST_RETRY_INTERVAL)
                self._closing_retry_at = time.monotonic() + self._closing_interval
        elif kind == "low_priority" and len(payload) >= self._closing_size:
            self._note(topic, _CLOSES, needs_alarm)
            return done(_CLOSES)
        if alone := topic in self._losses or bool(refused and refused.refusal is _CLOSES):
            self._sent_alone[topic] = kind, payload
        answered = partial(self._answered, topic, needs_alarm, done)
        return client.post(topic, payload, kind in ("retained", "low_priority"), answered, alone=alone)

    def admits(self, topic: str) -> bool:
        if (refused := self._refused.get(topic)) is None or refused.refusal.is_too_large:
            return True
        if refused.refusal is not _CLOSES:
            return time.monotonic() >= refused.retry_at
        # Each try may cost the connection, so such topics take turns, at growing intervals.
        waiting = (name for name, each in self._refused.items() if each.refusal is _CLOSES and each.needs_alarm)
        return time.monotonic() >= self._closing_retry_at and next(waiting, topic) == topic

    def is_due(self, topic: str) -> bool:
        """Whether to try again on this connection. Its packet size cannot change."""
        return self.admits(topic) and not (topic in self._refused and self._refused[topic].refusal.is_too_large)

    def connection_lost(self, in_flight: Iterable[str]) -> bool:
        """Returns whether a message may have been the cause."""
        in_flight = set(in_flight)
        self._losses.update(in_flight)
        if len(in_flight) != 1 or (topic := in_flight.pop()) not in self._sent_alone:
            return time.monotonic() - self._last_refusal < 1
        if self._losses[topic] >= LOSSES_TO_BLAME:
            kind, payload = self._sent_alone[topic]
            if kind == "low_priority":
                self._closing_size = min(self._closing_size, len(payload))
            if topic not in self._refused:
                self._closing_retry_at = max(self._closing_retry_at, time.monotonic() + RETRY_INTERVAL)
            self._note(topic, _CLOSES, kind != "once" and bool(payload))
        return True

    def update_alarms(self, may_clear_old: bool) -> None:
        """An alarm from an earlier run stays until its messages have had time to be tried."""
        topics: dict[str, list[str]] = defaultdict(list)
        for topic, refused in self._refused.items():
            if refused.needs_alarm:
                topics[_alarm_key(topic, refused.refusal)].append(topic)
        for key, names in topics.items():
            self._logged.add(key)
            self._alarms.set(key, _describe(names, self._refused[names[0]].refusal))
        for key in self._alarms.active.keys() - topics.keys():
            if key.startswith(("mqtt_refused/", "mqtt_too_large/")) and (may_clear_old or key in self._logged):
                self._alarms.set(key, None)

    def _answered(self, topic: str, needs_alarm: bool, done: Done, refusal: Refusal | None) -> None:
        self._losses.pop(topic, None)
        self._sent_alone.pop(topic, None)
        if refusal:
            self._last_refusal = time.monotonic()
            self._note(topic, refusal, needs_alarm)
        elif (refused := self._refused.pop(topic, None)) and refused.refusal is _CLOSES:  # the others may be mended too
            self._refused = {name: each for name, each in self._refused.items() if each.refusal is not _CLOSES}
            self._closing_size, self._closing_interval = float("inf"), RETRY_INTERVAL
        done(refusal)

    def _note(self, topic: str, refusal: Refusal, needs_alarm: bool) -> None:
        self._refused[topic] = _Refused(refusal, time.monotonic() + RETRY_INTERVAL, needs_alarm)
        if not needs_alarm and (key := _alarm_key(topic, refusal)) not in self._logged:
            self._logged.add(key)
            log.warning(_describe([topic], refusal))


def _alarm_key(topic: str, refusal: Refusal) -> str:
    subject = "onvif" if "/onvif-ej/" in topic else topic.rpartition("/")[2]
    return f"{'mqtt_too_large' if refusal.is_too_large else 'mqtt_refused'}/{subject}"


def _describe(topics: list[str], refusal: Refusal) -> str:
    advice = "Raise that limit (max_packet_size in Mosquitto)" if refusal.is_too_large else "Check its ACL and limits"
    return f"A message cannot be published on {listed(topics)}: {refusal.cause}. {advice}."
