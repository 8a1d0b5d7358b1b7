"""Days of a real journal under made-up clocks, paged into the database at random. Both reports must agree."""

import json
import random
import sqlite3
import time
from collections import defaultdict
from contextlib import closing
from itertools import combinations
from pathlib import Path

import pytest

from headend.config.model import JournalConfig
from headend.documents.report import report_json
from headend.history.site_report import read_site_report
from headend.journal.counts import UNDER_MAINTENANCE, Count
from headend.journal.events import EventDraft
from headend.journal.journal import Journal
from headend.journal.pages import Cursor, read_page
from headend.journal.reader import open_reader
from headend.journal.retention import prune
from headend.office.config import OfficeConfig
from headend.office.history import reader, report
from headend.office.history.database import Database
from headend.office.history.page import Page, rows_of
from headend.office.history.rows import fact_row, store
from headend.support.hours import Hours
from tests.history.test_sums import HOUR, NOON, site  # noqa: F401

BACKDATING, BOX_ZONE = 30, "America/New_York"
LINKS, DESKEW = ("gate", "yard", "dock", "lobby"), "skew"
RULES = True, True, False, Hours.parse("08:00-20:00"), Hours.parse("except Wed 22:00-03:00")
RELEASED = sorted(Path(__file__).parents[1].glob("released/journals/*.sql"))


class Follower:
    """Does with each page what the office does."""

    def __init__(self, folder):
        self.folder, self.cursor, self.began = folder, Cursor(None, 0), 0
        self.config = OfficeConfig(state_dir=folder)
        self.database = Database(self.config, may_create=True)

    def fetch(self, events):
        """Tells whether there is more."""
        page = Page.model_validate_json(json.dumps(read_page(self.folder, self.cursor, events, BACKDATING)))
        if page.run:
            self.began = self.began if (page.run, page.began) == self.cursor else page.began
            self.cursor = Cursor(page.run, page.ended)
        rows_of(page, "depot", "depot", self.began, rows := defaultdict(list))
        self.store(rows)
        return page.more

    def store(self, rows):
        with self.database.transaction(writes=True) as connection:
            store(connection, rows)

    def assert_same(self, names, periods, set_zone=lambda name: None):
        kinds = {each: "deskew" if each == DESKEW else "equalizer" for each in names}
        listed = [{"id": each, "name": names[each], "model": "-", "kind": kinds[each]} for each in names]
        self.store({"facts": [fact_row("depot", "devices", json.dumps(listed))]})
        with open_reader(self.folder) as journal, self.database.transaction() as connection:
            for period in periods:
                set_zone(BOX_ZONE)
                own = report_json(read_site_report(journal, "depot", names, {}, period))["links"]
                set_zone("Europe/Athens")
                (result,) = report.read_fleet_report(connection, self.config, ["depot"], period).sites
                found = {each["device"]: each for each in report_json(result.report)["links"]}
                assert not result.error and list(found) == [each["device"] for each in own], period
                for each in own:
                    close = {key: pytest.approx(value, abs=_tolerance(key)) for key, value in each.items()}
                    assert found[each["device"]] == close, (period, each["device"])


def _tolerance(key):
    """The last digit may be rounded the other way."""
    return 1.1e-8 if key.endswith("availability") else 0.0011


