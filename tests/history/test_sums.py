"""Days of history, written by the real journal under made-up clocks, against sums done by hand."""

import random
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from itertools import combinations, groupby
from zoneinfo import ZoneInfo

import pytest

from headend.config.model import JournalConfig
from headend.history import links
from headend.history.service import out_of_service
from headend.history.times import parse_time
from headend.journal import counts, event_log, instants, last_day, reader, runs
from headend.journal.events import EventDraft, EventFilter
from headend.journal.journal import Journal
from headend.journal.retention import prune
from headend.support.errors import Refused
from headend.support.hours import Hours

HOUR, NOON = 3600, datetime(2026, 12, 1, 12, tzinfo=UTC).timestamp()


class Clocks:
    def __init__(self, folder):
        self.folder, self.wall, self.steady = folder, NOON, time.monotonic() // 1  # whole, so that sums are exact

    def time(self):
        return self.wall

    def monotonic(self):
        return self.steady

    def advance(self, hours):
        self.wall += hours * HOUR
        self.steady += hours * HOUR

    def reboot(self, hours_off, clock_error=0):
        """The wall clock comes back wrong by `clock_error` hours more than it was."""
        self.advance(hours_off)
        self.wall += clock_error * HOUR
        self.steady, instants.BOOT_ID = 30.0, f"boot at {self.steady} {self.wall}"

    @asynccontextmanager
    async def run(self):
        """One run of a daemon, in which `gate` plays (up, hours) steps."""
        async with Journal("depot", self.folder, JournalConfig(), lambda alarms: None) as self.journal:
            yield self

    def play(self, *steps):
        for up, hours in steps:
            self.journal.roster.join("gate", "Gate", {}, self.steady)
            self.journal.spans.record("gate", up, self.steady)
            if up is False:
                self.journal.events.record("gate", EventDraft("loss", "no_signal", "major", "Gate lost its signal"))
            self.advance(hours)

    def ask(self, question, first_hour, last_hour, *more):
        with reader.open_reader(self.folder) as past:
            subject = ["gate"] if question is links.report else "gate"
            return question(past, subject, NOON + first_hour * HOUR, NOON + last_hour * HOUR, *more)

    def losses(self, first_hour, last_hour):
        """The time of day of each."""
        with reader.open_reader(self.folder) as past:
            found = past.events(EventFilter(), since=NOON + first_hour * HOUR, until=NOON + last_hour * HOUR)
            return [event.payload["time"][11:16] for event in found]

    def hours(self, first_hour, last_hour):
        """(up, down, unknown, longest outage) in hours, and the number of outages."""
        (link,) = self.ask(links.report, first_hour, last_hour)
        seconds = link.up_seconds, link.down_seconds, link.unknown_seconds, link.longest_outage_seconds
        return tuple(round(each / HOUR, 4) for each in seconds), link.outages


@pytest.fixture
def site(tmp_path, monkeypatch):
    clocks = Clocks(tmp_path)
    for module in (counts, event_log, instants, last_day, reader, runs):
        monkeypatch.setattr(module, "time", clocks)
    monkeypatch.setattr(instants, "BOOT_ID", "the first boot")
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
    assert (site.losses(0, 4), site.losses(1.5, 4), site.losses(-2000, 0)) == (["13:00", "14:00"], ["14:00"], [])


@pytest.mark.parametrize("error", [-1000, -0.5, 1000])
async def test_a_clock_that_is_set_after_a_restart_dates_all_runs_of_that_boot(site, error):
    site.wall += error * HOUR
    async with site.run():
        site.play((True, 1), (False, 1))
    async with site.run():
        site.wall -= error * HOUR
        site.play((True, 1))
    site.reboot(1)
    assert (site.hours(0, 4), site.losses(0, 4)) == (((2, 1, 1, 1), 1), ["13:00"])


@pytest.mark.parametrize(("error", "loss"), [(-1000, "15:00"), (-2, "15:00"), (1000, "17:00")])
async def test_a_boot_whose_clock_was_never_set_falls_between_its_neighbours(site, error, loss):
    async with site.run():
        site.play((True, 1), (False, 1))
    site.reboot(1, error)
    async with site.run():
        site.play((True, 1), (False, 1))  # from hour 3 to 5, which nothing on the box can know
    site.reboot(1, -error)
    async with site.run():
        site.play((True, 1), (False, 1))
    assert site.hours(0, 8) == ((3, 3, 2, 1), 3)
    assert site.losses(0, 8) == ["13:00", loss, "19:00"]


