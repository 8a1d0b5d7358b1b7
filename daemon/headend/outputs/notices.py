"""Delivery for an output with `send = "incidents"`: what the alarm manager has decided to tell, and reminders."""

import json
import math
import time
from collections import Counter
from collections.abc import Mapping
from datetime import datetime

from headend.config.outputs import OutputConfig
from headend.core.alarm_manager import AlarmManager
from headend.core.notices import NoticeQueue
from headend.journal.problems import Notice
from headend.outputs.sender import Rejected, Sender, TryAgain
from headend.support.payloads import Json
from headend.support.wording import counted

SUMMARY_LINES = 10
LATE = 60
"""Seconds after which a message says when it happened."""


class Summarizer:
    """Gives a person a backlog as one message. It is made at each try, so that it is true when it arrives."""

    def __init__(self, queue: NoticeQueue, sender: Sender) -> None:
        self._queue, self._sender = queue, sender
        self._is_backlog = queue.first() is not None
        self._unanswered: Json | None = None
        """A try that has timed out may yet arrive, so the next one is the same message."""
        self.last_key = ""
        """The last notice that the latest try stood for."""

    async def send(self, event: Json) -> None:
        is_late = self._unanswered is not None
        if self._queue.config.is_for_people:
            event = self._unanswered = self._unanswered or self._for_person(event)
        try:
            await self._sender.send(event)
        except (TryAgain, Rejected) as failure:
            self._unanswered, self._is_backlog = None, isinstance(failure, TryAgain)
            self._queue.is_failing = self._is_backlog
            raise
        self._unanswered, self._is_backlog, self._queue.is_failing = None, is_late, False

    def _for_person(self, event: Json) -> Json:
        if self._is_backlog and len(waiting := self._queue.waiting()) > 1:
            self.last_key = max(waiting)
            return _summary(waiting)
        if time.time() - datetime.fromisoformat(event["time"]).timestamp() > LATE:
            return {**event, "message": _dated(event, event["message"])}
        return event


class Reminders:
    def __init__(self, alarms: AlarmManager, queue: NoticeQueue) -> None:
        self._alarms, self._queue = alarms, queue
        self._told: dict[str, float] = {}
        self.due = math.inf
        """When to ask again."""

    def told(self, notice: Notice) -> None:
        if self._queue.config.repeat:
            self._told[notice.about] = time.monotonic()

    def next(self) -> Notice | None:
        if not (repeat := self._queue.config.repeat):
            return None
        now, wanted = time.monotonic(), [each for each in self._alarms.reminders() if self._queue.wants(each)]
        self._told = {each.about: self._told.get(each.about, now) for each in wanted}
        self.due = min(self._told.values(), default=now) + repeat
        return next((each for each in wanted if self._told[each.about] + repeat <= now), None)


def as_event(notice: Notice, config: OutputConfig) -> Json:
    event: Json = json.loads(notice.event)
    event.pop("maintenance", None)  # it is being told, so nobody downstream must hold it back
    return {**event, "message": notice.text} if config.is_for_people else event


def _summary(waiting: Mapping[str, Notice]) -> Json:
    latest = {notice.about: notice for notice in waiting.values()}
    ends = Counter(notice.about for notice in waiting.values() if notice.is_end)
    wrong: list[str] = []
    over: list[str] = []
    for about, notice in latest.items():
        earlier = ends[about] - notice.is_end
        again = f" (and {counted(earlier, 'earlier fault')})" if earlier else ""
        (over if notice.is_end else wrong).append(f"- {_dated(json.loads(notice.event), notice.text)}{again}")
    last = json.loads(waiting[max(waiting)].event)
    lines = [f"This sums up {len(waiting)} messages that could not be sent at the time."]
    for heading, found in (("Still wrong", wrong), ("Over", over)):
        more = [f"- and {len(found) - SUMMARY_LINES} more"] * (len(found) > SUMMARY_LINES)
        lines += ["", f"{heading}:", *found[:SUMMARY_LINES], *more] if found else []
    state = {"event_type": "error", "severity": "major"} if wrong else {"event_type": "clear", "severity": "cleared"}
    return {**last, **state, "device": None, "reason": "summary", "message": "\n".join(lines)}


def _dated(event: Json, text: str) -> str:
    local = datetime.fromisoformat(event["time"]).astimezone()
    return f"{local.day} {local:%b %H:%M %Z}: {text}"
