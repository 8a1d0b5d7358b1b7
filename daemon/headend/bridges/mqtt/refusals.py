"""The topics on which the broker does not take a message, when each may be tried again, and the alarms about them."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Literal

from headend.bridges.mqtt.client import TOO_LARGE, Client, Done, Refusal, ReplyTo
from headend.journal.site_alarms import SiteAlarmStore
from headend.support.log import log
from headend.support.wording import listed

Kind = Literal["event", "retained", "low_priority", "once"]

RETRY_INTERVAL = 10.0
LONGEST_RETRY_INTERVAL = 600.0
LOSSES_TO_BLAME = 3
"""A broker may refuse a message by closing the connection. So whatever was in flight is next sent alone."""
_CLOSES = Refusal("the broker closes the connection each time, as for a denied topic or too large a message")
_COSTLY = (_CLOSES, TOO_LARGE)
"""Trying again may cost the connection, or much traffic. So the topics with these refusals take turns."""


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
        self._smallest = dict.fromkeys(_COSTLY, math.inf)
        """The size of the smallest payload that has met each refusal. No larger one need be tried."""
        self._next_turn, self._turn_interval = 0.0, RETRY_INTERVAL
        self._last_refusal = self._last_turn = -math.inf
        self._logged: set[str] = set()

    def post(self, client: Client, kind: Kind, topic: str, payload: str, done: Done, to: ReplyTo | None = None) -> None:
        """As `Client.post`, but it is refused at once if the topic is not to be tried yet."""
        needs_alarm, size = kind != "once" and bool(payload), len(payload.encode())
        if refused := self._refused.get(topic):
            refused.needs_alarm = needs_alarm
        if refused and self.is_due(topic):
            refused.retry_at = time.monotonic() + RETRY_INTERVAL
            if refused.refusal in _COSTLY:
                self._refused[topic] = self._refused.pop(topic)  # its next turn comes last
                self._last_turn, self._next_turn = time.monotonic(), time.monotonic() + self._turn_interval
        elif refused and (refused.refusal is _CLOSES or (needs_alarm and not refused.refusal.is_too_large)):
            return done(refused.refusal)
        elif refusal := self._foresee(kind, topic, size):
            self._note(topic, refusal, needs_alarm)
            return done(refusal)
        if refused and refused.refusal is _CLOSES:
            self._losses[topic] = LOSSES_TO_BLAME  # so it goes alone, even if only its size was blamed
        post = partial(client.post, to=to) if to else client.post
        answered = partial(self._answered, topic, size, needs_alarm, done)
        return post(topic, payload, kind in ("retained", "low_priority"), answered, alone=topic in self._losses)

    def admits(self, topic: str) -> bool:
        """After one that was too large, the next message may be smaller."""
        return topic not in self._refused or self._refused[topic].refusal.is_too_large or self.is_due(topic)

    def is_due(self, topic: str) -> bool:
        """Whether to try again on this connection. Its packet size cannot change."""
        if (refused := self._refused.get(topic)) is None:
            return True
        if refused.refusal not in _COSTLY:
            return time.monotonic() >= refused.retry_at and not refused.refusal.is_too_large
        waiting = (name for name, each in self._refused.items() if each.refusal in _COSTLY and each.needs_alarm)
        return time.monotonic() >= max(self._next_turn, refused.retry_at) and next(waiting, topic) == topic

    def connection_lost(self, in_flight: Iterable[str]) -> bool:
        """Returns whether a message may have been the cause."""
        in_flight, now = set(in_flight), time.monotonic()
        is_explained = any(topic in self._losses for topic in in_flight) or now - self._last_refusal < 1
        self._losses.update(in_flight)
        if not is_explained:  # the broker may have restarted with another limit
            self._smallest[TOO_LARGE] = math.inf
        elif in_flight & self._refused.keys() or now - self._last_turn < 1:
            self._turn_interval = min(2 * self._turn_interval, LONGEST_RETRY_INTERVAL)
            self._next_turn = now + self._turn_interval
        return is_explained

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

    def _foresee(self, kind: Kind, topic: str, size: int) -> Refusal | None:
        if kind != "once" and size >= self._smallest[TOO_LARGE]:
            return TOO_LARGE
        if self._losses[topic] >= LOSSES_TO_BLAME:
            if kind == "low_priority":  # only these are large enough for their size to be the likely cause
                self._smallest[_CLOSES] = min(self._smallest[_CLOSES], size)
            return _CLOSES
        return _CLOSES if kind == "low_priority" and size >= self._smallest[_CLOSES] else None

    def _answered(self, topic: str, size: int, needs_alarm: bool, done: Done, refusal: Refusal | None) -> None:
        self._losses.pop(topic, None)
        if refusal:
            self._last_refusal = time.monotonic()
            self._note(topic, refusal, needs_alarm)
            if refusal is TOO_LARGE:
                self._smallest[refusal] = min(self._smallest[refusal], size)
        elif (refused := self._refused.pop(topic, None)) and refused.refusal is _CLOSES:
            self._forget(_CLOSES)
        elif size >= self._smallest[TOO_LARGE]:
            self._forget(TOO_LARGE)
        done(refusal)

    def _forget(self, refusal: Refusal) -> None:
        """The broker has been mended for one topic, so the others are tried without waiting for their turns."""
        for topic in [name for name, each in self._refused.items() if each.refusal is refusal]:
            del self._refused[topic]
            if topic in self._losses:
                self._losses[topic] = LOSSES_TO_BLAME - 1
        self._smallest[refusal], self._turn_interval = math.inf, RETRY_INTERVAL

    def _note(self, topic: str, refusal: Refusal, needs_alarm: bool) -> None:
        if topic not in self._refused or self._refused[topic].refusal != refusal:
            log.debug("The broker does not take a message", topic=topic, cause=refusal.cause)
            self._refused[topic] = _Refused(refusal, time.monotonic() + RETRY_INTERVAL, needs_alarm)
        if not needs_alarm and (key := _alarm_key(topic, refusal)) not in self._logged:
            self._logged.add(key)
            log.warning(_describe([topic], refusal))


def _alarm_key(topic: str, refusal: Refusal) -> str:
    subject = "onvif" if "/onvif-ej/" in topic else topic.rpartition("/")[2]
    return f"{'mqtt_too_large' if refusal.is_too_large else 'mqtt_refused'}/{subject}"


def _describe(topics: list[str], refusal: Refusal) -> str:
    limit = "message_size_limit" if refusal is TOO_LARGE else "max_packet_size"
    advice = f"Raise that limit ({limit} in Mosquitto)" if refusal.is_too_large else "Check its ACL and limits"
    return f"A message cannot be published on {listed(topics)}: {refusal.cause}. {advice}."
