"""Incidents, acknowledgement, maintenance, search and the event log, in Chromium."""

import itertools
import json
import re
import signal

import pytest

from headend.support import selectors
from headend.support.errors import Refused
from tests.dashboard.conftest import NAME
from tests.support import wait_for
from tests.support.rack import QUICK

HIDDEN = "Object.defineProperty(document, 'hidden', { get: () => true })"
COUNT_BEEPS = (
    "window.beeps = 0; OscillatorNode.prototype.start = () => beeps++; OscillatorNode.prototype.stop = () => {}"
)
A_MINUTE_ON = "{ const now = performance.now.bind(performance); performance.now = () => now() + 60_000; }"
EIGHT_DAYS_ON = """{
  const parse = JSON.parse;
  JSON.parse = (text) => {
    const value = parse(text);
    return value?.last_seq ? { ...value, time: new Date(Date.parse(value.time) + 8 * 86_400_000).toJSON() } : value;
  };
}"""
POOR_CONTRAST = """() => {
  const channels = (colour) => colour.match(/[\\d.]+/g).map((each) => each / (colour.startsWith("color") ? 1 : 255));
  const linear = (value) => (value <= 0.04045 ? value / 12.92 : ((value + 0.055) / 1.055) ** 2.4);
  const light = (colour) =>
    [0.2126, 0.7152, 0.0722].reduce((sum, part, n) => sum + part * linear(channels(colour)[n]), 0.05);
  const behind = (element) => {
    const colour = getComputedStyle(element).backgroundColor;
    return channels(colour)[3] === 0 ? behind(element.parentElement) : colour;
  };
  return [...document.body.querySelectorAll("*")]
    .filter((each) => each.checkVisibility() && [...each.childNodes].some((node) => node.data?.trim()))
    .filter((each) => Math.abs(Math.log(light(getComputedStyle(each).color) / light(behind(each)))) < Math.log(4.5))
    .map((each) => each.outerHTML);
}"""


def check_accessibility(page):
    """Two rules of WCAG 2 AA: every control has a name, and text has a contrast of 4.5."""
    nodes = page.context.new_cdp_session(page).send("Accessibility.getFullAXTree")["nodes"]
    roles = {"button", "link", "textbox", "searchbox", "combobox", "dialog"}
    controls = [node for node in nodes if node.get("role", {}).get("value") in roles]
    assert controls
    assert [node for node in controls if not node["name"]["value"].strip()] == []
    assert page.evaluate(POOR_CONTRAST) == []


@pytest.fixture
def cameras(site):
    """Three more cameras. No selector can name their building alone, as it has a comma."""
    site["incidents"] = {"within": 0.1}
    site["buses"]["rack1"] = {"type": "spi", "backend": "sim"}
    site["devices"]["yard"]["labels"] = {"building": "South"}
    for number in (10, 2, 1):
        labels = {"building": "North, old"}
        site["devices"][f"cam{number}"] = {
            "model": "ISL59605",
            "bus": "rack1",
            "select": number,
            "labels": labels,
            **QUICK,
        }
    return ["cam1", "cam2", "cam10"]


def test_a_dead_rack_is_one_card_that_stays_in_view_and_leaves_a_trace(start, cameras, page, expect, watcher):
    start()
    page.set_viewport_size({"width": 390, "height": 500})
    page.goto("/")
    for device in cameras:
        watcher.do(device, "simulate", fault="power_off")
    watcher.do("gate", "simulate", fault="cut")
    card, message = page.locator(".incident"), "3 of 3 devices on bus rack1 do not answer"
    expect(card.get_by_role("heading")).to_have_text(message)
    expect(card).to_contain_text("Check the power supply")
    expect(card.locator(".name")).to_have_text(cameras)
    expect(page.locator(".faults .id")).to_have_text(["gate"])
    page.locator("#feed").evaluate("feed => feed.scrollIntoView(false)")
    expect(page.locator("#headline")).to_be_in_viewport(ratio=1)
    expect(page.locator("#incident-bar").get_by_text(message)).to_be_in_viewport()

    card.get_by_role("button", name="Acknowledge").click()
    page.get_by_label("Note").fill(NAME)
    page.get_by_label("Your name").fill("kim")
    check_accessibility(page)
    page.keyboard.press("Enter")
    expect(card.locator("header")).to_contain_text(f"Acknowledged by kim: {NAME}")
    assert (watcher.state("gate")["acknowledged"], page.locator("img[src=x]").count()) == (None, 0)
    page.locator("#theme").click()
    check_accessibility(page)

    page.goto("about:blank")
    for device in (*cameras, "gate"):
        watcher.do(device, "simulate", fault="restore")
    watcher.wait_latest("summary", {"incidents": 0, "down": 0})
    page.goto("/")
    page.get_by_text("1 incident and 1 fault came and went").click()
    expect(page.locator("#missed li")).to_contain_text(["devices on bus rack1 have recovered", f"{NAME}: Down for"])
    page.get_by_role("button", name="Mark as seen").click()
    page.reload()
    watcher.do("yard", "simulate", fault="cut")
    watcher.wait_event("yard", "loss")
    watcher.do("yard", "simulate", fault="restore")
    expect(page.locator("#missed-title")).to_contain_text(re.compile("^1 fault came and went"))
    page.evaluate(EIGHT_DAYS_ON)
    expect(page.locator("#missed")).to_be_hidden()


