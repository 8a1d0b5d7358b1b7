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
        self.on_event: Callable[[Event], object] = lambda event: None

    @property
    def active(self) -> Mapping[str, str]:
        """Each alarm's message, by its key."""
        return self._messages.get()

    def set(self, key: str, message: str | None, severity: str = "major") -> Event | None:
        """Raises the alarm, or with None clears it. Returns the event, if that was news."""
        if (key in self.active) == (message is not None):
            return None
        alarms, (reason, _, subject) = dict(self.active), key.partition("/")
        details = {"subject": subject} if subject else {}
        if message is None:
            del alarms[key]
            draft = EventDraft("clear", reason, "cleared", f"The site's {key} alarm has ended", details)
        else:
            alarms[key] = message
            draft = EventDraft("error", reason, severity, message, details)
        event = self._events.record(None, draft)
        self._messages.put(alarms)
        self._on_change(alarms)
        self.on_event(event)
        return event
