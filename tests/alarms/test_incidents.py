"""Incidents, acknowledgement and maintenance, as the broker and two webhooks see them."""

import pytest

from tests.rig import LOCKED, NO_SIGNAL
from tests.support import wait_polls


@pytest.fixture
def hooks(daemon, stand_in):
    """One that is sent every event, and one that is sent incidents."""
    events, incidents = stand_in().open(), stand_in().open()
    daemon.config["outputs"] = {"events": events.table(), "incidents": incidents.table(send="incidents")}
    return events, incidents


def about(hook, count):
    return [
        (each["event_type"], each["device"] or each.get("subject", each["reason"])) for each in hook.wait_taken(count)
    ]


def site_do(watcher, action, **arguments):
    watcher.publish(f"do/{action}", arguments)
    return watcher.take("result").value


def test_a_dead_power_supply_is_one_incident_that_outlasts_a_kill(rack, hooks, start, daemon, watcher):
    events, incidents = hooks
    chips = [rack.equalizer(f"cam{n}", bus=n % 2, labels={"power": f"P{n // 6}"}) for n in range(8)]
    daemon.config["incidents"] = {"group_by": ["bus", "power"]}
    start()
    assert watcher.latest("incidents") == []
    assert watcher.latest("devices")[0]["labels"] == {"power": "P0"}
    for chip in chips[:5]:
        chip.powered = 0
    opened = watcher.take("event").value
    assert (opened["reason"], opened["subject"], opened["device"]) == ("incident", "power=P0", None)
    assert opened["message"] == "5 of 6 devices with power P0 do not answer"
    assert opened["devices"] == [f"cam{n}" for n in range(5)]

    chips[5].powered = 0
    watcher.wait_event("cam5", "error")
    chips[7].reg[0x01] = NO_SIGNAL
    assert about(incidents, 3) == [("error", "power=P0"), ("error", "cam5"), ("loss", "cam7")]
    watcher.wait_for(lambda: watcher.story("cam7")[-1] == "loss no_signal", "the loss on the broker too")
    assert incidents.taken == [opened, watcher.events("cam5")[-1], watcher.events("cam7")[-1]]
    assert site_do(watcher, "acknowledge", select="power=P0", by="kim", note="on my way")["status"] == "ok"
    (before,) = watcher.latest("incidents")
    assert (len(before["devices"]), before["acknowledged"]["by"]) == (6, "kim")
    assert watcher.wait_latest("summary", {"incidents": 1})["alarms"] == []

    daemon.kill()
    daemon.start(watcher)
    assert watcher.latest("incidents") == [before]
    assert watcher.state("cam0")["acknowledged"]["note"] == "on my way"
    for chip in chips[:6]:
        chip.power_cycle()
        chip.reg[0x01] = NO_SIGNAL if chip is chips[0] else LOCKED
    assert sorted(about(incidents, 6)[3:]) == [("clear", "cam5"), ("clear", "power=P0"), ("loss", "cam0")]
    (end,) = (each for each in incidents.taken[3:] if each["reason"] == "incident")
    assert "4 of 5" in end["message"]
    assert (end["devices"], end["still_down"]) == (["cam1", "cam2", "cam3", "cam4"], {"cam0": "no_signal"})
    assert watcher.wait_state("cam0", up=0)["acknowledged"] is None
    watcher.wait_for(lambda: watcher.latest("incidents") == [], "the incident to go")
    assert len({each.value["id"] for each in watcher.on("event") if each.value["reason"] != "unwatched"}) == 2
    assert "incident" not in [each["reason"] for each in events.taken]


