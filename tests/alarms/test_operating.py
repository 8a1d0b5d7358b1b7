"""What an operator sees and types when an output fails, and what video systems get, with a real daemon."""

import json
from datetime import datetime

import httpx
import pytest

from tests.monitoring.conftest import Web
from tests.outputs.stand_ins import LineServer
from tests.rig import LOCKED, NO_SIGNAL
from tests.support import HOST, run_headend


@pytest.fixture
def cli(broker):
    def run(*arguments):
        done = run_headend(*arguments, "--port", broker.port)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def test_one_failing_topic_shows_everywhere_and_repeats_nothing(rack, ntfy, stand_in, start, daemon, watcher, cli):
    gate, web, proxy = rack.equalizer("gate"), Web(), stand_in()
    url = f"{ntfy.url('good')} ntfy://{HOST}:{proxy.port}/away"
    daemon.config["outputs"] = {"phone": {"type": "notify", "url": url, "alarm_after": 1}}
    daemon.config |= {"incidents": {"within": 1}, "http": {"listen": f"{HOST}:{web.port}"}}
    start()
    gate.reg[0x01] = NO_SIGNAL
    ntfy.wait_messages("good", 1)
    watcher.wait_latest("summary", {"alarms": ["output_refused/phone"]})

    shown = json.loads(web.get("/api/site").text)["outputs"]["phone"]
    assert shown["backlog"] == web.metric("outbox_depth", outbox="output/phone") == 1
    assert "refused" in shown["last_failure"]["cause"]
    success = datetime.fromisoformat(shown["last_success"]).timestamp()
    assert web.metric("output_last_success_timestamp_seconds", output="phone") == pytest.approx(success, abs=0.01)
    assert web.metric("output_last_failure_timestamp_seconds", output="phone") > success
    cli("ack", "--site-alarms")
    watcher.wait_latest("summary", {"acknowledged_alarms": {"output_refused/phone": {}}})
    status = cli("status")
    assert "output_refused/phone (acknowledged by " in status
    assert "1 waiting, last success" in status and shown["last_failure"]["cause"] in status

    with httpx.Client(trust_env=False, verify=False) as client:
        proxy.answer = lambda request: client.post(ntfy.address, json=request.body).status_code
        proxy.open()
        watcher.wait_latest("summary", {"alarms": []})
    assert [len(ntfy.messages(topic)) for topic in ("good", "away")] == [1, 1]
    assert web.metric("outbox_depth", outbox="output/phone") == 0


def test_video_systems_with_incidents_hear_of_a_dead_rack_and_of_its_end(rack, stand_in, start, daemon, tmp_path):
    (token := tmp_path / "token").write_text("abc")
    token.chmod(0o600)
    chips, zoneminder, nx = (
        [rack.equalizer(f"cam{n}") for n in range(3)],
        stand_in(LineServer).open(),
        stand_in().open(),
    )
    monitors = {"host": HOST, "port": zoneminder.port, "cameras": {f"cam{n}": str(n + 1) for n in range(3)}}
    outputs = {"zm": {"type": "zoneminder", **monitors}, "nx": nx.table(type="nx", token_file=token)}
    daemon.config["outputs"] = {name: {**table, "send": "incidents"} for name, table in outputs.items()}
    daemon.config["incidents"] = {"within": 1}
    start()
    for status, count in ((NO_SIGNAL, 3), (LOCKED, 6)):
        for chip in chips:
            chip.reg[0x01] = status
        zoneminder.wait_taken(count)
    assert [each["caption"] for each in nx.wait_taken(2)] == ["[error] [incident]", "[clear] [incident]"]
    lines = [tuple(each.decode().strip().split("|")[:2]) for each in zoneminder.taken]
    assert sorted(lines) == [(monitor, action) for monitor in "123" for action in ("cancel", "on")]


def test_maintenance_is_planned_as_people_type_it(rack, start, watcher, cli):
    rack.equalizer("gate")
    start()
    assert "planned" in cli("maintenance", "gate", "--from", "tomorrow 7am", "--for", "30m").lower()
    watcher.wait_for(lambda: watcher.state("gate")["planned_maintenance"], "the plan")
    plan = watcher.state("gate")["planned_maintenance"]
    began, ended = (datetime.fromisoformat(plan[key]).astimezone() for key in ("from", "until"))
    assert (f"{began:%H:%M}", f"{ended:%H:%M}", watcher.state("gate")["maintenance"]) == ("07:00", "07:30", None)