@pytest.mark.parametrize("seed", range(10))
async def test_the_seconds_add_up_whatever_the_clock_does(site, seed):
    chance = random.Random(seed)
    for _ in range(4):
        async with site.run():
            site.play(*((chance.choice((True, False, None)), chance.uniform(0, 2)) for _ in range(3)))
        site.reboot(chance.uniform(0, 1), chance.uniform(-6, 3))
    for first, last in combinations(range(-12, 24, 4), 2):
        assert sum(site.hours(first, last)[0][:3]) == pytest.approx(last - first, abs=0.001)
    assert site.losses(-100, 100) == site.losses(-100, 5) + site.losses(5, 100)


async def test_counts_go_into_quarter_hours_and_give_a_trend(site):
    async with site.run():
        for minute in range(60):
            site.play((True, 1 / 120))
            site.journal.counts.add("gate", counts.Count(minute < 15, minute, 65536))
            site.play((True, 1 / 120))

    quarters = site.ask(links.bins, 0, 1)
    assert [each["from"][11:16] for each in quarters] == ["12:00", "12:15", "12:30", "12:45"]
    assert [(each["glitches"], each["rs_errors"]) for each in quarters] == [(15, 105), (0, 330), (0, 555), (0, 780)]
    (link,) = site.ask(links.report, 0, 1)
    assert (link.rs_errors, link.rs_segments, link.error_trend) == (1770, 60 * 65536, "rising")
    assert (link.glitches, link.glitch_trend) == (15, "falling")


async def test_what_retention_has_deleted_is_unknown_and_not_up(site):
    async with site.run():
        site.journal.counts.add("gate", counts.Count(glitches=1))
        site.play((False, 2), (True, 8))
        await site.journal.writer.write()
        await site.journal.writer.transact(lambda db: prune(db, 10 * HOUR, 7 * HOUR, 10**9, ["gate"]))
    assert site.hours(0, 10) == ((7, 0, 3, 0), 0)
    assert site.ask(links.bins, 0, 10) == []


