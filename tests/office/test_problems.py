"""The sites' problems, as the outputs of the office are told them."""

import json
import time

from headend.support.payloads import timestamp
from tests.alarms.mail import MailServer
from tests.support import wait_for


def story(hook, count):
    return [(each["site"], each["device"], each["event_type"], each["reason"]) for each in hook.wait_taken(count)]


def test_a_real_sites_faults_and_acknowledgement_reach_a_person(office, output, real_site, stand_in):
    pager, every, mail = output("pager"), output("every", send="events"), stand_in(MailServer).open()
    office.config["outputs"]["mail"], silences = mail.table(), output("silences", reasons=["site_silent"])
    depot = real_site("depot", ["gate", "yard", "dock", "roof"]).start()
    office.start()
    depot.cut("gate")
    loss = depot.watcher.wait_event("gate", "loss")
    assert {key: pager.wait_taken(1)[0][key] for key in loss} == loss == every.wait_taken(1)[0]
    depot.watcher.do("gate", "acknowledge", by="kim")
    assert mail.wait_taken(2)[1] == ("depot: gate acknowledged", "kim has acknowledged gate at depot.")
    depot.mend("gate")
    assert story(pager, 2)[1] == ("depot", "gate", "lock", None)
    for device in ("yard", "dock", "roof"):
        depot.watcher.publish(f"device/{device}/do/simulate", {"fault": "power_off"})
    incident = pager.wait_taken(3)[2]
    assert (incident["site"], incident["subject"], incident["devices"]) == (
        "depot",
        "bus=rack",
        ["dock", "roof", "yard"],
    )
    assert incident["message"] == "3 of 4 devices on bus rack at depot do not answer"
    text = mail.wait_taken(4)[3][1]
    assert text.startswith("depot: 3 of 4 devices on bus rack do not answer.") and text.endswith("dock, roof, yard.")
    depot.kill()
    assert story(silences, 1) == [("depot", None, "error", "site_silent")]


def test_what_is_wrong_when_the_office_is_new_is_told_once_across_a_kill(office, pager, stand_in_site):
    depot = stand_in_site("depot").start()
    loss = depot.cut("gate")
    depot.summary(alarms=["output_down/pager"])
    office.start()
    assert sorted(story(pager, 2), key=str) == [
        ("depot", "gate", "loss", "no_signal"),
        ("depot", None, "error", "output_down"),
    ]
    assert next(each for each in pager.taken if each["device"])["time"][:18] == loss["time"][:18]
    depot.cut("yard")
    pager.wait_taken(3)
    assert office.stop() == 0
    depot.mend("gate")
    office.start()
    assert ("depot", "gate", "lock", None) in story(pager, 5)[3:]
    assert len(pager.taken) == 5


def test_a_cut_that_came_and_went_while_nobody_listened_is_told_from_the_journal(office, pager, real_site, broker):
    depot = real_site("depot").start()
    office.start().wait_site("depot", history="current")
    assert office.stop() == 0
    depot.cut("gate")
    depot.mend("gate")
    depot.stop()
    broker.restart()  # which forgets the office's session
    depot.watcher.wait_subscribed()
    depot.start()
    office.start()
    assert story(pager, 2) == [("depot", "gate", "loss", "no_signal"), ("depot", "gate", "lock", None)]


def test_maintenance_holds_a_fault_back_and_a_removed_camera_has_not_recovered(office, pager, real_site):
    depot = real_site("depot").start()
    office.start()
    depot.watcher.do("gate", "maintenance", **{"for": "1 h"})
    depot.cut("gate")
    depot.cut("yard")
    assert story(pager, 1) == [("depot", "yard", "loss", "no_signal")]
    depot.watcher.do("gate", "end_maintenance")
    assert story(pager, 2)[1] == ("depot", "gate", "loss", "no_signal")
    del depot.config["devices"]["gate"]
    depot.config["devices"]["yard"]["in_service"] = False
    depot.write_config()
    depot.signal(1)
    assert {each["device"]: each["ending"] for each in pager.wait_taken(4)[2:]} == {
        "gate": "removed",
        "yard": "out_of_service",
    }


