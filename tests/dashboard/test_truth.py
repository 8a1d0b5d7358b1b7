"""What the pages say of the past, and whether it is so. In Chromium."""

import re
import signal
import time
from datetime import datetime

import pytest

from headend.history import wording
from headend.support.wording import spoken_duration
from tests.dashboard.test_control_room import check_accessibility
from tests.support import wait_for
from tests.support.rack import QUICK

DURATIONS = {
    0.004: "0.1 s",
    3.25: "3.3 s",
    12: "12 s",
    59.96: "1 min",
    116: "1 min 56 s",
    150: "2 min 30 s",
    3599.6: "1 h",
    9000: "2 h 30 min",
    93_900: "26 h 5 min",
    172_799: "2 days",
    216_000: "2 days 12 h",
}
OUT_OF_VIEW = """() => [...document.querySelectorAll(".tile[data-tone=down]")]
  .filter((tile) => tile.getBoundingClientRect().bottom > innerHeight).map((tile) => tile.dataset.device)"""


def add_cameras(site, count, per_bus, **more):
    """Their labels hold the numbers that other cameras have in their names."""
    site["homeassistant"] = {"enabled": False}
    for number in range(1, count + 1):
        bus = f"rack{(number - 1) // per_bus + 1}"
        site["buses"][bus] = {"type": "spi", "backend": "sim"}
        labels = {"building": f"Block {number % 8 + 1}", "floor": str(number % 13 + 1)}
        camera = {"name": f"Camera {number}", "model": "ISL59605", "bus": bus, "select": (number - 1) % per_bus}
        site["devices"][f"c{number}"] = {**camera, "labels": labels, **QUICK, **more}


@pytest.fixture
def simulate(api):
    def simulate(fault, *devices):
        for device in devices:
            api.post(f"devices/{device}/do/simulate", json={"fault": fault}).raise_for_status()

    return simulate


def test_a_wall_of_96_cameras(start, site, page, expect, watcher, api, simulate):
    add_cameras(site, 96, 16, poll_interval=0.25)
    site["incidents"] = {"min_devices": 200}
    start()
    cut = [f"c{number}" for number in range(3, 97, 5)]
    simulate("cut", *cut)
    page.set_viewport_size({"width": 3840, "height": 2160})
    page.goto("/?by=building")
    expect(page.locator(".tile[data-tone=down]")).to_have_count(len(cut))
    assert page.evaluate(OUT_OF_VIEW) == []
    expect(page.locator('[data-device="c3"]')).to_contain_text("building: Block 4")
    page.set_viewport_size({"width": 800, "height": 600})

    api.post("do/acknowledge", json={"select": "all", "by": "kim", "note": "van sent"}).raise_for_status()
    expect(page.locator("#feed li", has_text="acknowledged")).to_have_text(
        [re.compile(r"^19 devices were acknowledged by kim: van sent \(Camera 3, .* and 14 more\)")]
    )
    expect(page.locator("#feed li", has_text="lost its")).to_have_count(len(cut))

    search, names = page.get_by_role("searchbox"), page.locator(".tile .name")
    for typed in ("Camera 12", "camera12", "C12"):  # Camera 63 is down, and on floor 12
        search.fill(typed)
        search.press("Enter")
        expect(page.locator("#panel-title")).to_have_text("Camera 12")
        page.keyboard.press("Escape")
    search.fill("block 4 floor 12")
    expect(names).to_have_text(["Camera 11"])
    for typed in ("Camrea 12", "Camera 012"):
        search.fill(typed)
        expect(page.locator("#found p")).to_have_text("No device matches. Did you mean Camera 12?")

    search.clear()
    page.get_by_role("button", name="Down 19").click()
    page.reload()
    expect(names).to_have_count(len(cut))

    script = "async (all) => all.map((await import('./static/words.js')).duration)"
    assert page.evaluate(script, list(DURATIONS)) == list(DURATIONS.values())
    assert [*map(spoken_duration, DURATIONS)] == [*map(wording.duration, DURATIONS)] == [*DURATIONS.values()]


