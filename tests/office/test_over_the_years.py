"""Restored cards and brokers, sites that change hands, and other things that a firm meets sooner or later."""

import shutil
import time

import pytest

from headend.support.payloads import timestamp
from tests.alarms.mail import MailServer
from tests.outputs.stand_ins import LineServer
from tests.support import HOST, wait_for


def story(hook, count):
    return [(each["device"], each["event_type"]) for each in hook.wait_taken(count)]


@pytest.mark.slow
def test_a_silence_that_is_over_when_told_counts_no_other_customers_sites(office, stand_in_site, stand_in):
    mail = stand_in(MailServer).open()
    office.config["outputs"]["mail"] = mail.table(select="site=g1")
    sites = [stand_in_site(name).start() for name in ("g1", "a1", "a2", "a3")]
    office.start()
    for site in sites:
        site.stop()
    wait_for(lambda: office.wait_site("g1")["silent_since"], "the silence")
    sites[0].start()
    assert mail.wait_taken(1)[0][1].endswith(("or its network. That is over just now.", "or its network."))


@pytest.mark.slow
def test_a_site_that_has_changed_hands_sends_its_old_owner_only_the_end(office, output, stand_in_site):
    office.config["sites"] = {"depot": {"labels": {"customer": "Acme"}}}
    keys = {"repeat": 1, "event_types": ["loss", "lock", "change"]}
    acme, globex = output("acme", select="customer=Acme", **keys), output("globex", select="customer=Globex", **keys)
    depot = stand_in_site("depot").start()
    office.start()
    depot.cut("gate")
    acme.wait_taken(1)
    office.config["sites"]["depot"]["labels"]["customer"] = "Globex"
    office.reload()
    globex.wait_taken(1)
    before = len(acme.taken)
    depot.set_state("gate", 0, acknowledged={"by": "Globex's guard", "time": timestamp(time.time()), "note": None})
    wait_for(lambda: ("gate", "change") in story(globex, 1), "the acknowledgement")
    depot.mend("gate")
    assert story(acme, before + 1)[before:] == [("gate", "lock")]


@pytest.mark.slow
def test_a_site_called_office_lends_its_labels_to_no_message_about_others(office, output, stand_in_site):
    office.config["sites"] = {"office": {"labels": {"customer": "Acme"}}}
    hook = output("hook", json={"to": "{{ labels.customer }}"})
    own, *others = (stand_in_site(name).start() for name in ("office", "g1", "g2", "g3"))
    office.start()
    own.cut("gate")
    for site in others:
        site.stop()
    assert [each["to"] == "Acme" for each in hook.wait_taken(2)] == [True, False]


def test_a_video_system_tells_apart_two_sites_cameras_of_one_name(office, stand_in_site, stand_in):
    vms, cameras = stand_in(LineServer).open(), {"depot/gate": 1, "mall/gate": 2}
    office.config["outputs"]["vms"] = {"type": "zoneminder", "host": HOST, "port": vms.port, "cameras": cameras}
    sites = [stand_in_site(name).start() for name in ("shop", "mall", "depot")]
    office.start()
    for site in sites:
        site.cut("gate")
    assert [line[:4] for line in vms.wait_taken(2)] == [b"2|on", b"1|on"]


@pytest.mark.slow
def test_a_card_that_is_put_back_from_an_image_repeats_no_old_event(office, output, real_site, tmp_path):
    every, depot = output("every", send="events", event_types=["loss"]), real_site("depot").start()
    office.start().wait_site("depot", history="current")
    depot.cut("gate")
    depot.stop()
    shutil.copytree(depot.state_dir, tmp_path / "image")
    depot.start().cut("yard")
    depot.mend("yard")
    depot.stop()
    office.wait_site("depot", status="offline")
    depot.start()  # so that the office's place in the journal is one that the image lacks
    office.wait_site("depot", status="online", history="current")
    depot.cut("yard")
    wait_for(lambda: len(office.json("history", "--site", "depot")) >= 5, "the history")
    depot.stop()
    assert office.stop() == 0
    shutil.rmtree(depot.state_dir)
    shutil.copytree(tmp_path / "image", depot.state_dir)
    depot.start()
    office.start().wait_site("depot", history="current")
    depot.cut("yard")
    assert [device for device, _ in story(every, 4)] == ["gate", "yard", "yard", "yard"]


def test_a_clock_that_once_ran_ahead_hides_no_event_of_a_new_journal(office, output, stand_in_site):
    every, depot = output("every", send="events"), stand_in_site("depot").start()
    office.start()
    depot.event("yard", "change", "settings", time=timestamp(time.time() + 1e7))
    depot.seq = 0
    loss = depot.cut("gate")
    assert every.wait_taken(2)[1]["id"] == loss["id"]


@pytest.mark.slow
def test_an_old_state_from_a_restored_broker_ends_no_fault(office, pager, stand_in_site):
    office.config["silent_after"] = 60
    depot, mall = stand_in_site("depot").start(), stand_in_site("mall").start()
    office.start()
    depot.cut("gate")
    pager.wait_taken(1)
    office.stop()
    depot.set_state("gate", 1)
    depot.summary(age=50)
    office.start()
    mall.set_state("yard", 0)
    assert story(pager, 2)[1] == ("yard", "loss")
    depot.set_state("gate", 0)
    depot.start().cut("yard")
    assert story(pager, 3)[2:] == [("yard", "loss")]


@pytest.mark.slow
def test_a_site_that_keeps_dropping_out_is_told_once_and_is_back_only_when_steady(office, pager, stand_in_site):
    office.config["silent_after"] = 4
    depot = stand_in_site("depot").start()
    office.start()

    def crash():
        depot.stop()
        time.sleep(0.8)  # the length of the outage
        depot.start()
        time.sleep(0.5)

    wait_for(lambda: crash() or pager.taken, "a message")
    crash()
    assert len(pager.taken) == 1 and pager.taken[0]["message"].startswith("depot has kept dropping out")
    assert story(pager, 2) == [(None, "error"), (None, "clear")]


def test_a_short_maintenance_of_a_site_does_not_end_a_long_one(office, stand_in_site):
    stand_in_site("depot", []).start()
    office.start().wait_site("depot", status="online")
    assert office.post("/api/sites/depot/do/maintenance", **{"for": "9 h", "note": "long"})["warnings"] == []
    assert "that end holds" in office.post("/api/sites/depot/do/maintenance", **{"for": "1 min"})["warnings"][0]
    assert office.wait_site("depot")["maintenance"]["note"] == "long"


def test_a_maintenance_that_is_ended_at_the_site_ends_at_the_office(office, pager, real_site):
    depot = real_site("depot", ["gate"]).start()
    office.start().wait_site("depot", status="online")
    assert office.post("/api/sites/depot/do/maintenance", **{"for": "9 h"})["status"] == "ok"
    depot.watcher.do("gate", "end_maintenance")
    depot.cut("gate")
    assert story(pager, 1) == [("gate", "loss")]
