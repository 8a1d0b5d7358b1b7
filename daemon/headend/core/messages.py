"""What travels on the message bus."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

from headend.chips.driver import AnyDriver
from headend.support import wire


class Message:
    @property
    def subject(self) -> Hashable | None:
        """What this message is the present state of. A newer one on the same subject replaces it."""
        return None


@dataclass(frozen=True)
class DeviceState(Message):
    device: str
    available: bool
    payload: wire.State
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

    drivers: Mapping[str, AnyDriver]
    read_only: bool
    allow_unsafe: bool

    @property
    def subject(self) -> Hashable:
        return "inventory"

    def listing(self) -> list[wire.Listing]:
        return list(map(describe_device, self.drivers.values()))


def describe_device(driver: AnyDriver) -> wire.Listing:
    config = driver.config
    listing: wire.Listing = {
        "id": config.id,
        "name": config.name,
        "model": config.model,
        "kind": driver.kind,
        "bus": config.bus,
        "labels": config.labels,
    }
    return listing | {"in_service": False} if config.in_service is False else listing


@dataclass(frozen=True)
class SiteAlarms(Message):
    alarms: Mapping[str, str]
    """Each alarm's message, by its reason, or by `reason/subject` where there can be several."""

    @property
    def subject(self) -> Hashable:
        return "site alarms"


@dataclass(frozen=True)
class SiteChanged(Message):
    """An output's backlog or last try has changed, or a site alarm's acknowledgement."""

    @property
    def subject(self) -> Hashable:
        return "site changed"


@dataclass(frozen=True)
class Incidents(Message):
    listing: list[wire.Incident]
    """The open ones, as they are published."""

    @property
    def subject(self) -> Hashable:
        return "incidents"
