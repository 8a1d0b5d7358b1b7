"""The office's history and report, held against the site's own."""

import shutil
import time

import pytest

from headend.support.payloads import timestamp
from tests.support import run_headend, wait_for

pytestmark = pytest.mark.usefixtures("each_database")


def caught_up(office, site):
    """Waits until the office has the site's events, each once, and returns them."""
    own = site.json("history")
    name = site.config["site"]
    wait_for(lambda: office.get(f"/api/sites/{name}/events", limit=1000) == own, "the history", seen=lambda: own)
    return own


def assert_same_figures(office, site, since, until):
    period = "--since", timestamp(since), "--until", timestamp(until)
    own = {each["device"]: pytest.approx(each, abs=0.002) for each in site.json("report", *period)["links"]}

    def at_office():
        return {each["device"]: each for each in office.json("report", *period)["sites"][0]["links"]}

    wait_for(lambda: at_office() == own, "the same figures", seen=lambda: f"{at_office()}\n{own}")
    return own


def test_a_new_office_catches_up_and_its_figures_are_the_sites_own_even_when_that_is_dead(office, real_site):
    depot = real_site("depot", ["gate", "yard", "dock", "spare", "leaves"])
    depot.config["devices"]["spare"]["in_service"] = False
    depot.config["devices"]["dock"]["loss_after"] = 1
    began = time.time()
    depot.start().cut("gate")
    depot.watcher.do("gate", "acknowledge")
    depot.watcher.do("yard", "maintenance", **{"for": "1 h"})
    depot.cut("yard")
    middle = time.time()
    depot.watcher.do("dock", "simulate", fault="glitch", seconds=0.1)
    depot.watcher.wait_state("dock", glitches=1)
    depot.kill_chip("dock")
    depot.mend("dock")
    depot.mend("gate")
    depot.kill()
    del depot.config["devices"]["leaves"]
    depot.start()
    for _ in range(10):
        depot.cut("gate")
        depot.mend("gate")
    until = time.time()
    depot.watcher.do("yard", "end_maintenance")
    office.config["target"] = "99.5%"
    office.start().wait_site("depot", history="current")
    own = caught_up(office, depot)
    assert office.json("history", "--site", "depot") == own
    depot.kill()
    assert assert_same_figures(office, depot, began, until)["gate"].expected["outages"] == 11
    assert_same_figures(office, depot, middle, until)
    (result,) = office.json("report")["sites"]
    assert (result["site"], result["target"], result["met"]) == ("depot", 0.995, False)


def test_history_outlasts_a_restored_journal_and_a_new_one(office, real_site, tmp_path):
    depot, backup = real_site("depot").start(), tmp_path / "backup.sqlite3"
    office.start().wait_site("depot", history="current")
    everything = {}

    def outage():
        depot.cut("gate")
        depot.mend("gate")
        depot.watcher.do("yard", "maintenance", **{"for": "1 s"})
        depot.watcher.wait_state("yard", maintenance=None)
        everything.update({each["id"]: each for each in depot.json("history")})
        assert depot.stop() == 0

    assert run_headend("backup", backup, "--config", depot.config_path).returncode == 0
    outage()
    assert run_headend("restore", backup, "--config", depot.config_path).returncode == 0
    depot.start()
    outage()
    shutil.rmtree(depot.state_dir)
    depot.start()
    outage()
    wait_for(lambda: {each["id"]: each for each in office.json("history")} == everything, "every event")

    def outages():
        return {each["device"]: each["outages"] for each in office.json("report")["sites"][0]["links"]}

    wait_for(lambda: outages() == {"gate": 3, "yard": 0}, "the outage of each journal", seen=outages)
    assert office.json("report")["sites"][0]["unwatched_seconds"] > 0


def test_a_released_site_is_reported_from_what_it_says_and_a_missed_event_is_a_gap(office, stand_in_site):
    depot = stand_in_site("depot").start()
    office.start()
    loss, lock = depot.cut("gate"), depot.mend("gate")
    wait_for(lambda: len(office.get("/api/sites/depot/events") or ()) == 2, "the events")
    time.sleep(1.1)  # only a second is listed as a gap
    depot.summary()
    depot.seq += 1
    last = depot.cut("yard")
    depot.publish("device/yard/event", last, retain=False)
    wait_for(lambda: len(office.get("/api/sites/depot/events")) == 3, "the events")
    assert office.json("history") == [loss, lock, last]
    wait_for(lambda: office.json("report")["sites"][0]["outages"] == 2, "the last summary")
    (result,) = office.json("report")["sites"]
    assert {each["device"]: each["outages"] for each in result["links"]} == {"gate": 1, "yard": 1}
    assert len(result["gaps"]) == 1 and result["confirmed_availability"] < 0.9
    assert office.wait_site("depot")["history"] == "live_only"
