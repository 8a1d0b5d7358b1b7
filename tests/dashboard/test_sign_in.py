"""Signing in, the links in messages, and the System sheet. Each test shares one daemon among many steps."""

import signal
import socket
from contextlib import ExitStack

import httpx

from headend.web import wrong_tries
from headend.web.connections import MAX_CONNECTIONS
from tests.dashboard.conftest import NOT_DRIVEN, sign_in
from tests.dashboard.test_control_room import check_accessibility
from tests.outputs.conftest import stand_in  # noqa: F401
from tests.support import HOST, free_port
from tests.support.daemon import Daemon
from tests.support.rack import QUICK

OPERATOR, VIEWER = "for-the-operator", "for-the-wall"
SMALL_PHONE = {"width": 320, "height": 480}


def test_a_phone_signs_in_once_and_acknowledges_from_links(
    site,
    viewer,
    start,
    page,
    expect,
    watcher,
    daemon,
    stand_in,  # noqa: F811
    tmp_path,
):
    hook = stand_in().open()
    hook.answer = lambda request: 503
    (token := tmp_path / "token").write_text(site["http"].pop("token"))
    site["http"]["token_file"] = token
    site["outputs"] = {"pager": hook.table(url=f"{hook.url}?key=s3cret", alarm_after="0.1 s")}
    site["incidents"] = {"intermittent_count": 2}
    for place in range(3):
        site["devices"][f"shed{place}"] = {"model": "ISL59605", "bus": "shed", "select": 5 + place, **QUICK}
    site["buses"]["shed"] = {"type": "spi", "backend": "sim"}
    start()
    for device in ("yard", "shed0", "shed1", "shed2"):
        watcher.do(device, "simulate", fault="cut")
    challenges = []
    page.on("response", lambda response: "www-authenticate" in response.headers and challenges.append(response.url))
    page.add_init_script(NOT_DRIVEN)
    page.set_viewport_size(SMALL_PHONE)
    sheet = page.locator(".drawer[open]")
    acknowledge = sheet.get_by_role("button", name="Acknowledge")

    page.goto("/#device/yard")
    sign_in(page, "a guess")
    expect(page.get_by_role("alert")).to_have_text("That is not the token.")
    sign_in(page, OPERATOR)
    expect(sheet).to_contain_text("Check the camera's power")
    for link, words in (
        ("device/yard", "Down"),
        ("incident/bus%3Dshed", "shed2"),
        ("alarm/output_down%2Fpager", "Not acknowledged"),
    ):
        page.goto(f"/#{link}")
        expect(sheet).to_contain_text(words)
        expect(acknowledge).to_be_in_viewport(ratio=1)
        expect(sheet).not_to_contain_text("Acknowledged by")
        check_accessibility(page)
        acknowledge.click()
        expect(sheet.locator(".verdict")).to_contain_text("Acknowledged by Kim")
        expect(acknowledge).to_have_count(0)
    assert watcher.state("shed1")["acknowledged"]["by"] == "Kim"
    for link, words in (
        ("device/gate", "Any earlier one is over"),
        ("device/gone", "no such device"),
        ("incident/bus%3Dmodems", "This incident is over"),
        ("alarm/constructor", "This alarm is over"),
    ):
        page.goto(f"/#{link}")
        expect(sheet).to_contain_text(words)
        expect(acknowledge).to_have_count(0)

    page.goto("/#device/lobby")
    for fault, word in (("cut", "Down"), ("restore", "Link up")) * 2:
        watcher.do("lobby", "simulate", fault=fault)
        expect(sheet.locator(".verdict")).to_contain_text(word)
    expect(sheet).to_contain_text("gone for now, but keeps coming back")
    acknowledge.click()
    expect(sheet).to_contain_text("Acknowledged by Kim")

    page.keyboard.press("Escape")
    page.get_by_role("button", name="System").click()
    expect(sheet).to_contain_text("pager · Failing")
    expect(sheet.locator("dl div", has_text="Free disk space")).to_contain_text("B")
    for status, words in ((503, "did not take the test message: HTTP 503"), (200, "took the test message")):
        hook.answer = lambda request, status=status: status if request.body.get("test") else 503
        sheet.get_by_role("button", name="Send a test").click()
        expect(sheet.get_by_role("status")).to_contain_text(words)
    assert [each["event_type"] for each in hook.taken] == ["test"]
    assert "s3cret" not in page.content()
    check_accessibility(page)
    page.keyboard.press("Escape")

    daemon.config_path.write_text("not a config")
    daemon.signal(signal.SIGHUP)
    page.locator("#site-alarm-row").get_by_role("button", name="Acknowledge").click()
    expect(page.locator("#site-alarms p", has_text="not reloaded")).to_contain_text("Acknowledged by Kim")

    token.write_text("another")
    daemon.write_config()
    daemon.signal(signal.SIGHUP)
    page.get_by_role("dialog", name="You are signed out").get_by_role("button").click()
    sign_in(page, VIEWER)
    expect(page.locator("#read-only")).to_be_visible()
    expect(page.locator("#user")).to_have_text("Kim")
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_label("Token")).to_be_focused()
    assert challenges == []