def test_maintenance_holds_back_new_faults_and_tells_what_is_left_even_after_a_kill(
    rack, hooks, start, daemon, watcher
):
    events, incidents = hooks
    before, brief, left = (rack.equalizer(name, bus=n) for n, name in enumerate(("before", "brief", "left")))
    daemon.config["onvif"] = {}
    start()
    before.reg[0x01] = NO_SIGNAL
    incidents.wait_taken(1)
    assert site_do(watcher, "maintenance", select="all", **{"for": "2 h"})["data"] == {"devices": list(rack.devices)}
    before.reg[0x01], brief.reg[0x01], left.reg[0x01] = LOCKED, NO_SIGNAL, NO_SIGNAL
    for device in ("brief", "left"):
        watcher.wait_event(device, "loss", maintenance=True)
    brief.reg[0x01] = LOCKED
    watcher.wait_event("brief", "lock", maintenance=True)
    assert about(incidents, 2) == about(events, 5)[3:] == [("loss", "before"), ("lock", "before")]
    onvif = "onvif-ej/VideoSource/SignalLoss/&left"
    assert [each.value["Data"]["State"] for each in watcher.on(onvif)] == [False]

    longer = site_do(watcher, "maintenance", select="all", by="kim", **{"for": "30m"})
    assert "--end" in longer["warnings"][0] and watcher.state("left")["maintenance"]["by"] == "mqtt"
    daemon.kill()
    daemon.start(watcher)
    assert about(events, 6)[5:] == [("change", "unwatched")]
    assert len(incidents.taken) == 2
    site_do(watcher, "end_maintenance", select="before")
    assert "is seconds" in site_do(watcher, "maintenance", select="before", **{"for": 1})["warnings"][0]
    site_do(watcher, "end_maintenance", select="left")
    assert about(incidents, 3)[2:] == about(events, 7)[6:] == [("loss", "left")]
    watcher.wait_event("before", "change", reason="maintenance", by=None, until=None)
    assert "maintenance" not in events.taken[-1] | incidents.taken[-1]
    assert watcher.wait_state("left", maintenance=None)["up"] == 0
    assert watcher.latest(onvif)["Data"]["State"] is True
    assert [each["until"] is None for each in watcher.events("left") if each["reason"] == "maintenance"][-2:] == [
        False,
        True,
    ]


def test_reminders_go_on_until_somebody_acknowledges(rack, stand_in, start, daemon, watcher):
    gate, hook = rack.equalizer("gate"), stand_in().open()
    daemon.config["outputs"] = {"pager": hook.table(send="incidents", repeat=1)}
    start()
    assert "nothing to acknowledge" in watcher.command("gate", "do/acknowledge")["warnings"][0]
    gate.powered = 0
    assert [each.get("reminder") for each in hook.wait_taken(3)[:3]] == [None, True, True]
    assert watcher.do("gate", "acknowledge", by="kim")["acknowledged"]["by"] == "kim"
    watcher.wait_event("gate", "change", reason="acknowledged", by="kim")
    count = len(hook.taken)
    gate.power_cycle()
    gate.reg[0x01] = LOCKED
    daemon.wait_for(lambda: hook.taken[-1]["event_type"] == "clear", "the end")
    assert len(hook.taken) <= count + 2  # one reminder may have been on its way
    assert len({each["id"] for each in hook.taken}) == len(hook.taken)


def test_a_device_that_leaves_the_config_leaves_nothing_open(rack, hooks, start, reload, watcher):
    gate, yard = rack.equalizer("gate"), rack.equalizer("yard")
    start()
    gate.reg[0x01] = NO_SIGNAL
    hooks[1].wait_taken(1)
    del rack.devices["gate"]
    reload()
    assert about(hooks[1], 2) == [("loss", "gate"), ("clear", "gate")]
    wait_polls(yard)


def test_a_bad_command_names_its_cause_and_changes_nothing(rack, start, watcher):
    rack.equalizer("gate", labels={"building": "North"})
    start()
    for action, arguments, cause in (
        ("maintenance", {"select": "all"}, "always has an end"),
        ("maintenance", {"select": "all", "for": "31 days"}, "from 1 s to 30 days"),
        ("maintenance", {"select": "all", "for": "soon"}, "must be a time"),
        ("maintenance", {"select": "all", "for": 60, "note": "\x1b[2J"}, "note must be text"),
        ("maintenance", {"select": "building=Nort", "for": 60}, "Did you mean North?"),
        ("maintenance", {"select": "gate,bus=spi9", "for": 60}, "No device matches"),
        ("acknowledge", {}, "Say which devices"),
        ("acknowledge", {"select": "all", "for": 60}, "takes no 'for'"),
        ("soft_reset", {"select": "all"}, "The site's actions are"),
    ):
        assert cause in site_do(watcher, action, **arguments)["error"]
    assert watcher.story("gate") == ["lock"]