async def test_a_quiet_site_that_is_a_little_too_large_loses_a_little_of_its_oldest_history(site):
    async with site.run():
        journal = site.journal
        for quarter in range(2000):
            site.play((quarter % 10 != 0, 0.25))
            for device in ("gate", *(f"modem{number}" for number in range(9))):
                journal.counts.add(device, counts.Count(0, 1, 65536))
        site.advance(0.1)
        await journal.writer.write()
        pages = await journal.writer.transact(lambda db: db.execute("PRAGMA page_count").fetchone()[0])
        while (
            await journal.writer.transact(lambda db: prune(db, 0, 10**9, pages * 4096 * 99 // 100, ["gate"]))
            is not None
        ):
            pass
    kept = site.ask(links.bins, 0, 501)
    assert 1900 < len(kept) < 1990
    assert (len(site.ask(links.bins, 24.9, 501)), len(site.losses(24.9, 501))) == (1901, 190)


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


@pytest.mark.parametrize("seed", range(8))
async def test_confirmed_availability_agrees_with_counting_hour_by_hour(site, seed):
    """Maintenance and a place in the config go on while the daemon is down, and each boot's clock begins wrong."""
    chance, hours, maintained, maintenance_left = random.Random(seed), [], [], 0

    def live_through(state):
        nonlocal maintenance_left
        hours.append(state)
        maintained.append(maintenance_left > 0 and state != "absent")
        maintenance_left -= 1
        site.advance(1)

    for _ in range(4):
        site.reboot(0, error := chance.uniform(-50, 50))
        async with site.run():
            roster, spans = site.journal.roster, site.journal.spans
            for _ in range(chance.randint(2, 6)):
                state = chance.choice(("up", "up", "down", "down", "unreachable", "unwatched", "absent"))
                up = {"up": True, "down": False}.get(state)
                spans.record("gate", up, site.steady, is_undecided=state != "unreachable")
                roster.keep_only(()) if state == "absent" else roster.join("gate", "Gate", {}, site.steady)
                if chance.random() < 0.35:
                    roster.record_maintenance("gate", (maintenance_left := chance.choice((0, 1, 2, 5))) * HOUR)
                live_through(state)
            site.wall -= error * HOUR
        for _ in range(chance.randint(0, 3)):
            live_through("absent" if state == "absent" else "unwatched")

    for first, last in combinations(range(len(hours) + 1), 2):
        (link,) = site.ask(links.report, first, last)
        seen, excused = hours[first:last], maintained[first:last]
        counted = [
            state for state, is_excused in zip(seen, excused, strict=True) if state != "absent" and not is_excused
        ]
        parts = link.unreachable_seconds, link.unwatched_seconds, link.unconfigured_seconds
        assert (link.up_seconds, link.down_seconds, *parts, link.maintenance_seconds) == (
            *(seen.count(state) * HOUR for state in ("up", "down", "unreachable", "unwatched", "absent")),
            sum(excused) * HOUR,
        ), (hours, maintained, first, last)
        assert sum(parts) == link.unknown_seconds
        assert link.confirmed_availability == (pytest.approx(counted.count("up") / len(counted)) if counted else None)


@pytest.mark.parametrize("seed", range(12))
async def test_service_and_planned_work_agree_with_counting_hour_by_hour(site, seed):
    chance, hours = random.Random(seed), []
    async with site.run():
        roster, in_service, is_worked_on = site.journal.roster, True, False
        for hour in range(20):
            in_service ^= chance.random() < 0.3
            is_worked_on ^= chance.random() < 0.25
            roster.record_service("gate", in_service, None)
            roster.record_maintenance("gate", HOUR * is_worked_on)
            hours.append((hour, up := hour == 0 or chance.random() < 0.4, in_service, is_worked_on))
            site.play((up, 1))

    outages = [list(each) for up, each in groupby(hours, key=lambda hour: hour[1]) if not up]
    for last in range(1, 21):
        (link,) = site.ask(links.report, 0, last)
        served = [up for _, up, in_service, _ in hours[:last] if in_service]
        counted = [up for _, up, in_service, is_worked_on in hours[:last] if in_service and not is_worked_on]
        seen = [([each for each in outage if each[2] and each[0] < last], outage[-1][0] + 1) for outage in outages]
        seen = [(down, ended) for down, ended in seen if down]
        unplanned = [(down, ended) for down, ended in seen if not down[0][3]]
        repairs = [len(down) * HOUR for down, ended in unplanned if ended < last]
        assert (link.up_seconds, link.down_seconds, link.unknown_seconds, link.out_of_service_seconds) == (
            served.count(True) * HOUR,
            served.count(False) * HOUR,
            0,
            (last - len(served)) * HOUR,
        )
        assert link.confirmed_availability == (pytest.approx(sum(counted) / len(counted)) if counted else None)
        assert (link.outages, link.unplanned_outages) == (len(seen), len(unplanned)), (hours, last)
        assert link.longest_outage_seconds == max((len(down) * HOUR for down, _ in seen), default=0)
        assert link.mean_seconds_to_repair == (pytest.approx(sum(repairs) / len(repairs)) if repairs else None)


async def test_a_camera_on_a_timer_loses_nothing_to_its_nights_its_start_or_a_daemon_that_is_down_then(site):
    async with site.run():
        site.journal.roster.record_service("gate", Hours.parse("08:00-20:00"), "Europe/Paris")  # 07:00 to 19:00 UTC
        site.play((True, 7), (False, 12 + 20 / HOUR), (True, 12 - 20 / HOUR), (False, 1))
    site.advance(5)
    async with site.run():
        site.play((False, 6 + 0.5), (True, 1))  # this morning it is half an hour late
    (link,) = site.ask(links.report, 0, 40)
    assert (link.confirmed_availability, link.outages, link.unknown_seconds) == (1, 0, 0)
    assert link.out_of_service_seconds == 21 * HOUR + 20
    (link,) = site.ask(links.report, 0, 44.5)
    assert (link.unplanned_outages, link.down_seconds, link.mean_seconds_to_repair) == (1, 1740, 1740)


async def test_a_camera_that_starts_in_time_has_no_outage_however_its_clock_is_rounded(site):
    site.steady = 30.1234567
    async with site.run():
        site.journal.roster.record_service("gate", Hours.parse("08:00-20:00"), "UTC")
        site.play((True, 8.1))
        for day in range(10):
            site.steady += 3e-8  # finer than a wall time can be
            site.play((False, 11.9 + (day + 0.3) / HOUR), (True, 12.1 - (day + 0.3) / HOUR))
    assert site.ask(links.report, 0, 240)[0].outages == 0


@pytest.mark.parametrize(
    ("day", "in_service", "hours_off"),
    [
        ("2027-03-27", "06:00-22:00", 7),
        ("2027-10-30", "06:00-22:00", 9),
        ("2027-03-27", "except Sun 01:15-01:45", 0),
        ("2027-10-30", "except Sun 01:15-01:45", 1),
    ],
)
async def test_hours_follow_both_changes_of_daylight_saving(site, day, in_service, hours_off):
    site.wall = began = parse_time(f"{day} 12:00", 0, zone=ZoneInfo("Europe/London"))
    async with site.run():
        site.journal.roster.record_service("gate", Hours.parse(in_service), "Europe/London")
        site.play((True, 24))
    with reader.open_reader(site.folder) as past:
        assert sum(b - a for a, b in out_of_service(past, "gate", began, site.wall)) == hours_off * HOUR


async def test_the_means_are_of_unplanned_outages_and_dead_chips(site):
    def record(event_type, reason):
        site.journal.events.record("gate", EventDraft(event_type, reason, "info", ""))

    async with site.run():
        site.play((True, 1), (False, 1))
        record("change", "acknowledged")
        site.play((False, 1))
        record("change", "acknowledged")
        site.play((False, 1), (True, 1))
        record("error", "unreachable")
        site.play((None, 2))
        record("error", "wrong_chip")
        record("clear", "unreachable")
        record("change", "acknowledged")
        site.play((None, 4))
        record("clear", "wrong_chip")
        site.play((True, 1))
        site.journal.roster.record_maintenance("gate", HOUR)  # hour 12
        site.play((False, 9))
        record("change", "acknowledged")
        site.play((False, 1), (True, 1), (False, 1))
    (link,) = site.ask(links.report, 0, 24)
    assert (link.outages, link.unplanned_outages) == (3, 2)
    assert (link.mean_seconds_to_acknowledge, link.mean_seconds_to_repair) == (1.5 * HOUR, 4.5 * HOUR)
    (link,) = site.ask(links.report, 14, 23)
    assert (link.outages, link.unplanned_outages, link.mean_seconds_to_repair) == (1, 0, None)


async def test_maintenance_that_began_before_the_oldest_history_still_counts(site):
    async with site.run():
        site.journal.roster.record_maintenance("gate", 100 * HOUR)
        site.play((False, 1))
        site.journal.roster.record_maintenance("gate", 9 * HOUR)  # to hour 10
        site.play((True, 1))
    site.advance(3)
    async with site.run():
        site.play((True, 2), (False, 4), (True, 3))  # from hour 5
        await site.journal.writer.write()
        await site.journal.writer.transact(lambda db: prune(db, 11 * HOUR, 8 * HOUR, 10**9, ["gate"]))  # to hour 6
    (link,) = site.ask(links.report, 0, 14)
    assert (link.unconfigured_seconds, link.maintenance_seconds) == (6 * HOUR, 4 * HOUR)
    assert link.confirmed_availability == 3 / 4


async def test_the_last_day_in_memory_agrees_with_the_report_across_restarts(site):
    dice, trends = random.Random(1), set()
    for hours, hours_off, most in ((5, 2, 1), (9, 0.5, 9), (30, 11, 1), (26, 30, 0), (2, 0, 3)):
        async with site.run() as run:
            changed = []
            days = last_day.LastDays(run.journal.clock, changed.append)
            await days.load(site.folder)
            for _ in range(hours * 3):
                count = counts.Count(dice.randint(0, most), dice.randint(0, most), 65536)
                run.journal.counts.add("gate", count)
                days.add("gate", count)
                before, changed[:] = days.get("gate"), []
                run.play((True, dice.choice((0.07, 0.61))))
                await days.review()
                assert changed == ["gate"] * (days.get("gate") != before)

                assert await run.journal.writer.write()
                with reader.open_reader(site.folder) as past:
                    [report] = links.report(past, ["gate"], site.wall - 24 * HOUR, site.wall)
                assert days.get("gate")[:3] == (report.glitches, report.glitch_trend, report.error_trend)
                trends |= {report.glitch_trend, report.error_trend}
        site.reboot(hours_off)
    assert trends == {None, "rising", "falling", "steady"}
