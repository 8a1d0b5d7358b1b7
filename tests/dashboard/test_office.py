"""The office's page, in a browser."""

import re

import pytest

from tests.dashboard.conftest import NAME, sign_in
from tests.office.conftest import office, real_site, stand_in_site  # noqa: F401

# ruff: noqa: F811


@pytest.fixture
def url(office):
    return f"{office.url}/"


def row(page, site):
    return page.locator(f'.row[data-site="{site}"]')


def test_a_link_opens_after_sign_in_on_a_phone_and_one_tap_acknowledges(page, expect, office, real_site, tmp_path):
    (tmp_path / "viewer").write_text("for-the-wall")
    office.config["http"] |= {"token": "for-the-operator", "viewer_token_file": tmp_path / "viewer"}
    office.start()
    depot = real_site("depot").start()
    depot.cut("gate")
    page.set_viewport_size({"width": 360, "height": 640})
    view, acknowledge = page.locator("#site"), page.get_by_role("button", name="Acknowledge", exact=True)

    page.goto("#site/depot/gate")
    sign_in(page, "for-the-wall")
    expect(view.locator(".verdict")).to_contain_text("No video signal")
    expect(view.get_by_role("button")).to_have_count(1)  # Close
    view.get_by_role("button", name="Close").click()
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_label("Token")).to_be_visible()

    page.goto("#site/depot/gate")
    sign_in(page, "for-the-operator")
    expect(acknowledge).to_be_in_viewport(ratio=1)
    acknowledge.click()
    expect(view.locator(".verdict")).to_contain_text("Acknowledged by Kim")
    assert depot.watcher.state("gate")["acknowledged"]["by"] == "Kim"
    expect(view.locator("ol.events")).to_contain_text("gate lost its video signal")

    view.get_by_role("link", name="The whole site").click()
    view.get_by_role("button", name="Maintenance", exact=True).click()
    page.get_by_label("Note").press_sequentially("New ")
    depot.cut("yard")
    expect(view.locator(".verdict")).to_contain_text("2 links down")
    page.keyboard.type("rack\n")
    expect(view.locator(".verdict")).to_contain_text("by Kim: New rack")
    assert depot.watcher.wait_for(lambda: depot.watcher.state("yard")["maintenance"], "yard")["note"] == "New rack"


def test_the_fleet_is_shown_worst_first_and_nothing_unheard_looks_well(page, expect, office, stand_in_site, broker):
    office.config["sites"] = {"site7": {"name": NAME, "labels": {"customer": "Acme"}}}
    sites = [stand_in_site(f"site{number}").start() for number in range(30)]
    odd = {"toString": NAME}
    sites[3].set_state("gate", 0, since="never", acknowledged={"by": NAME, "note": odd, "time": odd})
    sites[3].set_state("yard", 1, maintenance={"until": "soon", "by": odd})
    sites[3].publish("info", {"version": NAME, "started": "x", "cpu_celsius": float("nan")})
    sites[3].summary(simulated=True)
    office.start()
    sites[3].event("gate", "change", message=NAME, ending=odd)
    sites[5].publish("summary", "{", retain=False)
    page.goto("")
    expect(row(page, "site5")).to_contain_text("1 message refused")
    expect(row(page, "site3")).to_contain_text(f"Acknowledged by {NAME}")
    expect(row(page, "site3")).to_contain_text("Simulated")
    expect(row(page, "site3")).to_contain_text("1 camera in maintenance")
    row(page, "site3").click()
    expect(page.locator("ol.events")).to_contain_text(NAME)
    page.locator('.tile[data-device="yard"]').click()
    page.locator("#site").get_by_role("button", name="End maintenance").click()
    with page.expect_response("**/devices/yard/do/end_maintenance") as answer:
        page.keyboard.press("Enter")
    assert (answer.value.status, answer.value.json()["status"]) == (504, "unknown")  # a stand-in never answers
    expect(page.locator("#action")).to_contain_text("Site site3 did not answer")
    page.get_by_role("button", name="Cancel").click()
    page.keyboard.press("Escape")

    row(page, "site20").focus()
    row(page, "site20").evaluate("(row) => row.scrollIntoView({ block: 'center' })")
    top = row(page, "site20").bounding_box()["y"]
    sites[29].stop()
    expect(page.locator(".row").first).to_contain_text(re.compile("site29.*Silent"))
    expect(row(page, "site20")).to_be_focused()
    assert row(page, "site20").bounding_box()["y"] == pytest.approx(top, abs=2)

    page.get_by_label("Group the sites").select_option("customer")
    expect(page.locator("#fleet h2")).to_have_text(["No customer", "Acme"])
    page.get_by_role("searchbox").fill("acme tur")
    expect(page.locator(".row .name")).to_have_text([NAME])
    page.get_by_role("searchbox").fill("")

    row(page, "site29").click()
    expect(page.locator(".tile")).to_contain_text(["Was: up"] * 2)
    expect(page.locator('#site [data-tone="up"]')).to_have_count(0)
    page.get_by_role("button", name="Forget…").click()
    page.get_by_role("button", name="Forget it").click()
    expect(page.locator("#site")).to_contain_text("does not watch this site")
    page.keyboard.press("Escape")

    for stop, words in ((broker.stop, "no connection to its broker"), (office.kill, "No contact with the office")):
        stop()
        expect(page.locator("#lost")).to_contain_text(words)
        expect(page.locator("#headline")).to_have_text("State unknown")
        expect(page.locator('.row:not([data-tone="unknown"])')).to_have_count(0)
