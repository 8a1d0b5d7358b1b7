"""The JSON API, held against what MQTT says."""

import json
import signal
import socket
from contextlib import ExitStack

import httpx
import pytest

from headend.config import load_config
from headend.support.errors import ConfigError
from tests.dashboard.conftest import NAME
from tests.support import HOST, Process, free_port, headend, wait_for


def messages(response):
    """A stream's (name, data) pairs."""
    lines = response.iter_lines()
    for line in lines:
        if line.startswith("event: "):
            yield line.removeprefix("event: "), json.loads(next(lines).removeprefix("data: "))


def test_devices_events_and_history_tell_of_a_cut(start, api, watcher):
    start()
    watcher.do("gate", "simulate", fault="cut")
    loss = watcher.wait_event("gate", "loss")
    watcher.wait_state("gate", up=0)

    devices = api.get("devices").json()
    listed = watcher.latest("devices")
    assert [{key: each[key] for key in listed[0]} for each in devices] == listed
    assert (devices[0]["availability"], devices[0]["state"]) == ("online", watcher.state("gate"))
    assert devices[0]["troubles"]["no_signal"].startswith(f"{NAME} lost its video signal")

    events = watcher.events()
    for query, expected in {
        "after=0": events,
        "after=1&limit=2": events[1:3],
        "limit=2": events[-2:],
        f"after={loss['seq']}": [],
        f"after={2**63 - 1}&device=gate": [],
        "device=gate": watcher.events("gate"),
        "device=gate&limit=1": [loss],
        "device=gate&limit=1&after=0": watcher.events("gate")[:1],
        "device=gate&device=yard": [event for event in events if event["device"] in ("gate", "yard")],
    }.items():
        assert api.get(f"events?{query}").json() == expected, query

    history = api.get("devices/gate/history").json()
    assert [stretch["state"] for stretch in history["timeline"]] == ["unknown", "up", "down"]
    assert (history["timeline"][0]["from"], history["report"]["outages"]) == (history["since"], 1)
    assert api.get("devices/kvm/history").json()["report"] is None
    worst, *others = api.get("report").json()
    assert (worst["device"], {each["device"] for each in others}) == ("gate", {"yard", "lobby"})

    for path, status, words in (
        ("events?after=x", 400, "after must be a whole number"),
        ("events?after=-1", 400, "after must be a whole number"),
        (f"events?after={2**63}", 400, "after must be a whole number"),
        ("events?after=1&after=2", 400, "after is given twice"),
        ("events?limit=0", 400, "limit must be a whole number from 1 to 1000"),
        ("events?limit=1001", 400, "limit must be a whole number from 1 to 1000"),
        ("events?type=lost", 400, "Did you mean loss?"),
        ("events?since=soon", 400, "since must be a time ago"),
        ("events?select=all&device=gate", 400, "Keep one"),
        ("devices?select=floor=1", 400, "No device has the label 'floor'"),
        ("report?select=", 400, "is no selector"),
        ("events?devcie=gate", 400, "not 'devcie'"),
        ("events?device=gaet", 400, "There is no device 'gaet'"),
        ("report?since=soon", 400, "since must be a time ago"),
        ("devices/gate/history?since=1h&until=2h", 400, "before until"),
        ("devices/gaet", 404, "Did you mean"),
    ):
        response = api.get(path)
        assert (response.status_code, words in response.json()["error"]) == (status, True), path


def test_commands_have_the_results_and_limits_of_mqtt(start, site, daemon, api, watcher):
    start()
    assert api.post("devices/gate/set/noise_filter", content="Max").json()["data"] == {"noise_filter": "max"}
    watcher.wait_event("gate", "change", reason="settings", by="http")

    for device, path, payload, status in (
        ("gate", "set", '{"mode": "manual", "manual_length_ft": 1000, "transaction": "a1"}', 200),
        ("gate", "set", '{"mode": "sideways", "transaction": 2}', 422),
        ("gate", "set", "{", 422),
        ("gate", "set/mode", "x" * 100_000, 413),
        ("gate", "do/dance", "", 422),
        ("lobby", "do/mdio_write", '{"register": 0, "value": 0}', 422),
        ("gaet", "do/reequalize", "", 404),
    ):
        response = api.post(f"devices/{device}/{path}", content=payload)
        assert (response.status_code, response.json()) == (status, watcher.command(device, path, payload))

    for _ in range(2):  # a second swap would put the pair back
        assert api.post("devices/yard/do/simulate", json={"fault": "swap_pair", "transaction": "once"}).is_success
    watcher.set("yard", noise_filter="min")
    watcher.wait_state("yard", polarity="inverted", settings={"noise_filter": "min"})

    assert api.get("devices/yard/do/reequalize").status_code == 405
    for foreign in ({"Origin": "http://other.example"}, {"Origin": "null"}, {"Sec-Fetch-Site": "cross-site"}):
        assert api.post("devices/yard/set/noise_filter", content="max", headers=foreign).status_code == 403
    site["read_only"] = True
    daemon.write_config()
    daemon.signal(signal.SIGHUP)
    wait_for(lambda: api.get("site").json()["read_only"], "the reload")
    refused = api.post("devices/yard/set/noise_filter", content="max")
    assert (refused.status_code, "read_only" in refused.json()["error"]) == (403, True)
    assert api.get("devices/yard").json()["state"]["settings"]["noise_filter"] == "min"


