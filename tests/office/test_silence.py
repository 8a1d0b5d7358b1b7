"""What a person hears when sites go dark, and when the office itself loses its broker."""

from tests.alarms.mail import MailServer
from tests.support import wait_for


def story(hook, count):
    return [(each["site"], each["event_type"], each["reason"]) for each in hook.wait_taken(count)]


def silent(site):
    return site, "error", "site_silent"


def back(site):
    return site, "clear", "site_silent"


def test_a_killed_site_is_told_once_and_so_is_its_return(office, pager, real_site, stand_in):
    mail = stand_in(MailServer).open()
    office.config["outputs"]["mail"] = mail.table()
    office.config |= {"sites": {"depot": {"name": "North depot"}}, "dashboard_url": "https://office.example/"}
    depot = real_site("depot").start()
    office.start()
    depot.kill()
    subject, text = mail.wait_taken(1)[0]
    assert subject == "depot: silent"
    assert text.startswith("North depot has been silent since") and text.endswith("office.example/#site/depot")
    pager.wait_taken(1)
    assert office.stop() == 0
    office.start()
    depot.start()
    assert story(pager, 2) == [silent("depot"), back("depot")]
    assert pager.taken[1]["ending"] == "recovered"
    assert [subject for subject, _ in mail.wait_taken(2)] == ["depot: silent", "depot: back"]


def test_each_way_of_going_quiet_counts_and_a_wrong_clock_does_not(office, output, stand_in_site):
    office.config["incidents"]["min_devices"] = 10
    pager = output("pager")
    late, bridged, wrong_clock = (stand_in_site(name).start() for name in ("late", "bridged", "wrong-clock"))
    late.summary(age=130)
    office.start()
    wrong_clock.summary(age=86400)
    bridged.publish("bridge", "0")
    assert sorted(story(pager, 2)) == [silent("bridged"), silent("late")]
    late.summary()
    bridged.publish("bridge", "1")
    bridged.summary()
    assert sorted(story(pager, 4)[2:]) == [back("bridged"), back("late")]


def test_many_at_once_are_one_message_and_each_customer_hears_only_of_its_own(office, output, stand_in_site):
    owners = {"a1": "Acme", "a2": "Acme", "a3": "Acme", "g1": "Globex"}
    office.config["sites"] = {name: {"labels": {"customer": owner}} for name, owner in owners.items()}
    everything, acme, globex = output("all"), output("acme", select="customer=Acme"), output("globex", select="site=g1")
    sites = [stand_in_site(name).start() for name in owners]
    sites.append(stand_in_site("claims-acme", labels={"customer": "Acme"}).start())
    office.start()
    for site in sites:
        site.stop()
    assert everything.wait_taken(1)[0]["sites"] == ["a1", "a2", "a3", "claims-acme", "g1"]
    assert acme.wait_taken(1)[0]["message"].startswith("3 sites are silent: a1, a2, a3.")
    for site in sites:
        site.start()
    assert story(everything, 2) == story(acme, 2) == [("office", "error", "incident"), ("office", "clear", "incident")]
    assert story(globex, 2) == [silent("g1"), back("g1")]
    assert "g1" not in str(acme.taken) and "claims" not in str(acme.taken)


def test_a_lost_broker_is_one_problem_and_a_site_that_it_forgot_is_still_missed(
    office, pager, broker, real_site, stand_in_site
):
    real_site("depot").start()
    stand_in_site("gone").start()
    office.start()
    broker.kill()
    assert story(pager, 1) == [("office", "error", "broker_unreachable")]
    broker.start()
    assert story(pager, 3)[1:] == [("office", "clear", "broker_unreachable"), silent("gone")]


def test_an_old_online_from_a_restored_broker_brings_no_site_back(office, pager, stand_in_site):
    dead, other = stand_in_site("dead").start(), stand_in_site("other").start()
    office.start()
    dead.stop()
    pager.wait_taken(1)
    office.stop()
    dead.publish("status", "online")
    office.start()
    other.stop()
    assert story(pager, 2) == [silent("dead"), silent("other")]


def test_a_forgotten_site_gets_an_end_and_leaves_the_broker(office, pager, stand_in_site, watcher):
    depot = stand_in_site("depot").start()
    office.start()
    depot.cut("gate")
    pager.wait_taken(1)
    depot.stop()
    pager.wait_taken(2)
    done = office.run("forget", "depot")
    assert done.returncode == 0, done.stderr
    assert [each["ending"] for each in pager.wait_taken(4)[2:]] == ["removed", "removed"]
    wait_for(
        lambda: watcher.on("status")[-1].payload == watcher.on("device/gate/state")[-1].payload == b"", "no topics"
    )
    assert [each["event_type"] for each in office.json("history", "--site", "depot")] == ["loss"]
    assert "knows no site" in office.run("forget", "depots").stderr


def test_reminders_escalation_and_maintenance_hold_for_a_silent_site(office, output, stand_in_site):
    pager, manager = output("pager", repeat=1), output("manager", escalate_after=8)
    known, worked, unknown = (stand_in_site(name).start() for name in ("known", "worked", "unknown"))
    office.start().wait_site("worked")
    assert office.post("/api/sites/worked/do/maintenance", **{"for": "1 h"})["status"] == "unknown"
    known.stop()
    worked.stop()
    assert [(each["site"], each.get("reminder")) for each in pager.wait_taken(2)[:2]] == [
        ("known", None),
        ("known", True),
    ]
    assert office.post("/api/sites/known/do/acknowledge")["status"] == "ok"
    unknown.stop()
    assert story(manager, 1) == [silent("unknown")]
    assert "worked" not in str(pager.taken)
    office.post("/api/sites/worked/do/end_maintenance")
    wait_for(lambda: silent("worked") in story(pager, 1), "the site whose maintenance is over")