def test_a_wall_screen_with_a_basic_login_needs_nobody(viewer, start, browser, url, expect):
    start()
    with browser.new_context() as context:
        context.add_init_script(NOT_DRIVEN)
        address = url.replace("//", f"//wall:{VIEWER}@")
        (page := context.new_page()).goto(f"{address}?by=bus#device/yard")
        expect(page.locator("#panel .verdict")).to_contain_text("Up")
        expect(page.locator("#group-by")).to_have_value("bus")
        expect(page.locator("#user")).to_have_text("wall")

        page.goto(url)  # the browser has kept the login
        page.get_by_role("button", name="Sign out").click()
        expect(page.get_by_label("Token")).to_be_visible()
        page.goto(address)
        expect(page.locator("#connection")).to_have_text("Live")

    with browser.new_context(http_credentials={"username": "kiosk", "password": VIEWER}) as context:  # as an app would
        context.add_init_script(f"{NOT_DRIVEN}; window.setTimeout = (work) => (window.laterOn = work)")
        (page := context.new_page()).goto(url)
        page.evaluate("laterOn()")
        expect(page.locator("#user")).to_have_text("kiosk")


def test_a_session_outlasts_a_restart_and_keeps_to_its_site(site, viewer, start, daemon, api, url, broker, tmp_path):
    site["outputs"] = {"pager": {"type": "webhook", "url": f"{url}healthz"}}
    start()
    session = f"{url}session"
    for body in ("", "[]", '{"token": 1}', '{"token": "\\ud800"}', f'{{"name": "a\\nb", "token": "{OPERATOR}"}}'):
        assert api.post(session, content=body).status_code == 400
    assert api.post(session, json={"token": OPERATOR}, headers={"Origin": "http://other.example"}).status_code == 403
    for wrong in (api.post(session, json={"token": "a guess"}), api.get("site", auth=("kim", "a guess"))):
        assert (wrong.status_code, wrong.elapsed.total_seconds() >= wrong_tries.STEP) == (401, True)
    cookie = api.post(session, json={"name": " Zoë ", "token": OPERATOR}).headers["Set-Cookie"]
    assert all(word in cookie for word in ("HttpOnly", "SameSite=Lax", "Max-Age"))
    key, stored = cookie.split(";")[0].split("=")[1], (daemon.state_dir / "sessions.json").read_text()
    assert key not in stored
    assert OPERATOR not in cookie + stored
    assert api.post("outputs/nobody/test").status_code == 404
    assert api.post("outputs/pager/test", headers={"Authorization": f"Bearer {VIEWER}"}).status_code == 403

    daemon.kill()
    site["read_only"] = True
    (folder := tmp_path / "other").mkdir()
    listen = f"{HOST}:{free_port()}"
    with Daemon(folder, broker, site="other", http={"listen": listen, "token": OPERATOR}) as other:
        other.launch()
        start()
        other.wait_for(lambda: answers(api, f"http://{listen}/healthz"), "the other site")
        assert api.get(f"http://{listen}/api/site").status_code == 401
        api.post(f"http://{listen}/session", json={"name": "Sam", "token": OPERATOR})
        assert [api.get(each).json()["user"] for each in ("site", f"http://{listen}/api/site")] == ["Zoë", "Sam"]
    assert api.post("outputs/pager/test").status_code == 403

    # Wrong tries fill every connection, and a right token still gets in.
    with ExitStack() as stack:
        for guess in range(MAX_CONNECTIONS):
            waiting = stack.enter_context(socket.create_connection((HOST, api.base_url.port), 10))
            waiting.sendall(f"GET /api/site HTTP/1.0\r\nAuthorization: Bearer {guess}\r\n\r\n".encode())
        right = httpx.get(f"{url}api/site", auth=("kim", OPERATOR), trust_env=False)
        assert right.status_code == 200

    api.delete(session)
    assert api.get("site", headers={"Cookie": cookie.split(";")[0]}).status_code == 401
    assert OPERATOR not in daemon.output


def answers(client, address):
    try:
        return client.get(address).is_success
    except httpx.TransportError:
        return False


def test_only_different_wrong_tokens_lengthen_the_wait(monkeypatch):
    tries = wrong_tries.WrongTries()
    assert [tries.delay(token) for token in (b"old", b"old", b"a", b"b")] == [0.25, 0.25, 0.5, 0.75]
    assert max(tries.delay(bytes([guess])) for guess in range(100)) == 2
    later = wrong_tries.time.monotonic() + wrong_tries.FORGET_AFTER + 1
    monkeypatch.setattr(wrong_tries.time, "monotonic", lambda: later)
    assert tries.delay(b"c") == 0.25