def test_the_morning_after(start, site, daemon, page, expect, watcher, api, simulate):
    add_cameras(site, 4, 4)
    site["incidents"] = {"within": 0.1}
    rack = ["c1", "c2", "c3", "c4"]
    start()

    simulate("cut", "c1", "yard", "gate")
    simulate("power_off", "lobby")
    for device in ("c1", "yard", "gate"):
        watcher.wait_state(device, up=0)
    api.post("devices/yard/do/maintenance", json={"for": "1 h"})
    for fault, up in (("restore", 1), ("cut", 0), ("restore", 1)):  # the second cut is part of the work
        simulate(fault, "yard")
        watcher.wait_state("yard", up=up)
    del site["devices"]["gate"]
    daemon.write_config()
    daemon.signal(signal.SIGHUP)
    watcher.wait_event("gate", "clear", ending="removed")
    simulate("restore", "lobby")
    dead = watcher.wait_event("lobby", "clear", reason="unreachable")
    assert dead["message"] == f"Lobby answers again after {spoken_duration(dead['down_seconds'])}"
    watcher.wait_state("lobby", up=1)
    cut_at = datetime.fromisoformat(watcher.wait_event("c1", "loss")["time"]).timestamp()
    wait_for(lambda: time.time() > cut_at + 0.5, "the cut to be plainly older than the incident")
    simulate("power_off", *rack)
    watcher.wait_latest("summary", {"incidents": 1})
    simulate("restore", *rack)
    watcher.wait_latest("summary", {"incidents": 0, "down": 0})
    cut = spoken_duration(
        next(
            each["down_seconds"]
            for each in watcher.events("c1")
            if each["event_type"] == "lock" and "down_seconds" in each
        )
    )

    def as_if_over_a_week_old(route):
        route.fulfill(json=[each for each in route.fetch().json() if each != watcher.events("yard")[1]])

    assert watcher.story("yard")[1] == "loss no_signal"
    page.route(re.compile(r"events\?after=0"), as_if_over_a_week_old, times=1)
    page.goto("/")
    expect(page.locator("#missed-title")).to_contain_text("1 incident and 3 faults came and went")
    expect(page.locator("#missed li span")).to_have_text(
        [
            re.compile("devices on bus rack1 have recovered"),
            f"Camera 1: Down for {cut}",
            f"Lobby: Chip does not answer for {spoken_duration(dead['down_seconds'])}",
            re.compile("^Yard: Down for"),
        ]
    )
    expect(page.locator("#feed li", has_text="removed from the config")).to_have_attribute("data-tone", "off")
    (other_tab := page.context.new_page()).goto("/#device/lobby")
    expect(other_tab.locator(".figures div", has_text="No answer")).to_have_text(re.compile(r"[\d.]+ s$"))
    expect(other_tab.locator("#missed")).to_be_visible()
    page.get_by_role("button", name="Mark as seen").click()
    expect(other_tab.locator("#missed")).to_be_hidden()
    other_tab.close()

    daemon.kill()
    daemon.start(watcher)
    page.reload()
    expect(page.locator("#missed-title")).to_have_text(re.compile(r"^Not watched from [\d:]+ to [\d:]+$"))

    page.get_by_role("button", name="Event log").click()
    log, rows = page.get_by_role("dialog", name="Event log"), page.locator("#log li")
    for typed, said, unsaid in (
        ("camera 2", "4 of 4 devices on bus rack1 do not answer", "Camera 1"),
        ("gate", "has been removed from the config", "bus rack1"),
        ("tür", "has been removed from the config", "Yard"),
        ("rack1", "devices on bus rack1 have recovered", "Lobby"),
        ("bus=rack1", "Camera 4 answers again", "Lobby"),
        ("Camrea 3", "Did you mean Camera 3?", "answer"),
    ):
        log.get_by_label("Devices").fill(typed)
        with page.expect_response(re.compile("about=")):
            log.get_by_role("button", name="Show").click()
        expect(page.locator("#log-events")).to_contain_text(said)
        expect(page.locator("#log-events")).not_to_contain_text(unsaid)
    assert api.get("events?device=gate").json() == api.get("events?select=gate").json() == watcher.events("gate")

    def visit(numbers):
        for number in numbers:
            api.post("devices/kvm/do/maintenance", json={"for": 60, "note": f"visit {number}."}).raise_for_status()

    def expect_visits(newest, oldest):
        expect(rows).to_have_text([re.compile(rf"visit {number}\.") for number in range(newest, oldest - 1, -1)])

    visit(range(55))
    log.get_by_label("Devices").fill("KVM")
    log.get_by_role("button", name="Show").click()
    expect_visits(54, 5)
    log.get_by_role("button", name="Older").click()
    expect_visits(4, 0)
    visit(range(55, 58))
    log.get_by_role("button", name="Newer").click()
    expect_visits(54, 5)
    log.get_by_role("button", name="Newer").click()
    expect_visits(57, 55)
    expect(log.get_by_role("button", name="Newer")).to_be_disabled()

    page.goto("/report")
    expect(page.locator("main")).to_contain_text("Not watched from")
    page.get_by_label("Since").fill("soon <b>")
    page.get_by_label("Totals by").select_option("building")
    page.get_by_role("button", name="Show").click()
    expect(page.get_by_role("alert")).to_contain_text(re.compile("since must be a time ago.*'soon <b>'"))
    check_accessibility(page)
    page.get_by_label("Since").fill("2 days ago")
    page.get_by_role("button", name="Show").click()
    expect(page.get_by_role("heading", name="Totals by building")).to_be_visible()
    page.emulate_media(media="print")
    expect(page.locator("form")).to_be_hidden()


