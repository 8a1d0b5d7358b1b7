"""The daemon judges each device once, and everything that shows a device agrees with it."""

import html
import json
import re

from tests.dashboard.test_wall import tile
from tests.support import run_headend
from tests.support.rack import QUICK

# By condition: the tile's word, and the handover sheet's.
WORDS = {
    "down": ("Down", "down"),
    "chip_fault": ("Chip fault", "no answer"),
    "alarm": ("Alarm", "alarm"),
    "unknown": ("Unknown", "unknown"),
    "at_risk": ("At risk", "at risk"),
    "maintenance": ("Maintenance", "maintenance"),
    "up": ("Up", "up"),
    "no_link": ("No link to watch", "cannot be read"),
    "out_of_service": ("Out of service", "out of service"),
}
# By device: its condition, the titles of its problems, its Nagios status, and its result on the handover sheet.
FAULTY = {
    "cut": ("down", ["No video signal"], "CRITICAL", "FAIL"),
    "dead": ("chip_fault", ["Chip does not answer"], "CRITICAL", "FAIL"),
    "loud": ("alarm", ["Input overloaded"], "WARNING", "FAIL"),
    "unsure": ("unknown", [], "UNKNOWN", "FAIL"),
    "lobby": ("at_risk", ["Reed-Solomon errors"], "WARNING", "FAIL"),
    "gate": ("at_risk", ["3 glitches in 24 h"], "OK", "PASS"),
    "planned": ("maintenance", ["No video signal"], "OK", "FAIL"),
    "spare": ("out_of_service", ["No video signal"], "OK", "OFF"),
    "yard": ("up", [], "OK", "PASS"),
    "kvm": ("no_link", [], "OK", "CHECK"),
}
# A restart mends the simulated chips, and forgets neither the glitches nor the maintenance.
RESTARTED = dict.fromkeys(FAULTY, FAULTY["yard"]) | {
    "gate": FAULTY["gate"],
    "kvm": FAULTY["kvm"],
    "planned": ("maintenance", [], "OK", "PASS"),
    "spare": ("out_of_service", [], "OK", "OFF"),
}


def check_sheet(daemon, expected):
    page = run_headend("handover", "--config", daemon.config_path).stdout
    entries = dict(
        zip(daemon.config["devices"], re.findall(r'<tbody class="entry">.*?</tbody>', page, re.DOTALL), strict=True)
    )
    for device, (condition, titles, _, result) in expected.items():
        for part in (f"<td>{WORDS[condition][1]}</td>", f"<b>{result}</b>", *titles * (result != "OFF")):
            assert part in html.unescape(entries[device]), device


