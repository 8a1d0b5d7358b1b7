"""The walk test alerts nobody of its own unplugging, and hides nothing else."""

from unittest.mock import patch

import pytest

from headend.history import links
from headend.journal.events import EventFilter
from headend.journal.reader import open_reader
from headend.support.errors import Refused
from tests.telling.virtual_site import VirtualSite

OUTPUTS = {"pager": {}, "recorder": {"send": "events"}}


@pytest.fixture
def site():
    with VirtualSite({each: {"flap_count": 2} for each in ("gate", "yard", "dock")}, OUTPUTS) as site:
        site.wait(10)
        for output in OUTPUTS:
            site.received(output).clear()
        yield site


def begin(site, camera="gate"):
    site.command("walk", [camera], {})
    site.wait(3)


def walk(site, camera, chip):
    begin(site, camera)
    site.cut(chip)
    site.wait(15)
    site.mend(chip)
    site.wait(3)


def heard(site, output):
    return sorted((each.message["device"], each.message["event_type"]) for each in site.received(output))


def told(site):
    """Both kinds of output must have had the same."""
    assert heard(site, "pager") == heard(site, "recorder")
    return heard(site, "pager")


def passed(site):
    return [device for device in site.devices if site.state(device)["walk_test"]]


def read(site, question):
    site.wait(5)
    with site._virtual(), open_reader(site._state_dir) as reader:
        return question(reader)


def events(site):
    return read(site, lambda reader: [each.payload for each in reader.events(EventFilter())])


def results(site):
    return [each["result"] for each in events(site) if each["reason"] == "walk_test" and each["result"] != "started"]


def reports(site):
    return read(site, lambda reader: {each.device: each for each in links.report(reader, site.devices, 0, reader.now)})


@pytest.mark.parametrize(("chip", "expected"), [("gate", ["passed"]), ("yard", ["mismatch", "dropped"])])
def test_the_unplugging_alerts_nobody_and_is_not_held_against_the_cable(site, chip, expected):
    for _ in range(3):
        walk(site, "gate", chip)
    site.wait(700)
    assert told(site) == []
    assert results(site) == expected * 3
    assert passed(site) == ["gate"] * (chip == "gate")
    assert [each.get("maintenance") for each in events(site) if each["event_type"] == "loss"] == [True] * 3
    assert [each for each in events(site) if each["event_type"] == "error"] == []
    report = reports(site)[chip]
    assert (report.outages, report.unplanned_outages, report.confirmed_availability) == (3, 0, 1)
    assert reports(site)["dock"].maintenance_seconds == 0

    site.cut(chip)
    site.wait(10)
    assert told(site) == [(chip, "loss")]
    assert reports(site)[chip].unplanned_outages == 1


def test_a_plug_that_bounces_is_one_unplugging(site):
    begin(site)
    for _ in range(3):
        site.cut("gate")
        assert site.state("gate")["condition"] == "maintenance"
        site.mend("gate")
    site.wait(60)
    assert (told(site), passed(site), site.state("gate")["condition"]) == ([], ["gate"], "up")


@pytest.mark.parametrize("chip", ["gate", "yard"])
@pytest.mark.parametrize("meanwhile", ["nothing", "kill"])
def test_what_is_left_unplugged_is_told_after_ten_minutes(site, chip, meanwhile):
    begin(site)
    site.cut(chip)
    site.wait(300)
    if meanwhile == "kill":
        site.kill()
    with pytest.raises(Refused, match="Sam is walking gate"):
        begin(site)
    site.wait(290)
    assert [each for each in told(site) if each[0]] == []
    site.wait(15)
    assert [each for each in told(site) if each[0]] == [(chip, "loss")]
    assert (results(site)[0], passed(site)) == ("unfinished", [])


def test_a_reboot_ends_the_step(site):
    begin(site)
    site.cut("yard")
    site.stop()
    with patch("headend.journal.instants.BOOT_ID", "another"):
        site.start()
        site.wait(10)
    assert (told(site), results(site)[0]) == ([("yard", "loss")], "interrupted")


@pytest.mark.parametrize("order", [("gate", "yard"), ("yard", "gate"), ("yard", "dock")])
def test_if_several_drop_all_are_told_and_nothing_passes(site, order):
    begin(site)
    for chip in order:
        site.cut(chip)
        site.wait(10)
    assert told(site) == sorted((chip, "loss") for chip in order)
    site.mend(*order)
    assert (results(site)[0], passed(site)) == ("several", [])


@pytest.mark.parametrize("dead", ["gate", "yard", "dock"])
def test_a_dead_chip_is_told_at_once(site, dead):
    begin(site)
    site.cut("yard")
    site.kill_chip(dead)
    site.wait(10)
    for output in OUTPUTS:
        assert (dead, "error") in heard(site, output)
    assert results(site)[:1] == ([] if dead == "dock" else ["fault"])


def test_a_fault_from_before_the_step_is_told(site):
    site.cut("gate")
    begin(site)
    site.wait(10)
    assert told(site) == [("gate", "loss")]
    site.wait(600)
    assert results(site) == ["none"]


@pytest.mark.parametrize("action", ["end_walk", "end_maintenance"])
def test_stopping_tells_what_is_down(site, action):
    begin(site)
    site.cut("yard")
    assert site.command(action, ["yard"], {}) == []
    site.wait(10)
    assert told(site) == [("yard", "loss")]


@pytest.mark.parametrize("chip", ["gate", "yard"])
@pytest.mark.parametrize("seconds", [40, 3600])
def test_other_maintenance_keeps_its_end(site, chip, seconds):
    site.maintain(chip, seconds=seconds)
    before = site.state(chip)["maintenance"]
    walk(site, "gate", chip)
    assert site.state(chip)["maintenance"] == before
    site.wait(seconds)
    assert site.state(chip)["maintenance"] is None
    assert reports(site)[chip].maintenance_seconds == pytest.approx(seconds, abs=0.01)


def test_a_pass_lasts_until_the_place_changes_or_the_walk_finds_otherwise(site):
    site.command("verify", list(site.devices), {})
    before = site.state("gate")["walk_test"]
    assert (sorted(before), before["by"]) == (["by", "time"], "Sam")
    site.kill()
    site.devices["gate"]["name"] = "North gate"
    site.devices["dock"]["select"] = 40
    site.reload()
    del site.devices["dock"]["select"]
    site.reload()
    assert (site.state("gate")["walk_test"], passed(site)) == (before, ["gate", "yard"])
    walk(site, "gate", "yard")
    assert passed(site) == []


def test_removing_the_camera_ends_its_step(site):
    begin(site)
    site.cut("yard")
    del site.devices["gate"]
    site.reload()
    site.wait(10)
    assert told(site) == [("yard", "loss")]
