"""Which of a site's events the office has already acted on. One can come twice, and a missed one comes late."""

from dataclasses import dataclass

MOST_RANGES = 50


@dataclass(frozen=True)
class Seen:
    ranges: tuple[tuple[int, int], ...] = ()
    """The first and last `seq` of each run of them, in order."""
    latest: float = 0
    """The latest time of any."""

    def adding(self, seq: int, wall: float) -> "Seen | None":
        """None if it has been seen."""
        *earlier, (first, last) = self.ranges or ((seq, seq - 1),)
        if seq > last:
            ranges = (*earlier, (first, seq)) if seq == last + 1 else (*self.ranges, (seq, seq))
            return Seen(ranges[-MOST_RANGES:], max(wall, self.latest))
        if wall > self.latest:  # a new journal, which numbers from the start
            return Seen(((seq, seq),), wall)
        if any(first <= seq <= last for first, last in self.ranges):
            return None
        merged: list[tuple[int, int]] = []
        for first, last in sorted((*self.ranges, (seq, seq))):
            merged.append((merged.pop()[0] if merged and merged[-1][1] == first - 1 else first, last))
        return Seen(tuple(merged[-MOST_RANGES:]), self.latest)
