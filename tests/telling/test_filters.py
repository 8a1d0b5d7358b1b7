"""The right person at the right time: selectors, severities, hours, escalation, spares and planned work."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from headend.support.errors import Refused
from tests.telling.test_examples import PHONE, cameras, messages, play, titles
from tests.telling.virtual_site import MIDNIGHT, VirtualSite

HOUR = 3600
CUT, MENDED = "gate lost its signal", "gate has its signal"


def wait_until(site, hours):
    """Counted from Monday 00:00 in UTC."""
    site.wait(MIDNIGHT + hours * HOUR - site.now)


def hours_told(site, output="phone"):
    return [round((each.time - MIDNIGHT) / HOUR, 2) for each in site.received(output)]


def test_the_guard_hears_at_once_and_the_manager_only_of_what_nobody_takes_on():
    devices = {"gate": {"labels": {"building": "North"}}, "yard": {"labels": {"building": "South"}}}
    outputs = {
        "guard": {**PHONE, "select": "building=north"},
        "manager": {**PHONE, "escalate_after": "15 min"},
        "hook": {},
    }
    with VirtualSite(devices, outputs) as site:
        play(site, ("cut", "gate", "yard"), ("acknowledge", "gate"), ("kill",), pause=240)
        assert (titles(site, "guard"), titles(site, "manager")) == ([CUT, "gate acknowledged"], [])
        site.wait(240)
        assert (titles(site, "manager"), hours_told(site, "manager")) == (["yard lost its signal"], [0.25])
        play(site, ("acknowledge", "yard"), ("mend", "gate", "yard"))
        assert titles(site, "manager")[1:] == ["yard acknowledged", "yard has its signal"]
        assert messages(site, "manager")[1]["message"] == "Sam has acknowledged yard."
        assert titles(site, "guard")[2:] == [MENDED]
        assert [each["event_type"] for each in messages(site, "hook")] == ["loss", "loss", "lock", "lock"]


def test_an_escalation_that_is_acknowledged_on_its_way_still_gets_its_end():
    with VirtualSite({"gate": {}}, {"phone": {**PHONE, "escalate_after": 60}}) as site:
        site.answer("phone", seconds=4)
        site.cut("gate")
        site.wait_for_message(100)
        play(site, ("acknowledge", "gate"), ("mend", "gate"))
        assert titles(site) == [CUT, "gate acknowledged", MENDED]


def test_a_reminder_that_falls_outside_the_hours_comes_when_they_begin():
    outputs = {"phone": {**PHONE, "hours": "00:00-01:00, 03:00-04:00", "repeat": "2 h"}}
    with VirtualSite({"gate": {}}, outputs, timezone="UTC") as site:
        play(site, ("cut", "gate"), pause=5 * HOUR)
        assert hours_told(site) == [0, 3]


@pytest.mark.parametrize("step", [-24 * HOUR, 24 * HOUR])
def test_a_step_of_the_wall_clock_moves_no_timer_and_corrects_the_times(step):
    outputs = {"phone": {**PHONE, "repeat": 100}, "late": {"escalate_after": 50}}
    with VirtualSite({"gate": {}, "yard": {}}, outputs, check_interval=1) as site:
        site.maintain("yard", seconds=70)
        play(site, ("cut", "gate", "yard"))
        site.step_clock(step)
        play(site, ("wait", 5), ("kill",), pause=60)
        told = [[round(each.time - MIDNIGHT - step) for each in site.received(name)] for name in outputs]
        assert (told[0][1:], told[1]) == ([72, 102], [52, 122])
        for each in messages(site, "late"):
            assert datetime.fromisoformat(each["time"]).timestamp() == pytest.approx(MIDNIGHT + step, abs=1)


def test_a_step_of_the_wall_clock_into_the_hours_tells_what_has_waited_for_them():
    devices = {"gate": {}, "timed": {"in_service": "08:00-18:00"}}
    with VirtualSite(devices, {"phone": {**PHONE, "hours": "08:00-18:00"}}, timezone="UTC", check_interval=1) as site:
        play(site, ("cut", *devices), ("step_clock", 9 * HOUR), pause=5)
        assert titles(site) == [CUT, "timed lost its signal"]


def test_a_rack_escalates_as_one_message_counted_from_the_end_of_maintenance():
    devices = cameras(4)
    outputs = {"phone": {**PHONE, "escalate_after": "30 min"}, "asks": {"event_types": ["error", "change"]}}
    with VirtualSite(devices, outputs) as site:
        site.maintain(*devices, seconds=HOUR)
        play(site, *(("kill_chip", name) for name in devices), pause=0.2)
        wait_until(site, 2)
        play(site, *(("acknowledge", name) for name in devices), pause=0)
        site.wait(5)
        assert (titles(site), hours_told(site)) == (["incident", "acknowledged"], [1.5, 2])
        assert [each["devices"] for each in messages(site, "asks")] == [list(devices)] * 2


def test_what_is_still_wrong_is_told_when_the_hours_begin_and_its_end_at_any_hour():
    outputs = {"phone": {**PHONE, "hours": "Mon-Fri 08:00-18:00", "repeat": "6 h"}}
    with VirtualSite({"gate": {}, "yard": {}}, outputs, timezone="Europe/Berlin") as site:
        play(site, ("cut", "gate", "yard"), ("mend", "yard"))
        wait_until(site, 22)
        play(site, ("mend", "gate"))
        assert (titles(site), hours_told(site)) == ([CUT, f"{CUT} (reminder)", MENDED], [7, 13, 22])
        assert messages(site)[0]["message"].startswith("11 Jan 01:00 CET: gate lost")


def test_what_became_steady_while_the_daemon_was_away_is_not_told_when_the_hours_begin():
    with VirtualSite({"gate": {}}, {"phone": {**PHONE, "hours": "01:00-02:00"}}, timezone="UTC") as site:
        play(site, *[("cut", "gate"), ("mend", "gate")] * 3, ("stop",), ("wait", HOUR), ("start",))
        assert titles(site) == []


@pytest.mark.parametrize(("day", "length"), [((2027, 3, 27), 7), ((2027, 10, 30), 9)])
def test_hours_follow_both_changes_of_daylight_saving(day, length):
    evening = datetime(*day, 22, tzinfo=ZoneInfo("Europe/London")).timestamp()
    devices = {"gate": {"in_service": "except 22:00-06:00"}}
    with VirtualSite(devices, {"phone": PHONE}, timezone="Europe/London", start_time=evening) as site:
        play(site, ("cut", "gate"), pause=10 * HOUR)
        (told,) = site.received("phone")
        assert told.time - evening == pytest.approx(length * HOUR + 62, abs=1)


def test_a_clock_that_has_not_been_set_errs_towards_telling():
    devices, outputs = {"gate": {"in_service": "Mon 09:00-10:00"}}, {"phone": {**PHONE, "hours": "Tue"}}
    with VirtualSite(devices, outputs, start_time=1000) as site:
        play(site, ("cut", "gate"))
        assert titles(site) == [CUT]


def test_a_camera_on_a_timer_has_a_minute_to_start_and_is_watched_as_soon_as_it_has():
    devices = {name: {"in_service": "07:00-19:00"} for name in ("gate", "slow", "dead")}
    outputs = {"phone": PHONE, "events": {"send": "events", "event_types": ["loss"]}}
    with VirtualSite(devices, outputs, timezone="UTC") as site:
        site.cut(*devices)
        wait_until(site, 7)
        play(site, ("mend", "gate"), ("cut", "gate"), ("mend", "slow"), pause=15)
        assert (titles(site), site.state("dead")["in_service"]) == ([CUT], False)
        site.wait(20)
        assert titles(site) == [CUT, "dead lost its signal"]
        assert [(each["device"], "in_service" in each) for each in messages(site, "events")] == [
            ("gate", False),
            ("dead", False),
        ]
        wait_until(site, 24 + 8)
        assert len(titles(site)) == 2


def test_a_retired_camera_gets_its_end_and_is_told_afresh_when_it_is_back():
    with VirtualSite({"gate": {}}, {"phone": {**PHONE, "repeat": 60}}) as site:
        play(site, ("cut", "gate"))
        site.devices["gate"]["in_service"] = False
        play(site, ("reload",), ("kill",), ("reload",), pause=600)
        assert (titles(site), messages(site)[1]["ending"]) == ([CUT, "gate taken out of service"], "out_of_service")
        site.devices["gate"]["in_service"] = True
        play(site, ("reload",), ("mend", "gate"))
        assert titles(site)[2:] == [CUT, MENDED]


def test_an_intermittent_camera_that_is_retired_between_two_drops_gets_its_end():
    with VirtualSite({"gate": {}}, {"phone": PHONE}) as site:
        play(site, *[("cut", "gate"), ("mend", "gate")] * 3)
        site.devices["gate"]["in_service"] = False
        play(site, ("reload",), ("cut", "gate"), ("wait", HOUR))
        assert titles(site)[4:] == [f"{CUT} (intermittent)", "gate taken out of service"]


def test_a_cut_just_before_its_camera_is_removed_reaches_an_output_that_selects_it():
    with VirtualSite({"gate": {}, "yard": {}}, {"phone": {**PHONE, "select": "bus=rack"}}) as site:
        site.cut("gate")
        del site.devices["gate"]
        play(site, ("reload",))
        (summary,) = messages(site)
        told = [(each["event_type"], each.get("ending")) for each in summary["messages"]]
        assert told == [("loss", None), ("clear", "removed")]


def test_spares_join_no_incident():
    devices = cameras(2) | {f"spare{n}": {"in_service": False} for n in range(3)}
    with VirtualSite(devices, {"phone": PHONE}) as site:
        play(site, ("cut", *devices))
        assert titles(site) == ["cam0 lost its signal", "cam1 lost its signal"]


def test_severities_let_an_end_follow_its_start():
    outputs = {"major": {"send": "events", "severities": ["major"]}, "minor": {"severities": ["minor", "warning"]}}
    with VirtualSite(cameras(3), outputs) as site:
        play(site, ("kill_chip", "cam0", "cam1", "cam2"), ("acknowledge", "cam0"), ("revive", "cam0"))
        assert [each["event_type"] for each in messages(site, "major") if each["device"] == "cam0"] == [
            "lock",
            "error",
            "clear",
        ]
        assert messages(site, "minor") == []


def test_planned_maintenance_begins_by_itself_after_a_restart_and_can_be_cancelled():
    def plan(device, start, length="4h"):
        return site.command("maintenance", [device], {"from": start, "for": length})

    with VirtualSite({"gate": {}, "yard": {}}, {"phone": PHONE}, timezone="America/New_York") as site:
        assert plan("gate", "Tue 08:00") == plan("yard", "2027-01-12 08:00") == []
        planned = {"by": "Sam", "from": "2027-01-12T13:00:00.000Z", "until": "2027-01-12T17:00:00.000Z", "note": None}
        assert (site.state("gate")["planned_maintenance"], site.state("gate")["maintenance"]) == (planned, None)
        for start, cause in (("2026-01-01 08:00", "next 366 days"), ("Sat", '"Sat 08:00"'), ("25:00", '"Sat 08:00"')):
            with pytest.raises(Refused, match=cause):
                plan("gate", start)
        play(site, ("end_maintenance", "yard"), ("kill",))
        wait_until(site, 24 + 14)
        play(site, ("cut", "gate", "yard"), pause=4 * HOUR)
        assert (titles(site), hours_told(site)) == (["yard lost its signal", CUT], [38, 41])


def test_each_message_links_to_its_problem():
    with VirtualSite(cameras(4), {"phone": PHONE, "hook": {}}, dashboard_url="https://cctv.example/depot") as site:
        play(site, ("cut", "cam0"), ("cut", "cam1", "cam2", "cam3"))
        links = [f"https://cctv.example/depot/#{place}" for place in ("device/cam0", "incident/bus%3Drack")]
        assert [each["message"].splitlines()[-1] for each in messages(site)] == links
        assert [each["url"] for each in messages(site, "hook")] == links