def test_streams_beat_carry_changes_and_leave_room_for_others(start, daemon, api, url, watcher):
    start()
    with api.stream("GET", "stream") as response:
        news = messages(response)
        assert [next(news)[0], next(news)[0]] == ["site", "devices"]
        beats = (data["time"] for name, data in news if name == "site")
        assert next(beats) < next(beats)
        watcher.do("yard", "simulate", fault="cut")
        states = (state for name, data in news if name == "states" for state in data)
        assert next(state for state in states if state["state"]["up"] == 0)["id"] == "yard"

        with ExitStack() as others:
            statuses = [others.enter_context(api.stream("GET", "stream")).status_code for _ in range(64)]
            assert statuses == [200] * 63 + [503]
            assert api.get(f"{url}healthz").status_code == 200
        wait_for(lambda: api.head("stream").is_success, "room for a stream")
        assert daemon.stop() == 0
    assert "Traceback" not in daemon.output


def test_the_demo_prints_where_its_dashboard_is(tmp_path, api):
    taken = free_port()
    command = headend("demo", "--port", free_port(), "--http-port", taken)
    with socket.create_server((HOST, taken)), Process(command, tmp_path / "demo.log").launch() as demo:
        demo.wait_output("headend set gate mode=")
        address = next(word for word in demo.output.split() if word.startswith(f"http://{HOST}:"))
        assert address != f"http://{HOST}:{taken}/"
        assert "<title>headend</title>" in api.get(address).text
        assert api.get(f"{address}api/site").json()["site"] == "demo"


def test_a_rack_is_selected_acknowledged_and_put_under_maintenance_by_a_named_user(start, site, api, watcher):
    site["incidents"] = {"min_devices": 2, "within": 0.1}
    start()
    assert [each["id"] for each in api.get("devices?select=bus=rack&_=1").json()] == ["gate", "yard", "kvm"]
    assert {each["device"] for each in api.get("report?select=bus=rack").json()} == {"gate", "yard"}
    for device in ("gate", "yard"):
        watcher.do(device, "simulate", fault="cut")
    (incident,) = wait_for(lambda: api.get("incidents").json(), "the incident")
    assert (incident["subject"], incident["devices"]) == ("bus=rack", ["gate", "yard"])

    api.auth = ("Jörg", "")
    assert api.post("do/acknowledge", json={"select": "bus=rack", "by": "dashboard"}).is_success
    assert api.get("incidents").json()[0]["acknowledged"]["by"] == "Jörg"
    assert api.post("devices/lobby/do/maintenance", json={"for": "1 h"}).json()["data"]["maintenance"]["by"] == "Jörg"
    assert api.post("devices/gate/set/noise_filter", content="max").is_success
    watcher.wait_event("gate", "change", reason="settings", by="Jörg via http")
    for path, payload, user, words in (
        ("do/acknowledge", {}, "kim", "Say which devices"),
        ("do/acknowledge", {"select": "bus=rak"}, "kim", "Did you mean rack?"),
        ("do/reequalize", {"select": "all"}, "kim", "The site's actions are"),
        ("do/end_maintenance", {"select": "all"}, "k" * 65, "user name must be one line"),
    ):
        response = api.post(path, json=payload, auth=(user, ""))
        assert (response.status_code, words in response.json()["error"]) == (422, True), words


def test_events_are_filtered_and_paged_across_a_restart(start, daemon, api, watcher):
    def cut_and_restore(device):
        for fault, up in (("cut", 0), ("restore", 1)):
            watcher.do(device, "simulate", fault=fault)
            watcher.wait_state(device, up=up)

    start()
    cut_and_restore("gate")
    cut_and_restore("lobby")
    daemon.stop()
    daemon.start(watcher)
    wait_for(lambda: api.get("devices/yard").json()["state"]["up"], "the lock")
    cut_and_restore("yard")
    events = api.get("events?after=0").json()
    gate, lobby, yard = (event for event in events if event["event_type"] == "loss")
    for query, expected in {
        "type=loss": [gate, lobby, yard],
        "type=loss&select=bus=rack": [gate, yard],
        "type=loss&limit=2": [lobby, yard],
        f"type=loss&limit=1&before={lobby['seq']}": [gate],
        f"type=loss&limit=1&after={gate['seq']}": [lobby],
        f"type=loss&since={lobby['time']}": [lobby, yard],
        f"type=loss&until={yard['time']}": [gate, lobby],
        "type=loss&type=lock&after=1&before=4": events[1:3],
        "after=1&before=4": events[1:3],
    }.items():
        assert api.get(f"events?{query}").json() == expected, query


def test_a_viewer_sees_everything_and_changes_nothing(start, site, daemon, api, url, viewer, watcher):
    start()
    api.headers["Authorization"] = f"Bearer {viewer.read_text()}"
    assert api.get("site").json()["viewer"]
    assert [api.get(path).status_code for path in ("devices", "events", "report", f"{url}metrics")] == [200] * 4
    for path in ("devices/gate/set/noise_filter", "devices/gate/do/acknowledge", "do/maintenance"):
        response = api.post(path, content="max")
        assert (response.status_code, "viewer" in response.json()["error"]) == (403, True)
    assert api.post("devices/gate/set/noise_filter", content="min", auth=("kim", site["http"]["token"])).is_success

    with api.stream("GET", "stream") as response, pytest.raises(httpx.TransportError):
        news = messages(response)
        assert next(news)[1]["viewer"]
        viewer.write_text("another")
        daemon.signal(signal.SIGHUP)
        wait_for(lambda: not next(news), "the end of the stream")
    assert api.get("site").status_code == 401
    assert api.get("site", auth=("wall", "another")).json()["viewer"]


@pytest.mark.parametrize(("token", "words"), [(None, "needs token_file too"), ("for-the-wall", "one of its own")])
def test_a_viewer_token_that_would_protect_nothing_is_refused(site, daemon, viewer, token, words):
    site["http"] = {"viewer_token_file": str(viewer)} | ({"token": token} if token else {})
    daemon.write_config()
    with pytest.raises(ConfigError, match=rf"viewer_token_file.*{words}"):
        load_config(daemon.config_path)
