"""Single stories, for what the judge of random nights does not read: the words, and what is asked of one output."""

import pytest

from headend.alarms.wording import title
from tests.telling.virtual_site import VirtualSite

PHONE = {"type": "notify"}


def cameras(count, **table):
    return {f"cam{n}": dict(table) for n in range(count)}


def messages(site, output="phone"):
    return [each.message for each in site.received(output)]


def titles(site, output="phone"):
    return [title(each).removeprefix("depot: ") for each in messages(site, output)]


def play(site, *steps, pause=10):
    for action, *devices in steps:
        getattr(site, action)(*devices)
        site.wait(pause)


def test_the_bad_night_of_the_manual():
    devices = cameras(13, bus="rack1") | {
        name: {"bus": "rack1", "name": name.title()} for name in ("gate", "yard", "lobby")
    }
    devices |= {f"far{n}": {"bus": "rack2", "labels": {"power": "PSU-2"}} for n in range(4)} | {
        "other": {"bus": "rack2"}
    }
    outputs, dug = {"phone": {**PHONE, "repeat": "2 h"}}, ("cam0", "cam1", "cam2")
    with VirtualSite(devices, outputs, incidents={"group_by": ["bus", "power"]}) as site:
        evening = site.now

        def at(minutes, *steps, pause=0):
            site.wait(evening + 60 * minutes - site.now)
            play(site, *steps, pause=pause)

        drop = (("cut", "yard"), ("mend", "yard"))
        at(0, ("cut", *dug))
        at(5, ("acknowledge", *dug))
        at(70, ("cut", "gate"))
        at(150, *drop * 2, pause=10)
        at(160, *drop * 37, pause=16)
        at(240, ("outage", "phone"))
        at(270, ("cut", "lobby"), ("mend", "lobby"), pause=300)
        at(290, ("kill_chip", "far0", "far1", "far2", "far3"))
        at(300, ("end_outage", "phone"))
        at(305, ("acknowledge", "gate", "far0", "far1", "far2", "far3"))
        at(540)
        site.maintain(*dug, "gate", seconds=3600)
        play(site, ("mend", *dug, "gate"))
        assert titles(site) == [
            "incident",
            "acknowledged",
            "gate lost its signal",
            *["yard lost its signal", "yard has its signal"] * 2,
            "yard lost its signal (intermittent)",
            "yard has its signal",
            "gate lost its signal (reminder)",
            "summary",
            "acknowledged",
            "incident over",
            "gate has its signal",
        ]
        texts = [each["message"] for each in messages(site)]
        assert texts[0].startswith("3 of 16 devices on bus rack1 have lost their signal.")
        assert texts[0].endswith("Affected: cam0, cam1, cam2.")
        wrong, over = texts[10].split("Over:")
        assert "4 of 4 devices with power PSU-2 do not answer" in wrong and "Lobby has recovered after 5 min" in over
        assert texts[12].startswith("All 3 affected devices on bus rack1 have recovered after 9 h")


def test_a_better_explanation_is_named_and_takes_the_incident_over():
    devices = cameras(12, bus="rack1")
    for name in ("cam0", "cam1", "cam2"):
        devices[name]["labels"] = {"power": "P1"}
    devices |= {name: {"bus": "rack2", "labels": {"power": "P1"}} for name in ("far0", "far1")}
    devices |= {f"spare{n}": {"bus": "rack3", "labels": {"power": "P1"}} for n in range(10)}
    with VirtualSite(devices, {"phone": PHONE}, incidents={"group_by": ["bus", "power"]}) as site:
        play(site, ("kill_chip", "cam0", "cam1", "cam2"), ("kill_chip", "far0", "far1"))
        assert [(each["subject"], len(each["devices"])) for each in messages(site)] == [
            ("bus=rack1", 3),
            ("power=P1", 5),
        ]
        play(site, ("revive", "cam0", "cam1", "cam2", "far0", "far1"))
        assert titles(site)[2:] == ["incident over"] * 2


def test_a_chip_that_is_silent_for_a_moment_keeps_the_acknowledgement_of_its_cut():
    with VirtualSite({"gate": {}}, {"phone": {**PHONE, "repeat": 60}}) as site:
        play(site, ("cut", "gate"), ("acknowledge", "gate"), ("kill_chip", "gate"))
        assert site.state("gate")["acknowledged"] is None
        play(site, ("revive", "gate"), pause=600)
        assert site.state("gate")["acknowledged"]["by"] == "Sam"
        assert titles(site) == ["gate lost its signal", "gate acknowledged", "gate unreachable", "gate answers again"]
        assert "Still wrong: gate lost its video signal" in messages(site)[-1]["message"]


def test_a_drop_that_is_news_after_a_restore_is_not_covered_by_an_earlier_acknowledgement():
    with VirtualSite({"gate": {}}, {"phone": {**PHONE, "repeat": 100}}) as site:
        play(site, ("back_up",), *[("cut", "gate"), ("mend", "gate")] * 3, ("restore",), ("acknowledge", "gate"))
        play(site, ("cut", "gate"), pause=110)
        assert site.state("gate")["acknowledged"] is None
        assert titles(site)[-1].endswith("(reminder)")


