"""An event, before and after the journal has numbered it."""

import json
from dataclasses import dataclass, field
from functools import cached_property

from headend.support.payloads import Json


@dataclass(frozen=True)
class EventDraft:
    """Something that happened, before the journal has numbered it and made it an Event."""

    event_type: str
    reason: str | None
    severity: str
    message: str
    details: Json = field(default_factory=dict)


@dataclass(frozen=True)
class Event:
    seq: int
    device: str | None
    """None for an event of the whole site."""
    text: str
    """The JSON payload, exactly as it is stored and published."""

    @cached_property
    def payload(self) -> Json:
        payload: Json = json.loads(self.text)
        return payload
