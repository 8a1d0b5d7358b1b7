"""What is kept of each device, so that a restart repeats no event and forgets no command."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from headend.chips.codecs import Value
from headend.journal.instants import Instant


@dataclass(frozen=True)
class LinkRecord:
    """What the device's events have said so far."""

    kind: str
    up: bool | None
    """Whether the last event of the link was a lock. None if there has been neither a lock nor a loss."""
    since: Instant
    alarms: Mapping[str, str]

    @classmethod
    def decode(cls, stored: Any) -> "LinkRecord":
        return cls(**{**stored, "since": Instant(**stored["since"])})


@dataclass(frozen=True)
class CommandedSetting:
    value: Value
    configured: Value
    """What the config said at the time. If that has been edited since, the config wins."""
    by: str | None = None
    """Who sent the command. Earlier releases did not store that."""


@dataclass(frozen=True)
class SettingsRecord:
    commanded: Mapping[str, CommandedSetting] = field(default_factory=dict)
    to_restore: Mapping[str, Value] = field(default_factory=dict)
    """Earlier values that must be put back once: after a hold, a failed command, or a reset."""

    @classmethod
    def decode(cls, stored: Any) -> "SettingsRecord":
        commanded = {name: CommandedSetting(**each) for name, each in stored["commanded"].items()}
        return cls(commanded, stored["to_restore"])
