"""A site goes on from the journal of each release: nothing is told again, and nothing that waited is lost."""

import sqlite3
import time
from contextlib import closing

import pytest

from tests.faults.conftest import preload  # noqa: F401
from tests.faults.test_time import set_offset  # noqa: F401
from tests.journal.records import FILE, stored
from tests.outputs.conftest import stand_in  # noqa: F401
from tests.released.journal import FIRST_RELEASE, FOLDER, GROUP, RACK, make_site
from tests.rig import LOCKED, NO_SIGNAL

CUT = ("known", "masked", "late", *RACK)


@pytest.fixture
def upgrade(rack, daemon, watcher, stand_in, set_offset):  # noqa: F811
    """Starts this release on that one's journal, a minute after it has stopped. Returns the chips and the outputs."""

    def upgrade(commit):
        hooks = {name: stand_in().open() for name in ("pager", "away", "events")}
        chips = make_site(rack, daemon, hooks, has_incidents=True)
        for name in (*CUT, *["worked"] * (commit != FIRST_RELEASE)):
            chips[name].reg[0x01] = NO_SIGNAL
        chips["masked"].powered = 0
        daemon.state_dir.mkdir()
        with closing(sqlite3.connect(daemon.state_dir / FILE)) as db:
            db.executescript((FOLDER / f"{commit}.sql").read_text(encoding="utf-8"))
            set_offset(db.execute("SELECT max(last_wall) FROM runs").fetchone()[0] + 60 - time.time())
        before = stored(daemon)
        daemon.start(watcher)
        waited = [each for each in before if each["device"] in ("brief", "mended", "late", *GROUP)][-10:]
        assert hooks["events"].wait_taken(10)[:10] == waited
        assert stored(daemon)[: len(before)] == before
        return chips, hooks

    return upgrade


def said(hook, count):
    return sorted((each["event_type"], each["device"] or each["subject"]) for each in hook.wait_taken(count))


def test_from_the_first_release(upgrade, watcher):
    _, hooks = upgrade(FIRST_RELEASE)
    new_output = [("error", "bus=spi6"), ("error", "masked"), ("loss", "known"), ("loss", "late")]
    assert said(hooks["pager"], 4) == new_output
    assert [each for name in CUT for each in watcher.events(name)] == []


def test_from_the_release_with_format_2(upgrade, daemon, watcher):
    chips, hooks = upgrade("53769eb")
    assert watcher.wait_state("known", up=0)["acknowledged"]["note"] == "van on its way"
    assert watcher.wait_state("worked", condition="maintenance")["maintenance"]["by"] == "ann"
    assert [each["devices"] for each in watcher.latest("incidents")] == [["joiner", *RACK[:3]]]
    never_told = [("loss", "joiner")]
    came_and_went = [("clear", "bus=spi7"), ("error", "bus=spi7"), ("lock", "brief"), ("loss", "brief")]
    assert said(hooks["away"], 7) == sorted([*never_told, *came_and_went, ("lock", "mended"), ("loss", "late")])
    assert said(hooks["pager"], 1) == never_told

    hooks["pager"].taken.clear()
    watcher.do("worked", "end_maintenance")
    assert said(hooks["pager"], 1) == [("loss", "worked")]
    chips["masked"].power_cycle()
    for chip in chips.values():
        chip.reg[0x01] = LOCKED
    ends = [("clear", "bus=spi6"), ("clear", "masked"), *(("lock", name) for name in ("joiner", *CUT[:3], "worked"))]
    assert said(hooks["pager"], 8) == sorted([*ends, ("loss", "worked")])
    assert {each["ending"] for each in hooks["pager"].taken[1:]} == {"recovered"}
