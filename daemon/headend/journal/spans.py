"""A stretch of the site clock during which a link was in one state."""

from typing import NamedTuple


class Span(NamedTuple):
    """It carries the totals of all before it, so a period's sums take two look-ups however many spans it has."""

    state: str = "unknown"
    began: float = 0.0
    down_before: float = 0.0
    unknown_before: float = 0.0
    longest_before: float = 0.0
    outages: int = 0
    """How many have begun, this one included."""
    outage_from: float | None = None
    """During an outage, `down_before` as it was at its start. An unknown spell does not end an outage."""

    def down_at(self, clock: float) -> float:
        return self.down_before + (clock - self.began if self.state == "down" else 0)

    def unknown_at(self, clock: float) -> float:
        return self.unknown_before + (clock - self.began if self.state == "unknown" else 0)

    def outage_at(self, clock: float) -> float:
        """For how long the link has been down in its present outage."""
        return 0.0 if self.outage_from is None else self.down_at(clock) - self.outage_from

    def followed_by(self, state: str, clock: float) -> "Span":
        down, is_new_outage = self.down_at(clock), state == "down" and self.outage_from is None
        outage_from = down if is_new_outage else None if state == "up" else self.outage_from
        longest = max(self.longest_before, self.outage_at(clock))
        return Span(state, clock, down, self.unknown_at(clock), longest, self.outages + is_new_outage, outage_from)