class Days:
    """Records at random what a daemon would."""

    def __init__(self, clocks, chance):
        self.clocks, self.chance = clocks, chance
        self.names, self.dead = {each: each.title() for each in (*LINKS[:2], DESKEW)}, {}

    def start(self):
        self.journal, self.roster = self.clocks.journal, self.clocks.journal.roster
        self.wait(1)
        for device in self.names:
            self.join(device)

    def wait(self, seconds):
        self.clocks.advance(seconds / HOUR)

    def event(self, device, event_type, reason):
        self.wait(0.001)
        self.journal.events.record(device, EventDraft(event_type, reason, "info", ""))

    def join(self, device):
        self.roster.join(device, self.names[device], {}, self.clocks.steady)
        if device != DESKEW:
            self.journal.spans.record(device, None, self.clocks.steady, is_undecided=True)

    def link(self, device):
        if device in self.dead:
            self.event(device, "clear", self.dead.pop(device))
        for _ in range(self.chance.choice((1, 1, 2))):
            up, ago = self.chance.random() < 0.6, self.chance.uniform(0, BACKDATING)
            self.journal.spans.record(device, up, self.clocks.steady - ago)
            self.event(device, "lock" if up else "loss", None)

    def kill_chip(self, device):
        old, self.dead[device] = self.dead.get(device), self.chance.choice(("unreachable", "wrong_chip"))
        self.journal.spans.record(device, None, self.clocks.steady)
        self.event(device, "error", self.dead[device])
        if old not in (None, self.dead[device]):
            self.event(device, "clear", old)

    def acknowledge(self, device):
        self.event(device, "change", "acknowledged")

    def maintain(self, device):
        self.roster.record_maintenance(device, self.chance.choice((0, 1, 5, 30)) * HOUR)

    def walk(self, device):
        self.roster.record_walk(device, now := self.clocks.steady, now + self.chance.choice((0, 600, 3000)))

    def count(self, device):
        added = Count(self.chance.randint(0, 20), self.chance.randint(0, 50), 65536 * (device == "yard"))
        self.journal.counts.add(device + UNDER_MAINTENANCE * (self.chance.random() < 0.2), added)

    def set_hours(self, device):
        self.roster.record_service(device, self.chance.choice(RULES), self.chance.choice((None, "Asia/Tokyo")))

    def reload(self, _):
        device = self.chance.choice(LINKS[1:])
        if device in self.names and self.chance.random() < 0.6:
            del self.names[device]
            self.journal.spans.record(device, None, self.clocks.steady, is_undecided=True)
            self.roster.keep_only(self.names)
        else:
            self.names[device] = f"Camera {self.chance.randrange(100)}"
            self.join(device)

    def step(self):
        often = [self.link, self.link, self.count, self.acknowledge] * 2
        action = self.chance.choice([*often, self.kill_chip, self.maintain, self.walk, self.set_hours, self.reload])
        action(self.chance.choice([each for each in self.names if each != DESKEW]))
        self.wait(self.chance.uniform(0.1, self.chance.choice((10, 600, 3 * HOUR))))


@pytest.fixture
def box_zone(monkeypatch):
    def set_zone(name):
        monkeypatch.setenv("TZ", name)
        time.tzset()

    yield set_zone
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize("seed", [*range(6), 36, 54])
async def test_the_offices_figures_are_the_sites_own(site, seed, monkeypatch, box_zone):  # noqa: F811
    """Every third journal is pruned before the office sees it, and the others are fetched as they are written."""
    for module in (reader, report):
        monkeypatch.setattr(module, "time", site)
    box_zone(BOX_ZONE)
    chance, office, is_pruned = random.Random(seed), Follower(site.folder), seed % 3 == 2
    days = Days(site, chance)
    for _ in range(4):
        site.reboot(chance.choice((0.001, 1, 15)), error := chance.choice((0, 0, -900, 3)))
        async with site.run():
            days.start()
            for _ in range(chance.randint(10, 60)):
                days.step()
                if not is_pruned and chance.random() < 0.15:
                    await site.journal.writer.write()
                    office.fetch(chance.randint(1, 30))
                    days.wait(0.001)
            site.wall -= error * HOUR
    async with site.run():
        days.start()
        days.wait(60)
        await site.journal.writer.write()
        now = site.journal.clock.now()
        if is_pruned:
            kept = now * chance.uniform(0.3, 0.8)
            await site.journal.writer.transact(lambda db: prune(db, now, kept, 10**9, LINKS))
    while office.fetch(chance.randint(5, 60)):
        pass
    site.reboot(30)
    midnights = range(int(NOON - 12 * HOUR), int(site.wall), 24 * HOUR)
    periods = [(None, None), *combinations(midnights, 2)]
    periods += [sorted(chance.uniform(NOON, site.wall) for _ in range(2)) for _ in range(5)]
    office.assert_same(days.names, periods, box_zone)


@pytest.mark.parametrize("dump", RELEASED, ids=lambda each: each.stem)
async def test_so_are_those_of_a_journal_that_a_release_wrote(tmp_path, dump):
    with closing(sqlite3.connect(tmp_path / "journal.sqlite3")) as db:
        db.executescript(dump.read_text(encoding="utf-8"))
    async with Journal("depot", tmp_path, JournalConfig(), lambda alarms: None) as journal:
        await journal.writer.write()
        await journal.writer.transact(lambda db: None)
    office = Follower(tmp_path)
    while office.fetch(7):
        pass
    with open_reader(tmp_path) as past:
        names, (run, *_) = {device: each.name for device, each in past.members.items()}, past.runs(0, past.now)
    moments = [run.wall_at(run.began + (run.ended - run.began) * share) for share in (-1, 0.5, 0.8, 2)]
    assert len(names) > 10
    office.assert_same(names, combinations(moments, 2))
