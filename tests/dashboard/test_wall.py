"""The wall, in Chromium."""

import re
from contextlib import ExitStack

from headend.journal.formats import FILE_NAME
from headend.web.api import MAX_STREAMS
from tests.dashboard.conftest import NAME


def tile(page, device):
    return page.locator(f'[data-device="{device}"]')


def test_faults_come_first_with_their_cause_and_age(start, page, expect, watcher):
    start()
    page.clock.set_system_time("2001-01-01T00:00:00Z")
    page.goto("/")
    expect(page.locator("#headline")).to_have_text("All 3 links are up")
    expect(page.locator(".tile .name")).to_have_text([NAME, "Lobby", "Yard", "KVM"])
    expect(tile(page, "kvm").locator(".status")).to_have_text("No link to watch")

    tile(page, "yard").focus()
    watcher.do("yard", "simulate", fault="cut")
    watcher.do("lobby", "simulate", fault="power_off")
    for count in (1, 2, 3):
        watcher.do("gate", "simulate", fault="glitch")
        watcher.wait_state("gate", glitches=count, link="locked")
    expect(page.locator(".tile .word")).to_have_text(["Down", "Chip fault", "At risk", "No link to watch"])
    expect(page).to_have_title(re.compile(r"1\slink\sdown, 1\schip\sfault, 1\sat\srisk"))
    expect(tile(page, "yard")).to_contain_text("No video signal")
    expect(tile(page, "yard")).to_contain_text("Check the camera's power")
    expect(tile(page, "yard").locator(".age")).to_have_text(re.compile(r"^\d+ s$"))
    expect(tile(page, "yard")).to_be_focused()
    expect(tile(page, "lobby")).to_contain_text("Link unknown since")
    expect(tile(page, "gate")).to_contain_text("3 glitches in 24 h")
    expect(page.locator("#feed")).to_contain_text(f"{NAME} is locked")
    assert page.locator("img[src=x]").count() == 0

    page.keyboard.press("/")
    page.keyboard.type("TUR")
    expect(page.locator(".tile .name")).to_have_text([NAME])
    page.get_by_role("searchbox").clear()
    page.get_by_role("button", name="Chip fault").click()
    expect(page.locator(".tile .name")).to_have_text(["Lobby"])


def test_a_lost_broker_or_daemon_is_plain_and_the_page_recovers(start, page, expect, daemon, broker):
    start()
    page.goto("/#device/yard")
    cut, word = page.get_by_role("button", name="Cut the cable"), tile(page, "yard").locator(".word")
    expect(cut).to_be_enabled()
    with daemon.frozen():
        expect(page.locator("#lost")).to_contain_text("No contact with the daemon")
        expect(page.locator("#panel").get_by_role("alert")).to_contain_text("No contact with the daemon")
        expect(page.locator("#headline")).to_have_text("State unknown")
        expect(word).to_have_text("Was: up")
        expect(page.locator("#wall h2")).to_have_text("Was: no fault")
        expect(cut).to_be_disabled()
    expect(word).to_have_text("Up")
    expect(page.locator("#lost")).to_be_hidden()

    daemon.kill()
    expect(word).to_have_text("Was: up")
    del daemon.config["devices"]["gate"]
    for path in daemon.state_dir.glob(f"{FILE_NAME}*"):
        path.write_bytes(b"rubbish" * 1000)
    daemon.start()
    expect(page.locator(".tile .word")).to_have_text(["Up", "Up", "No link to watch"])
    expect(page.locator("#site-alarms p")).to_have_text([re.compile("The journal was corrupt")])
    expect(page.locator("link[rel=icon]")).to_have_attribute("href", re.compile("c41e2a.*%3E1%3C"))
    broker.kill()
    expect(page.locator("#site-alarms")).to_contain_text("no connection to its MQTT broker")


def test_256_devices_fit_a_phone_and_are_updated_in_place(start, site, page, expect, watcher):
    site["homeassistant"] = {"enabled": False}
    for number in range(252):
        bus = f"rack{number // 32}"
        site["buses"][bus] = {"type": "spi", "backend": "sim"}
        site["devices"][f"c{number}"] = {"model": "ISL59605", "bus": bus, "select": number % 32, "poll_interval": 0.5}
    site["devices"]["yard"]["name"] = "W" * 200
    start()
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto("/")
    expect(page.locator(".tile")).to_have_count(256)
    before = tile(page, "yard").element_handle()
    watcher.do("yard", "simulate", fault="cut")
    expect(tile(page, "yard").locator(".word")).to_have_text("Down")
    expect(tile(page, "yard")).to_be_in_viewport(ratio=1)
    assert page.locator(".tile").first.evaluate("(first, before) => first === before", before)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_refusal_a_simulation_and_an_unreadable_journal_are_marked(daemon, start, page, expect, api, watcher):
    daemon.command.append("--simulate")
    start()
    journal, notes = re.compile("/api/(report|events)"), page.locator("#read-errors p")
    page.route(journal, lambda route: route.fulfill(status=503, json={"status": "error", "error": "Too busy."}))
    with ExitStack() as streams:
        for _ in range(MAX_STREAMS):
            streams.enter_context(api.stream("GET", "stream"))
        page.goto("/")
        expect(page.locator("#lost")).to_contain_text("The daemon refuses this page. Too many live streams")
    expect(page.locator("#simulated")).to_be_visible()
    assert "simulated" in page.title()
    expect(notes).to_have_text(["Not up to date: the 24 h figures, the latest events, what came and went. Too busy."])
    page.unroute(journal)
    watcher.do("yard", "maintenance", **{"for": 60})
    expect(notes).to_have_count(0)


def test_a_chip_that_was_dead_lowers_its_link_and_the_report_opens(start, page, expect, watcher):
    start()
    watcher.do("yard", "simulate", fault="power_off")
    watcher.wait_event("yard", "error")
    watcher.do("yard", "simulate", fault="power_on")
    watcher.wait_event("yard", "clear")
    watcher.wait_state("yard", up=1)
    page.goto("/")
    expect(page.locator(".tile .name")).to_have_text(["Yard", NAME, "Lobby", "KVM"])
    expect(tile(page, "yard")).to_contain_text(re.compile(r"24 h: \d\d?(\.\d+)?% confirmed up"))

    page.get_by_label("Group the tiles").select_option("bus")
    with page.expect_popup() as opened:
        page.get_by_role("link", name="Report", exact=True).click()
    expect(opened.value.get_by_role("heading", name="Totals by bus")).to_be_visible()
    expect(opened.value.locator("body")).to_contain_text(NAME)
    expect(opened.value.locator("path.unreachable")).to_have_css(
        "fill", "rgb(224, 123, 0)"
    )  # the policy lets it be styled
    assert page.request.get("/report?by=floor").status == 400
