"""Which of a site's events the office has already acted on. One can come twice, and a missed one comes late."""

import time
from dataclasses import dataclass, replace

MOST_RANGES = 50
DAY = 86400.0


@dataclass(frozen=True)
class Seen:
    ranges: tuple[tuple[int, int], ...] = ()
    """The first and last `seq` of each run of them, in order."""
    latest: float = 0
    """The latest time of any."""
    before: float = 0
    """The latest time of the journal before this one. A restored journal has those events too."""

    def adding(self, seq: int, wall: float, is_live: bool) -> "Seen | None":
        """None if it has been seen."""
        *earlier, (first, last) = self.ranges or ((seq, seq - 1),)
        if seq > last:
            ranges = (*earlier, (first, seq)) if seq == last + 1 else (*self.ranges, (seq, seq))
            return Seen(_trimmed(ranges), max(wall, self.latest), self.before)
        was_ahead = is_live and wall < time.time() + DAY / 2 < self.latest - DAY / 2
        if wall > self.latest or was_ahead:  # a new journal, which uses the same numbers again
            return Seen(((seq, seq),), wall, min(wall, self.latest))
        if wall <= self.before or any(first <= seq <= last for first, last in self.ranges):
            return None
        merged: list[tuple[int, int]] = []
        for first, last in sorted((*self.ranges, (seq, seq))):
            merged.append((merged.pop()[0] if merged and merged[-1][1] == first - 1 else first, last))
        return replace(self, ranges=_trimmed(tuple(merged)))


def _trimmed(ranges: tuple[tuple[int, int], ...]) -> tuple[tuple[int, int], ...]:
    """The oldest gap is given up, as the events around it must not become news again."""
    return ranges if len(ranges) <= MOST_RANGES else ((ranges[0][0], ranges[1][1]), *ranges[2:])
