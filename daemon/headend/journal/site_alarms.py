"""The alarms of the whole site."""

from collections.abc import Callable, Mapping

from headend.journal.event_log import EventLog
from headend.journal.events import Event, EventDraft
from headend.journal.records import Records, Single

Listener = Callable[[Mapping[str, str]], object]


class SiteAlarmStore:
    """An alarm's key is its `reason`, or `reason/subject` where there can be several."""

    def __init__(self, records: Records, events: EventLog, on_change: Listener) -> None:
        self._messages: Single[dict[str, str]] = records.single("site/alarms", dict, {})
        self._events, self._on_change = events, on_change
        self.on_alarm: Callable[[str, Event | None], object] = lambda key, event: None

    @property
    def active(self) -> Mapping[str, str]:
        """Each alarm's message, by its key."""
        return self._messages.get()

    def set(self, key: str, message: str | None, severity: str = "major", *, is_removed: bool = False) -> Event | None:
        """Raises the alarm, gives it a new text, or with None clears it. Returns the event of a raise or a clear."""
        if self.active.get(key) == message:
            return None
        alarms, (reason, _, subject) = dict(self.active), key.partition("/")
        details, event = {"subject": subject} if subject else {}, None
        if message is None:
            del alarms[key]
            text, details = f"The site's {key} alarm has ended", details | ({"ending": "removed"} if is_removed else {})
            event = self._events.record(None, EventDraft("clear", reason, "cleared", text, details))
        else:
            alarms[key] = message
            if key not in self.active:
                event = self._events.record(None, EventDraft("error", reason, severity, message, details))
        self._messages.put(alarms, is_minor=event is None)
        self._on_change(alarms)
        self.on_alarm(key, event)
        return event
