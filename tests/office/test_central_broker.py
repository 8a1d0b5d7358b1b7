"""The shipped central broker, its ACL and the bridge file, with real Mosquittos, daemons and the office."""

import subprocess
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest
import trustme

from tests.journal.relay import Relay
from tests.office.parts import SimulatedChips
from tests.support import HOST, ROOT, Broker, Watcher, free_port, wait_for

pytestmark = pytest.mark.mosquitto

BRIDGE, ACL = ROOT / "config/mosquitto-bridge.conf", ROOT / "config/mosquitto-central.acl"
RELEASED_BRIDGE, RELEASED_ACL = (Path(__file__).with_name(name) for name in ("released-bridge.conf", "released.acl"))
PASSWORD = "change-me"


class Central(Broker):
    """With the shipped config. The sites' listener is `tls_port`."""

    def __init__(self, folder):
        self.folder, self.tls_port = folder, free_port()
        text = (ROOT / "config/mosquitto-central.conf").read_text().replace("/etc/mosquitto/headend", str(folder))
        text = text.replace("listener 1883 127.0.0.1", "").replace("listener 8883", f"listener {self.tls_port} {HOST}")
        super().__init__(folder, f"persistence_location {folder}/", *text.splitlines())
        certificate = (authority := trustme.CA()).issue_cert(HOST)
        authority.cert_pem.write_to_path(folder / "ca.crt")
        certificate.cert_chain_pems[0].write_to_path(folder / "fullchain.pem")
        certificate.private_key_pem.write_to_path(folder / "privkey.pem")
        (folder / "central.acl").write_text(f"{ACL.read_text()}\nuser everything\ntopic readwrite #\n")
        users = "office", "operator", "everything", "headend", "depot", "harbour"
        (folder / "passwd").write_text("".join(f"{user}:{PASSWORD}\n" for user in users))
        subprocess.run(["mosquitto_passwd", "-U", folder / "passwd"], check=True, capture_output=True)


def login(user):
    return {"username": user, "password": PASSWORD}


def logged_in(watcher, user):
    watcher.client.username_pw_set(user, PASSWORD)
    return watcher


@pytest.fixture
def broker(tmp_path):
    with Central(tmp_path / "central") as central:
        yield central


@pytest.fixture
def office(office):
    office.config["mqtt"] |= login("office")
    return office


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def shared_site(tmp_path, broker, stack):
    def start(name, user):
        mqtt = {"port": broker.tls_port, "tls": True, "ca_file": broker.folder / "ca.crt", **login(user)}
        site = SimulatedChips(tmp_path, broker, name, mqtt=mqtt, homeassistant={"enabled": False}, onvif={})
        logged_in(site.watcher, "operator")
        return stack.enter_context(site).start()

    return start


@pytest.fixture
def bridged_site(tmp_path, broker, stack):
    """The site "depot", whose own broker has the released ACL. Its `line` has a relay for each connection."""

    def start(text):
        text = text.replace("/etc/ssl/certs/ca-certificates.crt", str(broker.folder / "ca.crt"))
        text, line = text.replace("restart_timeout 2 30", "restart_timeout 1"), []
        while "central.example:8883" in text:
            line.append(stack.enter_context(Relay(SimpleNamespace(port=broker.tls_port))))
            text = text.replace("central.example:8883", f"{HOST}:{line[-1].port}", 1)
        access = f"password_file {broker.folder}/passwd", f"acl_file {RELEASED_ACL}"
        folder = tmp_path / "depot"
        own = stack.enter_context(Broker(folder, f"persistence_location {folder}/", *access, *text.splitlines()))
        site = SimulatedChips(tmp_path, own, "depot", mqtt=login("headend"))
        site.broker, site.line = own, line
        logged_in(site.watcher, "operator")
        return stack.enter_context(site).start()

    return start


def wait_history(office, site):
    name, own = site.config["site"], site.json("history")
    wait_for(lambda: office.get(f"/api/sites/{name}/events") == own, "the history", seen=lambda: own)
    office.wait_site(name, history="current", old_bridge=False, refused=0)


def acknowledge(office, site):
    path = f"/api/sites/{site.config['site']}/devices/gate/do/acknowledge"
    wait_for(lambda: office.post(path, by="kim").get("status") == "ok", "the acknowledgement")
    site.watcher.wait_state("gate", acknowledged={"by": "kim"})


def assert_no_alarm(site):
    assert [each for each in site.json("history") if each["event_type"] == "error"] == []
    assert [each for each in site.logs if each["level"] != "info" and "seq" not in each] == []


