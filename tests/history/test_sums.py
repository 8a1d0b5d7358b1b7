"""Days of history, written by the real journal under made-up clocks, against sums done by hand."""

import asyncio
import random
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from itertools import combinations

import pytest

from headend.config.model import JournalConfig
from headend.history import archive, links
from headend.history.times import parse_time
from headend.journal import journal, recorder
from headend.journal.store import Store
from headend.support.errors import Refused

HOUR, NOON = 3600, datetime(2026, 12, 1, 12, tzinfo=UTC).timestamp()


class Clocks:
    def __init__(self, folder):
        self.folder, self.wall, self.steady = folder, NOON, time.monotonic()

    def time(self):
        return self.wall

    def monotonic(self):
        return self.steady

    def advance(self, hours):
        self.wall += hours * HOUR
        self.steady += hours * HOUR

    @asynccontextmanager
    async def run(self):
        """One run of a daemon. It gives `gate`, which plays (up, hours) steps."""
        book = journal.Journal("depot", self.folder, JournalConfig(), lambda alarms: None)
        await book.open()
        self.gate = recorder.Recorder(book, "gate")
        yield self
        writing = asyncio.create_task(book.run())
        assert await book.flush()
        writing.cancel()
        await book.close()

    def play(self, *steps):
        for up, hours in steps:
            self.gate.link(up, self.steady)
            self.advance(hours)

    def ask(self, question, first_hour, last_hour, *more):
        with archive.open_archive(self.folder) as past:
            subject = ["gate"] if question is links.report else "gate"
            return question(past, subject, NOON + first_hour * HOUR, NOON + last_hour * HOUR, *more)

    def hours(self, first_hour, last_hour):
        """(up, down, unknown, longest outage) in hours, and the number of outages."""
        (link,) = self.ask(links.report, first_hour, last_hour)
        seconds = link.up_seconds, link.down_seconds, link.unknown_seconds, link.longest_outage_seconds
        return tuple(round(each / HOUR, 4) for each in seconds), link.outages


@pytest.fixture
def site(tmp_path, monkeypatch):
    clocks = Clocks(tmp_path)
    for module in (journal, recorder, archive):
        monkeypatch.setattr(module, "time", clocks)
    return clocks


async def test_time_that_nobody_watched_is_neither_up_nor_down(site):
    async with site.run():
        site.play((True, 4), (False, 1), (True, 1), (False, 1), (None, 2), (False, 1))  # to hour 10
    site.advance(5)
    async with site.run():
        site.play((False, 1), (True, 4), (False, 0.5))  # from hour 15 to 20.5

    assert site.hours(0, 24) == ((9, 4.5, 10.5, 3), 3)  # the second outage spans a dead chip and a restart
    assert site.ask(links.report, 0, 24)[0].availability == pytest.approx(9 / 13.5)
    assert site.hours(4.5, 6.5) == ((1, 1, 0, 0.5), 2)
    assert site.hours(8, 17) == ((1, 2, 6, 2), 1)
    assert site.hours(11, 14) == ((0, 0, 3, 0), 0)
    assert site.ask(links.report, 11, 14)[0].availability is None

    stretches = site.ask(links.timeline, -1, 24, 500)
    ends = [(each["state"], (datetime.fromisoformat(each["to"]).timestamp() - NOON) / HOUR) for each in stretches]
    states = "unknown up down up down unknown down unknown down up down unknown".split()  # noqa: SIM905
    assert [state for state, _ in ends] == states
    assert [hour for _, hour in ends] == pytest.approx([0, 4, 5, 6, 7, 9, 10, 15, 16, 20, 20.5, 24], abs=1e-5)


@pytest.mark.parametrize("step", [1000, -1000])
async def test_a_step_of_the_wall_clock_changes_no_duration(site, step):
    site.wall -= step * HOUR
    async with site.run():
        site.play((True, 1), (False, 1))
        site.wall += step * HOUR
        site.play((False, 1), (True, 1))
    assert site.hours(0, 4) == ((2, 2, 0, 2), 1)


async def test_counts_go_into_quarter_hours_and_give_a_trend(site):
    async with site.run():
        totals = {"glitches": 0, "rs_errors": 0, "rs_segments": 0}
        for minute in range(60):
            totals["rs_errors"] += minute
            totals["rs_segments"] += 65536
            totals["glitches"] += minute < 15
            site.play((True, 1 / 120))
            site.gate.count(totals)
            site.play((True, 1 / 120))

    quarters = site.ask(links.bins, 0, 1)
    assert [each["from"][11:16] for each in quarters] == ["12:00", "12:15", "12:30", "12:45"]
    assert [(each["glitches"], each["rs_errors"]) for each in quarters] == [(15, 105), (0, 330), (0, 555), (0, 780)]
    (link,) = site.ask(links.report, 0, 1)
    assert (link.rs_errors, link.rs_segments, link.error_trend) == (1770, 60 * 65536, "rising")
    assert (link.glitches, link.glitch_trend) == (15, "falling")


async def test_what_retention_has_deleted_is_unknown_and_not_up(site):
    async with site.run():
        site.gate.count({"glitches": 1})
        site.play((False, 2), (True, 8))
    store = Store(site.folder)
    store.prune(oldest_clock=3 * HOUR, max_size=10**9)
    store.close()
    assert site.hours(0, 10) == ((7, 0, 3, 0), 0)
    assert site.ask(links.bins, 0, 10) == []


async def test_a_flapping_link_gives_a_short_timeline(site):
    async with site.run():
        site.play(*[(False, 0.001), (True, 0.001)] * 2000, (True, 20))
    stretches = site.ask(links.timeline, 0, 24, 100)
    assert len(stretches) < 110
    assert [each["state"] for each in stretches[-2:]] == ["down", "up"]
    assert stretches[-2]["merged"]


def test_times_as_people_type_them():
    assert parse_time("24h", NOON) == parse_time(" 1 Day ago", NOON) == NOON - 24 * HOUR
    assert parse_time("2026-12-01T13:00:00.000Z", 0) == parse_time("2026-12-01 14:00+01:00", 0) == NOON + HOUR
    assert parse_time("2026-11-30", 0, is_end=True) == parse_time("2026-12-01", 0)
    assert parse_time("yesterday", NOON, is_end=True) == parse_time("Today", NOON)
    for ambiguous in ("01/02/2026", "5", "1m", "2026-13-01", ""):
        with pytest.raises(Refused):
            parse_time(ambiguous, NOON)


@pytest.mark.parametrize("seed", range(5))
async def test_any_period_agrees_with_counting_hour_by_hour(site, seed):
    chance = random.Random(seed)
    hours = [chance.choice((True, False, False, None)) for _ in range(24)]
    async with site.run():
        site.play(*((up, 1) for up in hours))
    for first, last in combinations(range(25), 2):
        seen = hours[first:last]
        runs = "".join({True: " ", False: "x", None: ""}[up] for up in seen).split()
        sums = seen.count(True), seen.count(False), seen.count(None), max(map(len, runs), default=0)
        assert site.hours(first + 1e-6, last - 1e-6) == (sums, len(runs)), (hours, first, last)
