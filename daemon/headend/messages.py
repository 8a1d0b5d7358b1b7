"""What travels on the message bus."""

import json
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from headend.chips.driver import AnyDriver

Json = dict[str, Any]
_ENCODER = json.JSONEncoder(ensure_ascii=False, check_circular=False)


def to_json(payload: object) -> str:
    # A lone surrogate can come in through a JSON escape, and has no UTF-8 form.
    return _ENCODER.encode(payload).encode(errors="replace").decode()


def timestamp(wall: float) -> str:
    return datetime.fromtimestamp(wall, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


class Message:
    @property
    def subject(self) -> Hashable | None:
        """What this message is the present state of. A newer one on the same subject replaces it."""
        return None


@dataclass(frozen=True)
class Notice:
    """Something that happened, before the journal has numbered it and made it an Event."""

    event_type: str
    reason: str | None
    severity: str
    message: str
    details: Json = field(default_factory=dict)


@dataclass(frozen=True)
class Event(Message):
    seq: int
    device: str | None
    """None for an event of the whole site."""
    text: str
    """The JSON payload, exactly as it is stored and published."""

    @cached_property
    def payload(self) -> Json:
        payload: Json = json.loads(self.text)
        return payload


@dataclass(frozen=True)
class DeviceState(Message):
    device: str
    available: bool
    payload: Json
    totals: Mapping[str, int]
    """Counts since the device was configured or the daemon started: losses, glitches, rs_errors, rs_segments."""
    troubles: Mapping[str, str]
    """By reason, the present loss and alarms in an installer's words."""

    @property
    def subject(self) -> Hashable:
        return state_subject(self.device)


def state_subject(device: str) -> Hashable:
    return ("state", device)


@dataclass(frozen=True)
class Inventory(Message):
    """The configured devices. Use a driver only for its config and declarations: its chip belongs to its actor."""

    drivers: Mapping[str, "AnyDriver"]
    read_only: bool
    allow_unsafe: bool

    @property
    def subject(self) -> Hashable:
        return "inventory"

    def listing(self) -> list[Json]:
        return [
            {"id": device, "name": driver.config.name, "model": driver.config.model, "kind": driver.kind}
            for device, driver in self.drivers.items()
        ]


@dataclass(frozen=True)
class SiteAlarms(Message):
    alarms: Mapping[str, str]
    """Each alarm's message, by its reason, or by `reason/subject` where there can be several."""

    @property
    def subject(self) -> Hashable:
        return "site alarms"
