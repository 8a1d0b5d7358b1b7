"""Delivery for an output with `send = "incidents"`: what the alarm manager has decided to tell, and reminders."""

import json
import math
import time
from collections.abc import Mapping

from headend.config.outputs import OutputConfig
from headend.core.alarm_manager import AlarmManager
from headend.core.notices import NoticeQueue
from headend.journal.problems import Notice
from headend.outputs.sender import Sender
from headend.support.payloads import Json

SUMMARY_LINES = 10


class Summarizer:
    """Gives a person a backlog as one message. It is made at each try, so that it is true when it arrives."""

    def __init__(self, queue: NoticeQueue, sender: Sender) -> None:
        self._queue, self._sender = queue, sender
        self._is_backlog = queue.first() is not None
        self.last_key = ""
        """The last notice that the latest try stood for."""

    async def send(self, event: Json) -> None:
        if self._is_backlog and self._queue.config.is_for_people and len(waiting := self._queue.waiting()) > 1:
            self.last_key, event = max(waiting), _summary(waiting)
        self._is_backlog = True
        await self._sender.send(event)
        self._is_backlog = False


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
    wrong = [f"- {notice.text}" for notice in latest.values() if not notice.is_end]
    over = [f"- {notice.text}" for notice in latest.values() if notice.is_end]
    first, last = (json.loads(waiting[pick(waiting)].event) for pick in (min, max))
    lines = [f"{len(waiting)} messages since {first['time']} could not be sent at the time."]
    for heading, found in (("Still wrong", wrong), ("Over", over)):
        more = [f"- and {len(found) - SUMMARY_LINES} more"] * (len(found) > SUMMARY_LINES)
        lines += [f"{heading}:", *found[:SUMMARY_LINES], *more] if found else []
    state = {"event_type": "error", "severity": "major"} if wrong else {"event_type": "clear", "severity": "cleared"}
    return {**last, **state, "device": None, "reason": "summary", "message": "\n".join(lines)}