def test_a_selector_keeps_customers_apart_and_follows_a_reload(office, output, stand_in_site):
    office.config["sites"] = {"depot": {"labels": {"customer": "Acme"}}, "mall": {"labels": {"customer": "Globex"}}}
    acme, north = output("acme", select="customer=Acme"), output("north", select="building=North", send="events")
    broken = output("globex", select="customer=Globex", alarm_after=0)
    broken.answer, own = (lambda request: 503), output("own", reasons=["output_down"])
    depot, mall = stand_in_site("depot").start(), stand_in_site("mall", labels={"building": "North"}).start()
    office.start()
    mall.summary(alarms=["disk_low"])
    mall.event(None, "error", "disk_low")
    mall.set_state("gate", 0)
    mall.event("gate", "loss", "no_signal", site="depot")
    assert story(own, 1) == [("office", None, "error", "output_down")]
    depot.cut("yard")
    assert story(acme, 1) == [("depot", "yard", "loss", "no_signal")]
    assert story(north, 2) == [("mall", None, "error", "disk_low"), ("mall", "gate", "loss", "no_signal")]
    office.config["sites"]["mall"]["labels"]["customer"] = "Acme"
    office.reload()
    assert ("mall", "gate", "loss", "no_signal") in story(acme, 3)
    assert "globex" not in json.dumps(acme.taken)


def test_bad_messages_are_refused_and_named_and_harm_no_other_site(office, pager, stand_in_site, each_database):
    bad, good = stand_in_site("bad").start(), stand_in_site("good").start()
    office.start()
    event = bad.event("gate", "change", "settings", message="nul \0 in a text")
    for path in (
        "summary",
        "devices",
        "info",
        "incidents",
        "status",
        "event",
        "device/gate/state",
        "history",
        "result",
    ):
        for payload in (b"\xff\xfe", b"[" * 50_000, b"x" * 5_000_000, b"null", b'{"time": 1e999}'):
            bad.publish(path, payload, retain=False)
    for wrong in (
        {"seq": 2**70},
        {"id": "\0"},
        {"time": "9999-12-31T23:59:59Z"},
        {"reason": []},
        {"message": "\ud800"},
    ):
        bad.publish("event", {**event, "id": "other", **wrong}, retain=False)
    loss = good.cut("gate")
    assert sorted(story(pager, 2)) == [("bad", None, "error", "bad_messages"), ("good", "gate", "loss", "no_signal")]
    wait_for(lambda: office.json("history") == [event, loss], "both events", seen=lambda: office.json("history"))
    assert office.wait_site("bad", status="online")["refused"] > 40


def test_a_backlog_is_told_with_its_true_times_and_a_repeated_event_is_not(office, output, stand_in_site, stand_in):
    pager, mail = output("pager"), stand_in(MailServer).open()
    office.config["outputs"]["mail"] = mail.table(send="events")
    depot = stand_in_site("depot").start()
    office.start()
    odd = {"headline": "forged", "ending": [], "severity": {}}
    kinds = (("loss", "no_signal", 9000), ("lock", None, 8000), ("loss", "no_signal", 5000), ("lock", None, 4000))
    events = [
        depot.event("gate", kind, reason, time=timestamp(time.time() - age), **odd) for kind, reason, age in kinds
    ]
    for event in events:
        depot.publish("device/gate/event", event, retain=False)
    events.append(depot.cut("yard"))
    assert [(each["id"], each["time"]) for each in pager.wait_taken(5)] == [
        (each["id"], each["time"]) for each in events
    ]
    assert [subject for subject, _ in mail.wait_taken(5)][3:] == [
        "depot: gate has its signal",
        "depot: yard lost its signal",
    ]


def test_an_intermittent_camera_can_be_acknowledged_while_it_is_up(office, stand_in_site, stand_in):
    mail = stand_in(MailServer).open()
    office.config["outputs"]["mail"] = mail.table()
    depot = stand_in_site("depot").start()
    office.start()
    for _ in range(3):
        depot.cut("gate")
        depot.mend("gate")
    assert "intermittent" in mail.wait_taken(1)[0][0]
    depot.set_state("gate", 1, acknowledged={"by": "kim"})
    assert mail.wait_taken(2)[1][0] == "depot: gate acknowledged"


def test_no_event_of_another_site_is_lost_while_the_office_shuts_out_a_flood(office, stand_in_site):
    bad, good = stand_in_site("bad").start(), stand_in_site("good").start()
    office.start()
    for _ in range(5):
        bad.publish("device/gate/event", b"x" * 5_000_000, retain=False)
    office.wait_output("floods its event topic")
    sent, until = [], time.monotonic() + 1  # it looks for floods twice a second
    while time.monotonic() < until:
        sent.append(good.event("gate", "change", "settings")["id"])
    wait_for(lambda: [each["id"] for each in office.json("history", "--site", "good")] == sent, "every event")