def test_every_view_gives_the_daemons_judgement(start, site, daemon, broker, watcher, api, page, expect):
    for select, device in enumerate(("cut", "dead", "loud", "unsure", "planned", "spare")):
        site["devices"][device] = {"model": "ISL59605", "bus": "rack", "select": select, **QUICK}
    site["devices"]["unsure"]["loss_after"] = "60 s"
    site["devices"]["spare"]["in_service"] = False
    site["devices"]["lobby"] |= {"error_interval": 1}
    site["devices"]["gate"]["name"] = "gate"
    site["incidents"] = {"group_by": []}

    def check(expected):
        def judged():
            states = {device: watcher.state(device) for device in expected}
            return {
                device: (each["condition"], [one["title"] for one in each["problems"]])
                for device, each in states.items()
            }

        watcher.wait_for(lambda: judged() == {device: row[:2] for device, row in expected.items()}, expected)
        config = ("--config", daemon.config_path)
        table = {line.split()[0]: line for line in run_headend("status", *config).stdout.splitlines() if line}
        listed = {
            each["id"]: each["state"] for each in json.loads(run_headend("status", "--json", *config).stdout)["devices"]
        }
        served = {each["id"]: each["state"] for each in api.get("devices").json()}
        _, *lines = run_headend("nagios", "-v", *config).stdout.splitlines()
        checks = {line.split()[1].lower(): line for line in lines}
        for device, (condition, titles, status, _) in expected.items():
            problems = watcher.state(device)["problems"]
            for state in (listed[device], served[device]):
                assert (state["condition"], state["problems"]) == (condition, problems)
            assert all(each["advice"] and each["since"] for each in problems)
            assert re.search(rf"\d  {condition.replace('_', ' ')}\b|-  no link$", table[device]), table[device]
            assert checks[device].startswith(f"{status}: ")
            assert ("at risk" in checks[device]) == (condition == "at_risk")
            expect(tile(page, device).locator(".word")).to_have_text(WORDS[condition][0])
            expect(tile(page, device).locator(".why")).to_contain_text(" · ".join(titles))
            if problems and condition not in ("maintenance", "out_of_service"):
                assert problems[0]["advice"] in table[device]
                expect(tile(page, device).locator(".advice")).to_have_text(problems[0]["advice"])
        check_sheet(daemon, expected)

    start()
    page.goto("/")
    for count in (1, 2, 3):
        watcher.do("gate", "simulate", fault="glitch")
        watcher.wait_state("gate", glitches=count, link="locked")
    seen = {(each.value["glitches"], each.value["condition"]) for each in watcher.on("device/gate/state")}
    assert {each for each in seen if each[0]} == {(1, "up"), (2, "up"), (3, "at_risk")}
    watcher.do("planned", "maintenance", **{"for": "1 h"})
    for device in ("cut", "dead", "planned", "spare"):
        watcher.do(device, "simulate", fault="cut")
        watcher.wait_state(device, up=0)
    for device in ("dead", "unsure"):
        watcher.do(device, "simulate", fault="power_off")
        watcher.wait_state(device, condition="chip_fault")
    for device, fault in (("unsure", "cut"), ("unsure", "power_on"), ("loud", "overload"), ("lobby", "noise")):
        watcher.do(device, "simulate", fault=fault)
    check(FAULTY)
    broker.stop()
    check_sheet(daemon, FAULTY)

    daemon.stop()
    broker.start()
    watcher.wait_subscribed()
    watcher.forget()
    daemon.start(watcher)
    check(RESTARTED)
    assert "up" not in {each.value["condition"] for each in watcher.on("device/gate/state")}


def test_a_spare_is_listed_and_is_no_fault_and_planned_maintenance_is_shown(site, start, watcher, page, expect):
    site["devices"]["yard"]["in_service"] = False
    start()
    watcher.do("yard", "simulate", fault="cut")
    watcher.do("gate", "maintenance", **{"from": "tomorrow 08:00", "for": "4 h", "by": "kim"})
    page.goto("/")
    expect(tile(page, "yard").locator(".why")).to_have_text("Down · No video signal")
    expect(page.locator("#headline")).to_have_text("2 links up, 1 out of service")
    expect(page.locator("#headline")).to_have_attribute("data-tone", "up")
    expect(tile(page, "gate")).to_contain_text(planned := re.compile("Maintenance planned from .* until .*, by kim"))
    page.get_by_role("button", name="Out of service 1").click()
    expect(page.locator(".tile .id")).to_have_text(["yard"])
    expect(page.get_by_role("button", name="Acknowledge")).to_have_count(0)
    page.goto("/#device/gate")
    expect(page.locator(".verdict")).to_contain_text(planned)


def test_the_page_shows_who_knows_of_a_site_alarm_and_a_device_of_two_incidents_once(start, page, expect, api):
    start()
    incident = {"subject": "bus=rack", "advice": "", "acknowledged": None, "maintenance": False}
    site = api.get("site").json() | {
        "alarms": {"disk_low": "The disk is nearly full.", "output_down/phone": "The phone is not told."},
        "acknowledged_alarms": {"disk_low": {"by": "kim", "time": "2026-01-01T00:00:00.000Z", "note": "<b>ordered"}},
        "incidents": [
            incident | {"message": "Dead", "since": "2026-01-02T00:00:00.000Z", "devices": ["yard"]},
            incident | {"message": "Cut", "since": "2026-01-01T00:00:00.000Z", "devices": ["gate", "yard"]},
        ],
    }
    stream = f"event: site\ndata: {json.dumps(site)}\n\nevent: devices\ndata: {api.get('devices').text}\n\n"
    page.route("**/api/stream", lambda route: route.fulfill(content_type="text/event-stream", body=stream))
    page.goto("/")
    expect(page.locator("#site-alarms p")).to_have_text(
        ["The disk is nearly full. · Acknowledged by kim: <b>ordered", "The phone is not told."]
    )
    expect(page.locator(".incident h2")).to_have_text(["Dead", "Cut"])
    expect(page.locator(".incident").nth(0).locator(".id")).to_have_text(["yard"])
    expect(page.locator(".incident").nth(1).locator(".id")).to_have_text(["gate"])
