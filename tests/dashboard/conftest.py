"""A simulated site with an HTTP port, and one browser for all the tests here."""

import shutil

import httpx
import pytest

from tests.support import HOST, free_port
from tests.support.rack import QUICK
from tests.support.waiting import TIMEOUT

NAME = '<img src=x onerror="alert(1)"> Tür & Co'
OFFLINE = [
    *("--disable-gpu", "--disable-quic", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--no-proxy-server", f"--host-resolver-rules=MAP *.example {HOST}"),
]
# The address bar's pop-ups cost a second for each page. This replaces Playwright's list, so the rest repeats
# what matters of it.
UNUSED_FEATURES = [
    *("WebUIOmniboxPopup", "WebUIOmniboxAimPopup"),
    *("AimEnabled", "HttpsUpgrades", "MediaRouter", "NetworkTimeServiceQuerying", "OptimizationHints"),
    *("PaintHolding", "PreconnectToSearch"),
]
# The sign-in page offers a Basic challenge to a browser that a program drives. This makes it a person's.
NOT_DRIVEN = "Object.defineProperty(navigator, 'webdriver', { value: false, configurable: true })"


def sign_in(page, token):
    page.get_by_label("Your name").fill("Kim")
    page.get_by_label("Token").fill(token)
    page.get_by_role("button", name="Sign in").click()


@pytest.fixture
def site(daemon):
    """The config of a daemon that has not started yet."""
    daemon.config["http"] = {"listen": f"{HOST}:{free_port()}"}
    daemon.config["buses"] = {"rack": {"type": "spi", "backend": "sim"}, "modems": {"type": "i2c", "backend": "sim"}}
    daemon.config["devices"] = {
        "gate": {"name": NAME, "model": "ISL59605", "bus": "rack", "select": 17, **QUICK},
        "yard": {"name": "Yard", "model": "ISL59605", "bus": "rack", "select": 19, **QUICK},
        "lobby": {"name": "Lobby", "model": "TW3801", "bus": "modems", "address": 0x1C, **QUICK},
        "kvm": {"name": "KVM", "model": "EL9115", "bus": "rack", "select": 18},
    }
    return daemon.config


@pytest.fixture
def viewer(site, tmp_path):
    """The file of the viewer's token, on a site that asks for a login."""
    (file := tmp_path / "viewer_token").write_text("for-the-wall")
    site["http"] |= {"token": "for-the-operator", "viewer_token_file": str(file)}
    return file


@pytest.fixture
def url(site):
    return f"http://{site['http']['listen']}/"


@pytest.fixture
def api(url):
    with httpx.Client(base_url=f"{url}api/", timeout=TIMEOUT, trust_env=False) as client:
        yield client


@pytest.fixture
def start(site, daemon, watcher):
    """Call it to start the daemon, and to wait until every link is up."""

    def start():
        daemon.start(watcher)
        in_service = [each for each in site["devices"].values() if each.get("in_service", True)]
        watcher.wait_latest("summary", {"up": len(in_service) - 1})

    return start


@pytest.fixture(scope="package")
def browser():
    """It ends with this folder's tests: Playwright's event loop would be in the way of async ones."""
    playwright = pytest.importorskip("playwright.sync_api", reason="needs Playwright, from the `test` extra")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs `apt install chromium`")
    playwright.expect.set_options(timeout=TIMEOUT * 1000)
    with playwright.sync_playwright() as driver:
        arguments = [*OFFLINE, f"--disable-features={','.join(UNUSED_FEATURES)}"]
        yield driver.chromium.launch(executable_path=chromium, args=arguments)


@pytest.fixture
def expect(browser):
    from playwright.sync_api import expect

    return expect


@pytest.fixture
def page(browser, url):
    """The test fails on a script error, a breach of the content security policy, or a request to anywhere else."""
    problems = []
    with browser.new_context(base_url=url, locale="en-GB") as context:
        page = context.new_page()
        page.on("pageerror", problems.append)
        page.on("console", lambda message: "Content Security Policy" in message.text and problems.append(message.text))
        page.on("request", lambda request: request.url.startswith(url) or problems.append(request.url))
        yield page
    assert problems == []