def test_a_fault_that_changes_is_not_taken_for_one_that_is_over(rack, start, site, cameras, page, expect, watcher, api):
    door = rack.modem("door")
    site["buses"] |= rack.buses
    site["devices"] |= rack.devices
    flapping = ["lobby", *cameras]
    for device in flapping:
        site["devices"][device] |= {"flap_count": 2, "loss_after": 0.05}
    start()
    door.powered = 0
    watcher.wait_state("door", alarms=["unreachable"])
    door.power_cycle()
    door.reg[0x00] = 0x84
    watcher.wait_state("door", alarms=["wrong_chip"])
    for fault, up in [("cut", 0), ("restore", 1)] * 2:
        for device in flapping:
            watcher.do(device, "simulate", fault=fault)
        for device in flapping:
            watcher.wait_state(device, up=up)
    watcher.do("lobby", "acknowledge", by="kim")
    page.goto("/")
    lobby, card = page.locator('[data-device="lobby"]'), page.locator(".incident")
    expect(lobby).to_contain_text("Acknowledged by kim")
    watcher.do("lobby", "simulate", fault="ethernet_down")
    expect(lobby).to_contain_text("Ethernet down")
    expect(lobby).not_to_contain_text("Acknowledged")
    expect(page.locator("#missed-list")).to_contain_text("Lobby")
    expect(page.locator("#missed-list")).not_to_contain_text("door")
    expect(card).to_have_attribute("data-tone", "risk")

    without_devices = f"event: site\ndata: {api.get('site').text}\n\n"
    page.route("**/api/stream", lambda route: route.fulfill(content_type="text/event-stream", body=without_devices))
    page.reload()
    expect(card.get_by_role("heading")).to_have_text("3 of 3 devices on bus rack1 have lost their signal")


def test_a_group_goes_under_maintenance_and_the_log_has_it(start, cameras, page, expect, watcher):
    start()
    page.goto("/?by=building")
    expect(page.locator("#wall h2")).to_have_text(["building: North, old", "building: South", "No building"])
    north = page.get_by_role("group", name="building: North, old")
    north.get_by_role("button", name="Maintenance").click()
    page.get_by_label("For how long").fill("31 days")
    page.keyboard.press("Enter")
    expect(page.locator("#action output")).to_contain_text("from 1 s to 30 days")
    page.get_by_label("For how long").fill("1 h")
    page.keyboard.press("Enter")
    expect(page.locator("#headline")).to_have_text("3 links up, 3 in maintenance")
    watcher.do("cam2", "simulate", fault="cut")
    expect(page.locator('[data-device="cam2"]')).to_contain_text("Down · No video signal")
    expect(page).to_have_title(re.compile(r"^3\slinks\sup"))
    check_accessibility(page)
    north.get_by_role("button", name="End maintenance").click()
    page.keyboard.press("Enter")
    expect(page).to_have_title(re.compile(r"^\(1\) 1\slink\sdown"))
    page.get_by_role("button", name="Up 5").click()
    expect(page.locator(".labelled header", has=north)).to_contain_text("1 link down")

    for number in range(55):
        watcher.do("yard", "maintenance", note=f"visit {number}", **{"for": 60})
    page.get_by_role("button", name="Event log").click()
    rows, log = page.locator("#log li"), page.get_by_role("dialog", name="Event log")
    log.get_by_label("Devices").fill("building=south")
    log.get_by_label("Kind").select_option("change")
    expect(rows).to_contain_text([f"visit {number}" for number in range(54, 4, -1)])
    log.get_by_role("button", name="Older").click()
    expect(rows).to_have_count(5)
    expect(log.get_by_role("button", name="Older")).to_be_disabled()
    check_accessibility(page)
    log.get_by_role("button", name="Newer").click()
    expect(rows).to_have_count(50)
    for field, text, answer in (("Until", "2020-01-01T00:00", "No event matches"), ("Devices", "yrad", "Did you mean")):
        log.get_by_label(field).fill(text)
        log.get_by_role("button", name="Show").click()
        expect(rows).to_contain_text([answer])


