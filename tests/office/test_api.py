"""The office's HTTP API, from outside."""

import json

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support import wait_for

TOKEN, VIEWER = "the-operator's-token", "the-viewer's-token"


def client(office, **options):
    return httpx.Client(base_url=office.url, timeout=30, trust_env=False, **options)


def strict(response):
    """As a browser reads JSON."""
    return json.loads(response.raise_for_status().text, parse_constant=pytest.fail)


def metrics(http):
    families = text_string_to_metric_families(http.get("/metrics").raise_for_status().text)
    return {
        (each.name.removeprefix("headend_office_"), *each.labels.values()): each.value
        for f in families
        for each in f.samples
    }


def test_commands_reach_a_real_site_in_the_name_of_the_login(office, real_site, tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    (tmp_path / "viewer").write_text(VIEWER)
    office.config["http"] |= {"token_file": tmp_path / "token", "viewer_token_file": tmp_path / "viewer"}
    office.launch()
    depot = real_site("depot").start()
    depot.cut("gate")
    office.wait_for(lambda: "Connected to the MQTT broker" in office.output, "the office")
    with client(office, auth=("Kim", TOKEN)) as http, client(office, auth=("Val", VIEWER)) as viewer:

        def details():
            return viewer.get("/api/sites/depot").json()

        wait_for(lambda: details().get("condition") == "down", "the fault")
        (problem,) = details()["problems"]
        assert (problem["device"], problem["reason"], details()["unacknowledged"]) == ("gate", "no_signal", 1)
        assert [(each["id"], each["condition"]) for each in details()["cameras"]] == [("gate", "down"), ("yard", "up")]

        gate = "/api/sites/depot/devices/gate/do"
        assert viewer.post(f"{gate}/acknowledge").status_code == 403
        assert strict(http.post(f"{gate}/acknowledge", json={"note": "On my way", "by": "Else"}))["status"] == "ok"
        given = depot.watcher.wait_for(lambda: depot.watcher.state("gate")["acknowledged"], "the acknowledgement")
        assert (given["by"], given["note"]) == ("Kim", "On my way")
        wait_for(lambda: details()["unacknowledged"] == 0, "the office to know")

        strict(http.post("/api/sites/depot/do/maintenance", json={"for": "2 h"}))
        wait_for(lambda: all(each["maintenance"] for each in details()["cameras"]), "maintenance")
        assert (details()["condition"], details()["maintenance"]["by"]) == ("maintenance", "Kim")

        report = viewer.get("/report?since=today")
        assert (report.status_code, "<bdi>depot</bdi>" in report.text) == (200, True)
        assert viewer.get("/report.css").status_code == 200
        assert [viewer.get(f"/report?{each}").status_code for each in ("by=colour", "since=never")] == [400, 400]

        for path, body, status, cause in (
            ("/api/sites/mall/do/acknowledge", "", 404, "no site 'mall'"),
            ("/api/sites/depot/devices/gat/do/acknowledge", "", 404, "Did you mean"),
            (f"{gate}/acknowledge", " " * 100_000, 413, "larger than"),
            (f"{gate}/acknowledge", "[]", 422, "JSON object"),
            (f"{gate}/maintenance", "{}", 422, "always has an end"),
            (f"{gate}/reset", "", 422, "The office's actions are"),
            ("/api/sites/depot/forget", "", 422, "is online"),
        ):
            answer = http.post(path, content=body)
            assert (answer.status_code, cause in answer.json()["error"].replace('"', "'")) == (status, True), (
                answer.text
            )
        assert {"user": "Val", "viewer": True, "mqtt_connected": True}.items() <= strict(
            viewer.get("/api/office")
        ).items()
        assert [http.get(path, auth=None).status_code for path in ("/healthz", "/api/sites", "/metrics")] == [
            200,
            401,
            401,
        ]


def test_sites_come_worst_first_and_what_is_not_heard_is_unknown(office, stand_in_site, broker):
    sites = {name: stand_in_site(name).start() for name in ("a-well", "b-known", "c-down", "d-dark", "e-gone")}
    many = stand_in_site("f-many", [f"cam{number}" for number in range(6)]).start()
    for device in many.states:
        many.cut(device)
    sites["b-known"].cut("gate")
    sites["b-known"].set_state("gate", 0, acknowledged={"by": "Kim"})
    sites["c-down"].cut("gate")
    sites["d-dark"].stop()
    sites["e-gone"].stop()
    office.start().wait_site("e-gone", condition="silent")
    with client(office) as http:
        rows = strict(http.get("/api/sites"))
        assert [each["site"] for each in rows] == ["d-dark", "e-gone", "f-many", "c-down", "b-known", "a-well"]
        assert (len(rows[2]["problems"]), rows[2]["problem_count"]) == (3, 6)
        camera = strict(http.get("/api/sites/d-dark"))["cameras"][0]
        assert (camera["condition"], camera["up"], camera["last_condition"]) == ("unknown", None, "up")
        assert http.post("/api/sites/d-dark/devices/gate/do/acknowledge").status_code == 422

        strict(http.post("/api/sites/d-dark/do/acknowledge", json={"by": "Kim"}))
        strict(http.post("/api/sites/e-gone/forget"))
        assert [each["site"] for each in office.get("/api/sites")] == [
            "f-many",
            "c-down",
            "d-dark",
            "b-known",
            "a-well",
        ]
        found = metrics(http)
        assert (found["site_silent", "d-dark"], found["site_links", "f-many", "down"], found["sites",]) == (1, 6, 5)

        broker.stop()
        wait_for(lambda: "broker_unreachable" in office.get("/api/office")["alarms"], "the office's alarm")
        assert office.wait_site("a-well", status="stale", condition="unknown", up=None)["silent_since"] is None
        assert ("site_online", "a-well") not in metrics(http)
        assert strict(http.post("/api/office/do/acknowledge", json={"by": "Kim"})) == {"status": "ok", "data": {}}
        assert office.get("/api/office")["acknowledged_alarms"]["broker_unreachable"]["by"] == "Kim"


def test_events_are_paged_and_odd_values_break_nothing(office, stand_in_site):
    office.start()
    odd = stand_in_site("odd").start()
    sent = [odd.event("gate" if number % 2 else "yard", "change", "setting")["id"] for number in range(5)]
    huge, nested = int("9" * 4300), {"toString": [[float("nan")]]}
    odd.publish("info", {"version": "v" * 50_000, "cpu_celsius": float("nan"), "disk_free_mb": huge, "more": nested})
    odd.set_state("gate", 0, acknowledged={"by": "x" * 50_000, "note": nested, "time": float("inf")})
    odd.set_state("yard", 1, condition="splendid")
    odd.publish("incidents", [{"since": "never", "message": "m", "subject": nested, "devices": 7}])
    odd.summary(up=huge, down=huge, alarmed=nested, alarms=["a" * 50_000])
    event = json.dumps({**odd.event(None, "change"), "id": "last", "seq": 7, "size": "HUGE"})
    odd.publish("event", event.replace('"HUGE"', "1e999"), retain=False)
    with client(office) as http:
        wait_for(lambda: metrics(http)["stored_events_total",] == 7, "the events")
        office.wait_site("odd", problem_count=3)
        for _ in ("heard", "not heard"):
            assert len(json.dumps(strict(http.get("/api/sites")))) < 5000
            assert strict(http.get("/api/sites/odd"))["info"]["cpu_celsius"] is None
            assert metrics(http)["sites",] == 1
            odd.stop()
            office.wait_site("odd", status="offline")
        assert strict(http.get("/api/sites/odd/events?limit=1"))[0]["size"] is None

        pages, query = [], "?limit=2&device=gate&device=yard"
        while query:
            answer = http.get(f"/api/sites/odd/events{query}")
            pages.append([each["id"] for each in strict(answer)])
            query = answer.links.get("next", {}).get("url")
        assert pages == [sent[3:], sent[1:3], sent[:1]]
        refused = ("odd/events?limit=0", "odd/events?before=3", "odd/events?device=%00", "none/events", "none")
        assert [http.get(f"/api/sites/{each}").status_code for each in refused] == [400, 400, 400, 404, 404]
