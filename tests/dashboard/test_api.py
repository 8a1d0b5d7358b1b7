"""The JSON API, held against what MQTT says."""

import json
import signal
import socket
from contextlib import ExitStack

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
    assert [{key: each[key] for key in ("id", "name", "model", "kind")} for each in devices] == watcher.latest(
        "devices"
    )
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