@pytest.mark.parametrize(
    ("labels", "subject"),
    [
        ([{"power": "PSU-3"}, {"power": "psu 3"}, {"Power": "PSU3"}], "power=PSU-3"),
        ([{"power": "Level -1"}, {"power": "Level 1"}, {"power": "Level 1"}], None),
        ([{"power": "1-12"}, {"power": "11-2"}, {"power": "11-2"}], None),
        *(([{"power": text}] * 3, None) for text in ("n/a", "N.A.", "-", "?", "None", "TBC")),
    ],
)
def test_labels_as_people_type_them(labels, subject):
    devices = {f"cam{n}": {"labels": each} for n, each in enumerate(labels)}
    with VirtualSite(devices, {"phone": PHONE}, incidents={"group_by": "power"}) as site:
        play(site, ("cut", *devices))
        assert [each.get("subject") for each in messages(site)] == ([subject] if subject else [None] * 3)


def test_names_as_people_type_them():
    names = ("St. Mary's Rd.", "Gate, north", "Door", "Door")
    devices = {f"cam{n}": {"name": name} for n, name in enumerate(names)}
    with VirtualSite(devices, {"phone": PHONE}) as site:
        play(site, ("cut", "cam0"), ("mend", "cam0"), ("cut", *devices))
        _, end, incident = (each["message"] for each in messages(site))
        assert end.startswith("St. Mary's Rd. has recovered after")
        assert "Affected: St. Mary's Rd.; Gate, north; Door (cam2); Door (cam3)." in incident


def test_a_removed_camera_has_not_recovered_for_any_kind_of_output():
    outputs = {"phone": PHONE, "events": {"send": "events", "event_types": ["loss", "clear"]}}
    with VirtualSite({"gate": {}, "worked": {}, "yard": {}}, outputs) as site:
        play(site, ("cut", "gate"))
        site.maintain("gate", "worked", seconds=600)
        play(site, ("cut", "worked"))
        del site.devices["gate"], site.devices["worked"]
        play(site, ("reload",))
        assert titles(site) == ["gate lost its signal", "gate removed from the config"]
        assert [(each["device"], each.get("ending")) for each in messages(site, "events")] == [
            ("gate", None),
            ("gate", "removed"),
        ]


def test_the_site_does_not_say_that_a_removed_rack_has_recovered():
    with VirtualSite(cameras(4), {"phone": PHONE}) as site:
        play(site, ("cut", "cam0", "cam1", "cam2"))
        del site.devices["cam0"], site.devices["cam1"]
        site.devices["cam2"]["in_service"] = False
        play(site, ("reload",))
        for text in (site.events()[-1]["message"], messages(site)[-1]["message"]):
            assert text.endswith("Removed from the config: cam0, cam1. Taken out of service: cam2")
            assert "recovered" not in text


def test_an_output_that_asks_for_losses_only_gets_no_lock():
    with VirtualSite({"gate": {}}, {"siren": {"event_types": ["loss"]}}) as site:
        play(site, *[("cut", "gate"), ("mend", "gate")] * 2)
        assert [each["event_type"] for each in messages(site, "siren")] == ["loss", "loss"]


def test_a_flood_is_ten_messages_and_then_one_a_minute_that_names_every_camera():
    devices = cameras(60)
    with VirtualSite(devices, {"phone": PHONE}, incidents={"group_by": []}) as site:
        play(site, *(("cut", name) for name in devices), pause=2.9)
        site.wait(60)
        assert titles(site)[10:] == ["summary"] * 3
        text = " ".join(each["message"] for each in messages(site)).replace(",", " ").split()
        assert set(devices) <= set(text)


def test_a_long_outage_keeps_few_faults_and_counts_the_rest():
    with VirtualSite({"gate": {}}, {"phone": PHONE}, incidents={"intermittent_count": 0}) as site:
        play(site, ("outage", "phone"), *[("cut", "gate"), ("mend", "gate")] * 40, ("end_outage", "phone"), pause=40)
        (summary,) = messages(site)
        assert (title(summary), len(summary["messages"])) == ("depot: summary all over", 10)
        assert "(and 39 earlier faults)" in summary["message"]


def test_two_incidents_of_one_bus_during_an_outage_stay_two():
    devices = cameras(3)
    with VirtualSite(devices, {"hook": {}}) as site:
        steps = [(action, *devices) for action in ("cut", "mend", "kill_chip", "revive")]
        play(site, ("outage", "hook"), *steps, ("end_outage", "hook"), pause=40)
        told = messages(site, "hook")
        assert [each["event_type"] for each in told] == ["error", "clear"] * 2
        assert ["not answer" in each["message"] for each in told[::2]] == [False, True]
        assert [each["time"] for each in told] == sorted(each["time"] for each in told)


def test_flapping_is_one_problem_with_its_link_even_if_nothing_is_intermittent():
    outputs = {"phone": PHONE, "flaps": {"reasons": ["flapping"]}}
    with VirtualSite({"gate": {"flap_count": 3}}, outputs, incidents={"intermittent_count": 0}) as site:
        play(site, *[("cut", "gate"), ("mend", "gate")] * 3, pause=0.5)
        play(site, *[("cut", "gate"), ("mend", "gate")] * 10, pause=5)
        site.wait(70)
        assert titles(site) == ["gate lost its signal", "gate has its signal"]
        assert titles(site, "flaps") == ["gate flapping", "gate alarm over"]


def test_an_incidents_end_calls_nothing_still_down_that_will_get_no_end():
    with VirtualSite(cameras(3, bus="rack1"), {"pager": {}}) as site:
        site.outage("pager")
        play(site, ("cut", *cameras(3)), ("mend", *cameras(3)))
        site.maintain("cam0", seconds=600)
        play(site, ("cut", "cam0"), ("end_outage", "pager"), pause=60)
        play(site, ("mend", "cam0"), pause=1000)
        (_, end) = messages(site, "pager")
        assert (end["devices"], end["still_down"]) == (list(cameras(3)), {})
