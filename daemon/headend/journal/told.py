"""What each recipient of an output with `send = "incidents"` has been told, and is still to be told."""

from dataclasses import dataclass

from headend.journal.instants import Instant
from headend.journal.problems import Acknowledgement, Problem
from headend.journal.records import Records, decoder

EVERY_OUTPUT = "*"


@dataclass(frozen=True)
class Entry:
    """One problem, from when it has passed the output's filters until its end has been delivered."""

    problem: str
    """Its id."""
    told: str | None = None
    """The id of the start that was last delivered."""
    told_at: Instant | None = None
    is_due: bool = True
    """A start waits to be sent."""
    incident: str | None = None
    """The subject of the incident that it is told as a part of."""
    is_left_over: bool = False
    """Its incident has ended without it, which a program has yet to hear."""
    acknowledged: Acknowledgement | None = None
    """One that waits to be told."""
    ended: Problem | None = None
    """As it was at its end, since it is then no longer among the problems."""
    earlier: int = 0
    """How many like it came and went before it, untold, and are no longer kept singly."""

    @property
    def is_waiting(self) -> bool:
        return self.is_due or self.is_left_over or bool(self.acknowledged or self.ended)


@dataclass(frozen=True)
class ToldIncident:
    since: Instant
    devices: tuple[str, ...]


@dataclass(frozen=True)
class Recipient:
    output: str
    address: str
    """A digest, by which it is known after a rename. It is empty in what format 2 has left to be copied."""
    sent: tuple[Instant, ...] = ()
    """Its latest messages, reminders aside."""
    paused: Instant | None = None
    """Its last message, if changes are being gathered."""
    reminded: Instant | None = None


class ToldStores:
    def __init__(self, records: Records) -> None:
        self.recipients = records.store("recipient/", decoder(Recipient))
        """By an id that a rename does not change."""
        self.entries = records.store("told/", decoder(tuple[Entry, ...]))
        """By `recipient/problem key`, oldest first. All but the last have ended."""
        self.incidents = records.store("told_incident/", decoder(ToldIncident))
        """By `recipient/subject`."""