def test_hidden_tabs_are_told_and_share_a_stream(start, page, expect, watcher, broker):
    start()
    page.context.add_init_script(f"{HIDDEN}; {COUNT_BEEPS}")
    tabs = [page, *(page.context.new_page() for _ in range(6))]  # a browser has six connections to a host
    for tab in tabs:
        tab.goto("/")
        expect(tab).to_have_title(re.compile("^All 3 links are up"))
    page.get_by_role("button", name="Sound off").click()
    expect(page.locator("#sound")).to_have_text("Sound on")
    assert page.evaluate("beeps") == 1
    watcher.do("yard", "simulate", fault="cut")
    for tab in tabs:
        expect(tab).to_have_title(re.compile(r"^\(1\) 1\slink\sdown"))
    icon = page.locator("link[rel=icon]")
    expect(icon).to_have_attribute("href", re.compile("c41e2a.*%3E1%3C"))
    wait_for(lambda: page.evaluate("beeps") > 1, "the sound")

    for tab in tabs[1:]:
        tab.close()
    watcher.do("yard", "acknowledge")
    expect(icon).to_have_attribute("href", re.compile("566172.*%3E1%3C"))
    beeps = page.evaluate("beeps")
    page.evaluate(A_MINUTE_ON)
    watcher.do("yard", "simulate", fault="restore")
    expect(icon).to_have_attribute("href", re.compile(r"icon\.svg"))
    assert page.evaluate("beeps") == beeps

    broker.kill()  # an alarm of the site, which nobody can acknowledge
    expect(icon).to_have_attribute("href", re.compile("c41e2a.*%3E1%3C"))
    page.evaluate(A_MINUTE_ON)
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")  # which redraws
    assert page.evaluate("beeps") == beeps + 1


def test_a_viewer_gets_no_controls_and_an_operator_is_named(start, site, viewer, browser, url, expect, watcher, daemon):
    start()
    watcher.do("yard", "simulate", fault="cut")
    with browser.new_context(http_credentials={"username": "wall", "password": viewer.read_text()}) as context:
        (page := context.new_page()).goto(f"{url}?search=all#device/yard")
        expect(page.locator("#panel")).to_contain_text("This login can change nothing")
        expect(page.locator("#panel .verdict")).to_contain_text("Down")
        expect(page.locator(":is(#panel form, .actions):visible")).to_have_count(0)
        viewer.write_text("for-another-wall")
        daemon.signal(signal.SIGHUP)
        expect(page.locator("#lost")).to_contain_text("The daemon refuses this page. Give the token")
    with browser.new_context(http_credentials={"username": "kim", "password": site["http"]["token"]}) as context:
        (page := context.new_page()).goto(f"{url}#device/yard")
        page.locator("#panel").get_by_role("button", name="With a note").click()
        expect(page.locator("#action").get_by_label("Your name")).to_be_hidden()
        page.keyboard.press("Enter")
        watcher.wait_event("yard", "change", reason="acknowledged", by="kim")


def test_search_picks_what_the_daemon_picks_and_finds_words(start, page, expect):
    devices = {
        "cam1": {"bus": "rack1", "building": "North", "power supply": "PSU [3]"},
        "cam10": {"bus": "rack10", "Building": "north wing", "street": "Straße"},
        "cam-1": {"bus": "rack1", "building": "Süd", "note": "a=b", "empty": ""},
        "Cam_1": {"bus": "rack2", "power-supply": "PSU 3", "note": "a.b (c)"},
        "all": {"bus": "rack2", "building": "ΟΔΟΣ", "note": "a" * 200},
        "yard": {"bus": "rack2"},
    }
    terms = [
        *devices,
        "",
        " ",
        "ALL",
        "*",
        "cam*",
        "CAM?",
        "cam 1",
        "Yard ",
        "c*1*0",
        "*1",
        "cam[1]",
        "nobody",
        "=",
        "bus=",
    ]
    terms += ["bus=rack1", "BUS = Rack1*", "building=north", "building=*", "building=SÜD", "building=οδος", "floor=1"]
    terms += [
        "power_supply=psu [3]",
        "power supply=PSU ?",
        "street=STRASSE",
        "note=a=b",
        "note=a.b",
        "note=*(c)",
        "empty=",
    ]
    terms += ["note=" + "*a" * 30 + "b", "*" * 1001]
    cases = [*terms, *map(",".join, itertools.product(terms, repeat=2))]

    def by_the_daemon(selector):
        try:
            return selectors.select(selector, devices)
        except Refused:
            return []

    names = {"cam10": "Yard east", "cam1": "Door 12"}
    listed = [
        {"id": name, "name": names.get(name, name), "model": "ISL59605", "bus": each["bus"], "labels": each}
        for name, each in devices.items()
    ]
    start()
    page.goto("/")
    script = """async ([name, cases, devices]) => {
      const pick = (await import("./static/search.js"))[name];
      return JSON.stringify(cases.map((text) => pick(text, devices, () => []).map(({ id }) => id)));
    }"""

    def by_the_page(function, texts):
        return dict(zip(texts, json.loads(page.evaluate(script, [function, list(texts), listed])), strict=True))

    expected = {case: by_the_daemon(case) for case in cases}
    assert by_the_page("select", cases) == expected
    words = {"rack1": ["cam1", "cam-1"], "yard": ["cam10", "yard"], "door 12": ["cam1"], "sud": ["cam-1"], "door 2": []}
    expected = {case: ids for case, ids in expected.items() if ids and re.search("[=*,]", case)} | words
    assert by_the_page("search", expected) == expected

    page.get_by_role("searchbox").fill("bus=rack, y*")
    expect(page.locator(".tile .name")).to_have_text(["Yard"])
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog", name="Yard")).to_be_visible()
