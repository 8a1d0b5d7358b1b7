"""Each output's place in the journal, and the alarm for events that went before an output had taken them."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import anyio

from headend.journal.event_log import EventLog
from headend.journal.events import Event
from headend.journal.records import Records, Store
from headend.journal.sequence import Sequence
from headend.journal.site_alarms import SiteAlarmStore
from headend.support import wire
from headend.support.errors import HeadendError
from headend.support.log import log

READ_TIMEOUT = 60.0
"""A disk that fails every read for this long is dead, and must not hold up newer events for good."""


@dataclass(frozen=True)
class Tries:
    """How an output's latest tries have gone."""

    last_success: str | None = None
    last_failure: wire.Failure | None = None
    failing: bool = False


class Outbox:
    """An event leaves only when it is acknowledged, so after a failure it is handed out again."""

    def __init__(
        self, name: str, cursors: Store[int], events: EventLog, sequence: Sequence, on_missing: Callable[[range], None]
    ) -> None:
        self.name = name
        self._cursors, self._events, self._sequence, self._on_missing = cursors, events, sequence, on_missing

    @property
    def cursor(self) -> int:
        """The last event that has been acknowledged, with all before it."""
        return self._cursors[self.name]

    @property
    def depth(self) -> int:
        return self._sequence.count(self.cursor, self._events.last_seq)

    @property
    def is_behind(self) -> bool:
        """Whether any event is still to come through here, even one that has not been released yet."""
        return self.cursor < self._events.last_recorded

    async def next(self, after: int | None = None, limit: int = 100) -> list[Event]:
        """Waits for the events after the cursor, or after `after` for a sender that has some in flight."""
        start = self.cursor if after is None else after
        while True:
            await self._events.wait_beyond(start)
            last = self._events.last_seq
            found = await self._read(start, limit)
            # Whatever took them, and even if a crash lost the alarm, no gap is passed in silence.
            if self._sequence.count(start, through := found[0].seq - 1 if found else last):
                self._on_missing(range(start + 1, through + 1))
            if found:
                return self._before_any_gap(found)
            start = last

    def acknowledge(self, seq: int) -> None:
        if seq > self.cursor:
            self._cursors.put(self.name, seq, lazily=True)

    def _before_any_gap(self, events: list[Event]) -> list[Event]:
        first = events[0].seq
        return [event for index, event in enumerate(events) if event.seq == first + index]

    async def _read(self, after: int, limit: int) -> list[Event]:
        if self._events.is_in_memory(after):
            return self._events.in_memory(after)[:limit]
        deadline, cause = time.monotonic() + READ_TIMEOUT, "the disk does not answer"
        while True:
            try:
                with anyio.move_on_after(READ_TIMEOUT):
                    return await self._events.read(after, limit)
            except HeadendError as error:
                cause = str(error)
            if time.monotonic() >= deadline and (newer := self._events.in_memory(after)):
                log.warning("The journal cannot be read, so older events are skipped", error=cause)
                return newer[:limit]
            await anyio.sleep(0.5)


class Outboxes:
    def __init__(self, records: Records, events: EventLog, sequence: Sequence, alarms: SiteAlarmStore) -> None:
        self.open: dict[str, Outbox] = {}
        self._events, self._sequence, self._alarms = events, sequence, alarms
        self._cursors = records.store("cursor/", int)
        self._alarm_seq = records.single("site/dropped", int, 0)
        self.device_cursors = records.store("device_cursor/", int)
        """While the broker refuses some devices' events: a cursor for each ("" for the site), and "*" for the rest."""
        self.tries = records.store("tries/", lambda stored: Tries(**stored))
        """By output."""
        self.held = records.store("held/", str)
        """By `output/device`, the payload of an event that an output holds back while that link flaps."""
        self.not_found = records.store("not_found/", str)
        """By `output/position`, the payload of an event that waits because an output answers 404 or 405."""
        self.held_for_maintenance = records.store("shelved/", str)
        """By `output/device/link` or `output/device/reason`, the payload of an event held back for maintenance."""

    def get(self, name: str, *, from_start: bool = False) -> Outbox:
        """A new output begins with the next event, unless it is to begin `from_start`."""
        if name not in self._cursors:
            self._cursors.put(name, 0 if from_start else self._events.last_seq)
        on_missing = partial(self.report_dropped, cause="the journal no longer has them")
        return self.open.setdefault(name, Outbox(name, self._cursors, self._events, self._sequence, on_missing))

    def depths(self) -> dict[str, int]:
        """How many events each outbox has yet to deliver."""
        not_found = Counter(f"output/{key.partition('/')[0]}" for key in self.not_found)
        return {name: outbox.depth + not_found[name] for name, outbox in self.open.items()}

    def keep_only(self, is_wanted: Callable[[str], bool]) -> None:
        self._cursors.keep_only(is_wanted)
        self.open = {name: outbox for name, outbox in self.open.items() if is_wanted(name)}

    def rewind_to(self, seq: int) -> int:
        """No cursor stays beyond `seq`. Returns the lowest."""
        for name, cursor in self._cursors.items():
            self._cursors.put(name, min(cursor, seq))
        return min(self._cursors.values(), default=seq)

    def report_dropped(self, dropped: range, cause: str) -> None:
        behind = {name: box.cursor for name, box in self.open.items() if dropped and box.cursor < dropped[-1]}
        if not behind:
            return
        first = max(dropped.start, min(behind.values()) + 1)
        message = f"Events from seq {first} on were dropped before {' and '.join(behind)} took them, because {cause}."
        self._raise_alarm(dropped, message)

    def report_unwritten(self, lost: range) -> None:
        """Nothing says which outputs had taken them."""
        if lost:
            numbers = f"Events from seq {lost[0]} to {lost[-1]}"
            cause = "the daemon ended before the disk took them"
            self._raise_alarm(lost, f"{numbers} are not in the journal, and may not have been delivered: {cause}.")

    def _raise_alarm(self, dropped: range, message: str) -> None:
        if self._alarm_seq.get() < dropped.stop:  # the last alarm has itself been dropped
            self._alarms.set("events_dropped", None)
        if "events_dropped" not in self._alarms.active and (event := self._alarms.set("events_dropped", message)):
            self._alarm_seq.put(event.seq)

    def clear_alarm_once_delivered(self) -> None:
        if all(outbox.cursor >= self._alarm_seq.get() for outbox in self.open.values()):
            self._alarms.set("events_dropped", None)
