"""The client commands against the retained payloads of daemons of other releases."""

import json

from tests.monitoring.test_nagios import retain_site
from tests.support import run_headend

SINCE = "2026-01-01T00:00:00.000Z"
RELEASED = {
    "link": "locked",
    "up": 1,
    "reason": None,
    "since": SINCE,
    "alarms": [],
    "glitches": 0,
    "settings": {},
    "acknowledged": None,
    "maintenance": None,
}
DOWN = RELEASED | {"link": "no_signal", "up": 0, "reason": "no_carrier"}


def ask(broker, *words):
    return run_headend(*words, "--port", broker.port, "--site", "depot").stdout


def test_a_state_without_a_condition_is_judged_as_the_daemon_would(broker, watcher):
    cases = {
        "a": (
            DOWN | {"alarms": ["ethernet_down", "flapping"]},
            "down",
            "no_carrier ethernet_down flapping",
            "CRITICAL",
        ),
        "b": (DOWN | {"alarms": ["unreachable"]}, "chip_fault", "unreachable", "CRITICAL"),
        "c": (RELEASED | {"alarms": ["rs_errors", "ethernet_speed"]}, "alarm", "ethernet_speed rs_errors", "CRITICAL"),
        "d": (RELEASED | {"alarms": ["overheated"]}, "alarm", "overheated", "WARNING"),
        "e": (RELEASED | {"link": "unknown", "up": None}, "unknown", "", "UNKNOWN"),
        "f": (RELEASED | {"alarms": ["flapping"]}, "at_risk", "flapping", "WARNING"),
        "g": (DOWN | {"maintenance": {"by": "kim", "until": SINCE, "note": None}}, "maintenance", "no_carrier", "OK"),
        "h": (RELEASED, "up", "", "OK"),
    }
    retain_site(watcher, {device: case[0] for device, case in cases.items()})
    site = json.loads(ask(broker, "status", "--json"))
    assert (site["outputs"], site["acknowledged_alarms"]) == (None, None)
    statuses = {line.split()[1]: line.partition(":")[0] for line in ask(broker, "nagios", "-v").splitlines()[1:]}
    assert [
        (each["id"], state["condition"], " ".join(one["reason"] for one in state["problems"]), statuses[each["id"]])
        for each in site["devices"]
        for state in [each["state"]]
    ] == [(device, *case[1:]) for device, case in cases.items()]
    advice = "Its Ethernet is down, which makes the modem switch its coax side off: check that first."
    assert f"Lost its SLOC carrier. {advice} Ethernet down. Flapping." in ask(broker, "status", "a")


def test_a_problem_that_only_the_daemon_knows_is_shown_in_its_words(broker, watcher):
    problem = {"reason": "no_light", "severity": "major", "title": "Dark", "advice": "Check the fibre.", "since": SINCE}
    retain_site(watcher, {"tower": DOWN | {"reason": "no_light", "condition": "down", "problems": [problem]}})
    assert "Dark. Check the fibre." in ask(broker, "status")
    assert ask(broker, "nagios", "tower").startswith("HEADEND CRITICAL - tower is down (Dark) |")


def test_status_shows_the_outputs_and_who_knows_of_a_site_alarm(broker, watcher, monkeypatch):
    monkeypatch.setenv("TZ", "UTC")
    retain_site(watcher, {"gate": {}}, alarms=["disk_low", "output_down/phone"])
    failure = {"time": SINCE, "cause": "connection refused"}
    added = {
        "acknowledged_alarms": {"disk_low": {"by": "kim", "time": SINCE, "note": None}},
        "outputs": {
            "phone": {"backlog": 2, "last_success": None, "last_failure": failure, "failing": True},
            "vms": {"backlog": 0, "last_success": SINCE, "last_failure": None, "failing": False},
        },
    }
    summary = watcher.wait_latest("summary", {"up": 0}) | added
    watcher.publish("summary", summary, retain=True).wait_for_publish()
    assert ask(broker, "status").splitlines()[:3] == [
        "Site depot: 1 up, 0 down, 0 unknown. Site alarms: disk_low (acknowledged by kim), output_down/phone",
        "Output phone: failing, 2 waiting, no success yet, last failure 2026-01-01 00:00:00 (connection refused)",
        "Output vms: 0 waiting, last success 2026-01-01 00:00:00, no failure",
    ]
    assert json.loads(ask(broker, "status", "--json")).items() >= added.items()
    watcher.publish("status", "offline", retain=True).wait_for_publish()
    assert json.loads(ask(broker, "status", "--json")).items() >= dict.fromkeys(added).items()
