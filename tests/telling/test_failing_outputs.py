"""Services that refuse some messages or are away, and the site's own alarms."""

import pytest

from headend.outputs.sender import NotFound, Rejected
from tests.telling.test_examples import PHONE, cameras, messages, play, titles
from tests.telling.virtual_site import VirtualSite

either_refusal = pytest.mark.parametrize("refusal", [Rejected("HTTP 400"), NotFound("HTTP 404")], ids=["400", "404"])


def refusing(refusal, **keys):
    return lambda message: refusal if keys.items() <= message.items() else None


def told(site, output="hook"):
    return [(each["event_type"], each["device"]) for each in messages(site, output)]


@either_refusal
def test_a_refused_start_holds_up_nothing_and_is_told_once_it_is_taken(refusal):
    with VirtualSite({"gate": {}, "yard": {}}, {"hook": {}}) as site:
        site.answer("hook", refusing(refusal, device="gate"))
        play(site, ("cut", "gate"), ("cut", "yard"), ("wait", 600))
        assert (told(site), list(site.site_alarms.active)) == ([("loss", "yard")], ["output_refused/hook"])
        assert len(site.refused("hook")) < 35
        play(site, ("answer", "hook"), pause=30)
        assert (told(site)[1:], site.site_alarms.active) == ([("loss", "gate")], {})


@either_refusal
def test_a_start_that_was_never_taken_gets_no_end(refusal):
    with VirtualSite({"gate": {}, "yard": {}}, {"hook": {}}) as site:
        site.answer("hook", refusing(refusal, device="gate", event_type="loss"))
        play(site, ("cut", "gate"), ("cut", "yard"), ("mend", "gate"), ("wait", 60))
        tries = len(site.refused("hook"))
        site.wait(600)
        assert (told(site), len(site.refused("hook"))) == ([("loss", "yard")], tries)


def test_a_refused_start_is_not_given_up_between_two_drops():
    with VirtualSite({"gate": {}}, {"hook": {}}, incidents={"intermittent_count": 2}) as site:
        play(site, ("cut", "gate"), ("mend", "gate"))
        site.answer("hook", refusing(Rejected("HTTP 400")))
        play(site, ("cut", "gate"), ("mend", "gate"), ("wait", 60), ("answer", "hook"), ("cut", "gate"), ("wait", 20))
        assert told(site)[2:] == [("loss", "gate")]


def test_a_wrong_url_loses_nothing():
    with VirtualSite({"gate": {}}, {"hook": {}}) as site:
        site.answer("hook", refusing(NotFound("HTTP 404")))
        play(site, ("cut", "gate"), ("mend", "gate"), pause=600)
        assert list(site.site_alarms.active) == ["output_down/hook"]
        play(site, ("answer", "hook"), pause=30)
        assert (told(site), site.site_alarms.active) == ([("loss", "gate"), ("lock", "gate")], {})


def test_many_refused_messages_are_tried_again_only_a_few_times_a_second():
    devices = cameras(40)
    with VirtualSite(devices, {"hook": {"url": "http://hook.invalid/{{ device }}"}}) as site:
        site.answer("hook", refusing(NotFound("HTTP 404")))
        play(site, ("cut", *devices), pause=20)
        assert 40 < len(site.refused("hook")) <= 40 + 5 * 20


@either_refusal
@pytest.mark.parametrize("group_by", [[], ["bus"]])
def test_a_server_that_takes_no_summary_and_no_incident_hears_of_each_camera(refusal, group_by):
    devices = cameras(25)
    with VirtualSite(devices, {"hook": {}}, incidents={"group_by": group_by}) as site:
        site.answer("hook", refusing(refusal, device=None))
        play(site, ("cut", *devices), ("mend", *devices), pause=200)
        assert sorted(told(site)) == sorted((kind, device) for kind in ("loss", "lock") for device in devices)
        assert len(site.refused("hook")) <= 3


def test_a_refused_reminder_is_skipped_until_the_next():
    with VirtualSite({"gate": {}}, {"hook": {"repeat": 100}}) as site:
        site.answer("hook", refusing(Rejected("HTTP 400"), reminder=True))
        play(site, ("cut", "gate"), ("mend", "gate"), pause=350)
        assert (told(site), len(site.refused("hook"))) == ([("loss", "gate"), ("lock", "gate")], 3)


def test_each_message_after_an_outage_has_an_id_of_its_own():
    devices, some = cameras(6), ("cam0", "cam1")
    with VirtualSite(devices, {"phone": PHONE}) as site:
        play(site, ("outage", "phone"), ("cut", *some), ("mend", *some), ("cut", *devices), ("mend", *devices))
        play(site, ("end_outage", "phone"), pause=40)
        (summary,) = messages(site)
        assert len({each["id"] for each in summary["messages"]}) == len(summary["messages"])


def test_two_outputs_that_are_down_hear_of_each_other_once():
    with VirtualSite({"gate": {}}, {"one": {}, "two": {}}) as site:
        play(site, ("outage", "one", "two"), ("cut", "gate"), ("end_outage", "one", "two"), pause=900)
        for name, other in (("one", "two"), ("two", "one")):
            assert [(each["event_type"], each.get("subject")) for each in messages(site, name)] == [
                ("loss", None),
                ("error", other),
                ("clear", other),
            ]
        assert site.site_alarms.active == {}


def test_the_alarm_of_one_failing_recipient_outlasts_a_restart():
    good, bad = "ntfy://good.invalid/alarms", "ntfy://bad.invalid/alarms"
    outputs = {"both": {**PHONE, "url": f"{good} {bad}"}, "phone": {**PHONE, "reasons": ["output_refused"]}}
    with VirtualSite({"gate": {}, "yard": {}}, outputs) as site:
        play(site, ("outage", bad), ("cut", "gate"), pause=900)
        play(site, ("kill",), ("cut", "yard"), ("wait", 900))
        assert titles(site) == ["output refused"]
        play(site, ("end_outage", bad), pause=40)
        assert titles(site, good) == ["gate lost its signal", "yard lost its signal"]
        assert (titles(site, bad), titles(site)[1:]) == (["summary"], ["alarm over"])


def test_a_site_alarm_is_reminded_of_in_its_latest_words_until_it_is_acknowledged():
    with VirtualSite({"gate": {}}, {"phone": {**PHONE, "repeat": 100}, "hook": {"repeat": 100}}) as site:
        play(site, *(("set_site_alarm", "disk_low", f"{left} MB are left.") for left in (90, 40)), pause=60)
        assert site.command("acknowledge", [], {"site_alarms": True}) == []
        play(
            site, ("set_site_alarm", "disk_low", "9 MB are left."), ("wait", 600), ("set_site_alarm", "disk_low", None)
        )
        assert titles(site) == ["disk low", "disk low (reminder)", "acknowledged", "alarm over"]
        assert messages(site)[1]["message"].endswith(": 40 MB are left.")
        assert [each["message"] for each in messages(site, "hook")[:2]] == ["90 MB are left.", "40 MB are left."]
