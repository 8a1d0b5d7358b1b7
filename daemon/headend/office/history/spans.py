"""Each link's spans, rebuilt from its changes of state."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping

from headend.journal.spans import UNDECIDED, Span, SpanReader

AS_BEFORE = "as_before"
"""In place of a state: the link is up or down, as it last was."""
LinkChange = tuple[float, float, str]
"""The clock, what orders those of one clock, and the state."""
_UNSEEN = [0.0], [Span(UNDECIDED)]


class SpansInMemory(SpanReader):
    def __init__(self, changes: Mapping[str, Iterable[LinkChange]]) -> None:
        self._spans: dict[str, tuple[list[float], list[Span]]] = {}
        for device, states in changes.items():
            spans, decided = [span := Span(UNDECIDED)], UNDECIDED
            for clock, _, state in sorted(states):
                if state in ("up", "down", AS_BEFORE):
                    state = decided = decided if state == AS_BEFORE else state
                if state != span.state:
                    spans.append(span := span.followed_by(state, clock))
            self._spans[device] = [each.began for each in spans], spans

    def has(self, device: str) -> bool:
        return device in self._spans

    def after(self, device: str, clock: float) -> Iterator[tuple[float, Span]]:
        starts, spans = self._spans.get(device, _UNSEEN)
        for index in range(max(0, bisect_right(starts, clock) - 1), len(spans) - 1):
            if spans[index].state != "up":
                yield starts[index + 1], spans[index]
        yield math.inf, spans[-1]

    def at(self, device: str, clock: float) -> Span:
        starts, spans = self._spans.get(device, _UNSEEN)
        index = bisect_right(starts, clock)
        return spans[index - 1] if index else Span("up", clock)

    def outage_began(self, device: str, clock: float) -> float | None:
        if (span := self.at(device, clock)).outage_from is None:
            return None
        spans = self._spans[device][1]
        return spans[bisect_left(spans, span.outages, key=lambda each: each.outages)].began

    def longest_outage(self, device: str, after: float, until: float) -> float:
        starts, spans = self._spans.get(device, _UNSEEN)
        ends = range(max(1, bisect_right(starts, after)), bisect_right(starts, until))
        return max((spans[index - 1].outage_at(starts[index]) for index in ends), default=0.0)