def test_a_site_on_the_shared_broker_gives_its_history_takes_commands_and_can_be_forgotten(office, broker, shared_site):
    (harbour := shared_site("harbour", "harbour")).cut("gate")
    office.start()
    acknowledge(office, harbour)
    assert office.post("/api/sites/harbour/do/maintenance", **{"for": "1 h"})["status"] == "ok"
    assert office.post("/api/sites/harbour/do/end_maintenance")["status"] == "ok"
    wait_history(office, harbour)
    assert_no_alarm(harbour)

    assert harbour.stop() == 0
    forgotten = office.run("forget", "harbour")
    assert (forgotten.returncode, forgotten.stderr) == (0, "")
    with logged_in(Watcher(broker, "harbour"), "everything") as watcher:
        watcher.publish("last", "word")
        watcher.wait_latest("last", "word")
        assert [each.topic for each in watcher.messages] == ["last"]


def test_a_shared_site_under_the_released_acl_gives_its_history_and_raises_no_alarm(office, broker, shared_site):
    offices = ACL.read_text().partition("\nuser office\n")[2].partition("\n\n")[0]
    (broker.folder / "central.acl").write_text(f"{RELEASED_ACL.read_text()}\nuser office\n{offices}\n")
    broker.restart()
    (depot := shared_site("depot", "headend")).cut("gate")
    office.start()
    wait_history(office, depot)
    assert_no_alarm(depot)


def test_a_site_reaches_only_its_own_reports_and_the_office_only_its_three_commands(broker, stack):
    reports = ["status", "summary", "event", "history", "bridge", "device/gate/state", "device/gate/event"]
    actions = ["do/acknowledge", "device/gate/do/maintenance"]
    others = ["do/simulate", "device/gate/set", "device/gate/set/mode", "device/gate/do/reequalize"]
    paths = [*reports, "history_request", *actions, *others]
    topics = [f"/headend/{site}/{path}" for site in ("depot", "harbour") for path in paths]
    users = {
        user: stack.enter_context(logged_in(Watcher(broker, "none", only=["/#"]), user))
        for user in ("depot", "office", "everything")
    }
    for user, watcher in users.items():
        for topic in (*topics, "/homeassistant/device/harbour/config"):
            watcher.publish(topic, user).wait_for_publish(10)
    users["everything"].publish("/headend/depot/info", "last")
    for watcher in users.values():
        watcher.wait_latest("/headend/depot/info", "last")

    def written_by(user):
        return {each.topic for each in users["everything"].messages if each.value == user}

    assert written_by("depot") == {f"/headend/depot/{path}" for path in reports}
    assert {each.topic.split("/")[2] for each in users["depot"].messages} == {"depot"}
    assert {topic.split("/", 3)[3] for topic in written_by("office")} == {*reports, "history_request", *actions}


@pytest.mark.slow
def test_a_cut_line_is_a_silent_site_and_loses_no_history_even_if_the_bridge_loses_its_queue(
    office, pager, bridged_site
):
    office.start()
    (depot := bridged_site(BRIDGE.read_text())).cut("gate")
    pager.wait_taken(1)
    acknowledge(office, depot)
    wait_history(office, depot)
    for relay in depot.line:
        relay.mode = "down"
    office.wait_site("depot", status="cut_off")
    assert pager.wait_taken(2)[1]["reason"] == "site_silent"
    depot.cut("yard")
    depot.mend("yard")
    assert_no_alarm(depot)
    depot.broker.kill()
    for relay in depot.line:
        relay.mode = "up"
    depot.broker.start()
    wait_history(office, depot)
    wait_for(
        lambda: ("clear", "site_silent") in [(each["event_type"], each["reason"]) for each in pager.taken], "its end"
    )


def test_a_site_that_is_read_only_from_the_centre_gives_its_history(office, bridged_site):
    (depot := bridged_site(BRIDGE.read_text().partition("connection depot-commands")[0])).cut("gate")
    office.start()
    wait_history(office, depot)


@pytest.mark.slow
def test_a_site_with_the_released_bridge_file_is_marked_and_still_watched(office, pager, bridged_site):
    office.start()
    (depot := bridged_site(RELEASED_BRIDGE.read_text())).cut("gate")
    office.wait_site("depot", status="online", down=1, old_bridge=True, history="live_only")
    assert pager.wait_taken(1)[0]["device"] == "gate"
    acknowledge(office, depot)
    assert_no_alarm(depot)
    depot.kill()
    assert pager.wait_taken(2)[1]["reason"] == "site_silent"
