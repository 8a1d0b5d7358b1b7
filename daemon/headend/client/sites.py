"""What the retained topics say of a site. Anyone may have published to them, so a misshapen payload is left out."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, TypeAdapter, ValidationError

RETAINED = ("devices", "summary", "device/+/state", "status")
"""`status` is last, as it is when the daemon publishes them."""


class _Payload(BaseModel):
    """Keys that are not named, such as a chip's readings, are kept in `model_extra`."""

    model_config = ConfigDict(extra="allow", frozen=True)


class Listing(_Payload):
    id: str
    name: str
    model: str
    kind: str


class State(_Payload):
    link: str
    up: Literal[0, 1] | None
    reason: str | None = None
    since: str
    alarms: list[str]
    glitches: int


class Summary(_Payload):
    up: int
    down: int
    unknown: int
    alarms: list[str]
    time: AwareDatetime


_LISTINGS = TypeAdapter(list[Listing])


@dataclass
class SiteView:
    name: str
    status: str | None = None
    """The rest is current only while this is `online`."""
    devices: dict[str, Listing] | None = None
    states: dict[str, State] = field(default_factory=dict)
    summary: Summary | None = None

    @property
    def is_online(self) -> bool:
        return self.status == "online"

    @property
    def missing(self) -> str | None:
        """A topic that is still to come. An offline daemon will send no more."""
        if self.status is None:
            return "status"
        if not self.is_online:
            return None
        if self.devices is None:
            return "devices"
        if self.summary is None:
            return "summary"
        return next((f"device/{device}/state" for device in self.devices if device not in self.states), None)

    def take(self, topic: str, payload: bytes) -> None:
        """`topic` is relative to the site. An empty or misshapen payload takes back the one before it."""
        with suppress(ValidationError):
            match topic.split("/"):
                case ["status"]:
                    self.status = payload.decode(errors="replace") or None
                case ["devices"]:
                    self.devices = None
                    self.devices = {each.id: each for each in _LISTINGS.validate_json(payload)}
                case ["summary"]:
                    self.summary = None
                    self.summary = Summary.model_validate_json(payload)
                case ["device", device, "state"]:
                    self.states.pop(device, None)
                    self.states[device] = State.model_validate_json(payload)
