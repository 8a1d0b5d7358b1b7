"""Keeps one link's history in the journal: when it was down or unknown, and its counts in 15-minute bins."""

import time
from collections.abc import Mapping

from headend.journal.journal import Journal
from headend.journal.layout import BIN_SECONDS, OPEN_SPAN
from headend.journal.spans import Span

INSERT_SPAN = "REPLACE INTO spans VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
COUNTS = ("glitches", "rs_errors", "rs_segments")
_STATES = {True: "up", False: "down", None: "unknown"}


class Recorder:
    """A span is a row once it has ended, and a note until then. Time spent up needs no row."""

    def __init__(self, journal: Journal, device: str) -> None:
        self._journal, self._device = journal, device
        self._counted = dict.fromkeys(COUNTS, 0)
        self._bin = dict.fromkeys(COUNTS, 0)
        self._bin_began = self._bin_ends = 0.0

    def link(self, up: bool | None, since: float) -> None:
        """`since` is the monotonic time from which the link has been so."""
        journal, state = self._journal, _STATES[up]
        span = Span(*journal.note(OPEN_SPAN + self._device, ()))
        if span.state != state:
            ended = max(span.began, journal.first_clock, journal.clock_at(since))
            if span.state != "up":
                journal.write(INSERT_SPAN, (self._device, ended, span.outage_at(ended), *span))
            span = span.followed_by(state, ended)
        journal.set_note(OPEN_SPAN + self._device, list(span))

    def count(self, totals: Mapping[str, int]) -> None:
        added = {name: totals.get(name, 0) - self._counted[name] for name in COUNTS}
        if not any(added.values()):
            return
        journal, now = self._journal, self._journal.clock
        if now >= self._bin_ends:
            # A bin ends on the wall clock's quarter hour, and begins with its first count.
            self._bin = dict.fromkeys(COUNTS, 0)
            self._bin_began, self._bin_ends = now, now + BIN_SECONDS - time.time() % BIN_SECONDS
        for name in COUNTS:
            self._counted[name] += added[name]
            self._bin[name] += added[name]
        journal.write_later(
            ("bin", self._device, self._bin_began),
            "REPLACE INTO bins VALUES (?, ?, ?, ?, ?, ?)",
            (self._bin_began, self._device, now, *self._bin.values()),
            soon=bool(added["glitches"] or added["rs_errors"]),
        )