def test_commands_are_read_as_meant_and_name_their_author(start, site, daemon, page, expect, watcher, api):
    site["devices"]["yard"]["settings"] = {"noise_filter": "min"}
    start()
    page.goto("/#device/lobby")
    result = page.locator("form", has_text="Count errors").get_by_role("status")
    for errors, tone in ((500, "alarm"), (0, "up")):
        watcher.do("lobby", "simulate", fault="noise", errors=errors)
        page.get_by_role("button", name="Count errors").click()
        expect(result).to_contain_text(f"errors: {errors}.")
        expect(result).to_have_attribute("data-tone", tone)

    actions = {"lobby": ["registers", "soft_reset"], "gate": ["reequalize", "upstream_window", "reset_settings"]}
    for device, action in ((device, action) for device, each in actions.items() for action in each):
        api.post(f"devices/{device}/do/{action}", json={"by": "kim"}).raise_for_status()
    assert api.post("devices/gate/do/upstream_window", json={"seconds": 1000}).status_code == 422
    watcher.wait_event("gate", "change", action="reset_settings")
    assert [(each["action"], each["by"]) for each in api.get("events").json() if each["reason"] == "action"] == [
        *[("count_errors", "dashboard via http")] * 2,
        *((action, "kim via http") for action in ("soft_reset", *actions["gate"])),
    ]

    refused = api.post("devices/yard/set", json={"manual_length_ft": "1.200"}).json()
    assert 'is ambiguous: "1.200" can be read two ways. Write "1200" or "1.2"' in refused["error"]
    for path, payload in (("set", '{"manual_length_ft": 1.200}'), ("set/manual_length_ft", "1.200")):
        assert api.post(f"devices/yard/{path}", content=payload).json()["data"] == {"manual_length_ft": 0}

    family = "\N{ZERO WIDTH JOINER}".join("👨👩👧")
    wales = "\N{WAVING BLACK FLAG}" + "".join(chr(0xE0000 + ord(each)) for each in "gbwls\x7f")
    for note in (f"👍🏽 {family} 🇩🇪 {wales} ❤️ \U0001fae9", "a\x1b[2J", "a\N{RIGHT-TO-LEFT OVERRIDE}b", "a\U000e0041"):
        answer = api.post("devices/kvm/do/maintenance", json={"for": "1 h", "note": note}).json()
        assert ("control characters" in answer.get("error", "")) == note.startswith("a")
    assert family in api.get("devices/kvm").json()["state"]["maintenance"]["note"]

    watcher.set("yard", mode="lock_until_reset", by="kim")
    daemon.kill()  # the simulated chips lose their settings with it
    watcher.forget()
    daemon.start(watcher)
    assert list(watcher.wait_event("yard", "change", by="config")["changes"]) == ["noise_filter"]
    assert list(watcher.wait_event("yard", "change", by="kim via mqtt")["changes"]) == ["mode"]
