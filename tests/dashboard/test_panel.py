"""A device's panel, in Chromium."""

import signal
from datetime import datetime
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

from tests.dashboard.conftest import NAME
from tests.support import HOST


def test_a_cable_is_cut_and_restored_from_the_keyboard(start, page, expect, url, api):
    start()
    page.goto("/")
    tile, panel = page.locator('[data-device="gate"]'), page.get_by_role("dialog", name=NAME)
    tile.press("Enter")
    expect(page).to_have_url(f"{url}#device/gate")
    panel.get_by_role("button", name="Cut the cable").press("Enter")
    expect(panel.locator(".verdict")).to_contain_text(f"{NAME} lost its video signal. Check the camera's power")
    expect(panel.locator(".plot rect.down")).to_have_count(1)
    panel.get_by_role("button", name="Restore").press("Enter")
    expect(panel.locator(".events li").first).to_contain_text("is locked again")
    panel.get_by_text("More faults").press("Enter")
    panel.get_by_role("button", name="Glitch").press("Enter")
    expect(panel.get_by_role("img", name="Glitches: 1 in all").locator("rect")).to_have_count(1)
    (outage,) = (each for each in api.get("devices/gate/history").json()["timeline"] if each["state"] == "down")
    seconds = (datetime.fromisoformat(outage["to"][:-1]) - datetime.fromisoformat(outage["from"][:-1])).total_seconds()
    shown = panel.locator(".plot rect.down title").text_content()
    assert abs(float(shown.rpartition(" for ")[2].removesuffix(" s")) - seconds) < 0.11
    assert page.locator("img[src=x]").count() == 0

    page.keyboard.press("Escape")
    expect(page).to_have_url(url)
    expect(tile).to_be_focused()
    page.go_back()
    expect(panel).to_be_visible()
    page.goto("/#device/%zz")
    expect(page.get_by_role("dialog")).to_contain_text("This site has no such device.")


def test_controls_show_results_keep_what_is_typed_and_obey_the_config(start, site, daemon, page, expect, watcher):
    def reload(**changes):
        site.update(changes)
        daemon.write_config()
        daemon.signal(signal.SIGHUP)

    start()
    page.goto("/#device/lobby")
    gain = page.locator("form", has_text="Analog video gain")
    gain.get_by_role("textbox").fill("500")
    watcher.set("lobby", cvbs_gain=70)
    expect(gain).to_contain_text("now 70")
    expect(gain.get_by_role("textbox")).to_have_value("500")
    gain.get_by_role("button").click()
    expect(gain.get_by_role("status")).to_contain_text("must be from 0 to 127")
    gain.get_by_role("textbox").fill("50")
    gain.get_by_role("button").click()
    expect(gain.get_by_role("status")).to_have_text("Done. Analog video gain: 50.")
    watcher.wait_event("lobby", "change", by="dashboard via http")
    watcher.set("lobby", cvbs_gain=60)
    expect(gain.get_by_role("textbox")).to_have_value("60")

    watcher.do("lobby", "simulate", fault="noise", errors=700)
    page.get_by_role("button", name="Count errors").click()
    expect(page.get_by_role("img", name="Reed-Solomon errors: 700 in all").locator("rect")).to_have_count(1)

    transmitter = page.locator("form", has_text="Transmitter")
    expect(transmitter).to_be_hidden()
    page.get_by_text("Advanced").click()
    expect(transmitter.locator("option")).to_have_text(["On"])
    expect(page.get_by_text("Write a PHY register")).to_have_count(0)

    reload(allow_unsafe=True)
    expect(page.get_by_text("Write a PHY register")).to_have_count(1)
    page.get_by_text("Advanced").click()
    transmitter.get_by_role("combobox").select_option("Off")
    transmitter.get_by_role("button").click()
    page.get_by_role("button", name="Cancel").click()
    transmitter.get_by_role("button").click()
    expect(transmitter.locator("output")).to_be_empty()
    page.get_by_role("button", name="Send it").click()
    expect(transmitter.get_by_role("status")).to_contain_text("Done. Transmitter (manual control): off.")

    reload(read_only=True)
    expect(page.locator("#panel")).to_contain_text("This site is read-only")
    expect(page.locator("#panel form")).to_have_count(0)
    expect(page.locator(".facts div", has_text="Analog video gain")).to_contain_text("60")


def test_a_login_works_the_page_but_not_a_form_of_another_origin(start, site, browser, expect, url, tmp_path):
    site["http"]["token"] = token = "0123456789abcdef0123456789abcdef"
    start()
    (folder := tmp_path / "other").mkdir()
    (folder / "index.html").write_text(f'<form method="post" action="{url}api/devices/yard/do/reequalize"><button>Go')
    with (
        ThreadingHTTPServer((HOST, 0), partial(SimpleHTTPRequestHandler, directory=folder)) as other,
        browser.new_context(http_credentials={"username": "anyone", "password": token}) as context,
    ):
        Thread(target=other.serve_forever, args=[0.02], daemon=True).start()
        page = context.new_page()
        page.goto(f"{url}#device/yard")
        page.get_by_role("button", name="Re-equalize").click()
        expect(page.locator("form", has_text="Re-equalize").get_by_role("status")).to_contain_text("Done.")

        page.goto(f"http://{HOST}:{other.server_port}/")
        page.get_by_role("button").click()
        expect(page.locator("body")).to_contain_text(f"origin 'http://{HOST}:{other.server_port}' are refused")
        other.shutdown()
