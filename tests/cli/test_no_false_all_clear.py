"""What the client commands must not get wrong: which camera is meant, and whether all is well."""

import json
import subprocess

import pytest

from headend.support.values import find_id
from tests.monitoring.test_nagios import UP, retain_site
from tests.support import Process, Watcher, free_port, headend, run_headend


@pytest.mark.parametrize(
    ("typed", "found"),
    [("CAM11_2", "cam11-2"), ("cam11 2", "cam11-2"), ("a_b", "a_b"), ("A-B", None)]
    + [(typed, None) for typed in ("cam1-12", "cam112", "cam11--2", "cam11-2-")],
)
def test_case_and_separators_may_be_swapped_but_not_moved(typed, found):
    assert find_id(typed, ["cam11-2", "a_b", "a-b"]) == found


def test_a_near_miss_is_only_suggested(broker, watcher):
    retain_site(watcher, {"cam11-2": {}})
    for words in (("set", "cam1-12", "mode=manual", "-t", "3"), ("nagios", "cam112")):
        done = run_headend(*words, "--port", broker.port, "--site", "depot")
        assert done.returncode
        assert "Did you mean cam11-2?" in done.stdout + done.stderr
    assert watcher.on("device/cam11-2/set") == []


def test_one_device_does_not_stand_for_the_site(broker, watcher):
    retain_site(watcher, {"gate": {}, "yard": {"up": 0, "reason": "no_signal"}})
    shown = run_headend("status", "gate", "--port", broker.port).stdout
    assert shown.startswith("Site depot: 1 up, 1 down, 0 unknown\n")
    assert "yard" not in shown


def test_nagios_takes_the_options_of_every_plug_in(broker, watcher):
    retain_site(watcher, {"gate": {}, "yard": {"up": 0}})
    done = run_headend("nagios", "-vv", "--port", broker.port, "--site", "depot")
    _, *details = done.stdout.splitlines()
    assert (done.returncode, details) == (2, [f"CRITICAL: yard is down (since {UP['since']})", "OK: gate is up"])
    assert run_headend("nagios", "-V").stdout == run_headend("--version").stdout


@pytest.mark.parametrize(("seen", "code"), [("", 2), ("1", 2), ("0", 0), ("unknown", 0)])
def test_a_bridge_that_is_down_counts_only_at_the_centre(broker, watcher, seen, code):
    watcher.publish("bridge", "0", retain=True)
    watcher.publish("bridge_seen", seen, retain=True)
    retain_site(watcher, {"gate": {}})
    assert run_headend("nagios", "--port", broker.port, "--site", "depot").returncode == code


def test_watch_says_what_changed_while_it_was_away(broker, watcher, tmp_path):
    retain_site(watcher, {"gate": {}, "yard": {}, "dock": {}, "roof": {}})
    with Process(headend("watch", "--json", "--port", broker.port), tmp_path / "watch.log").launch() as client:
        client.wait_output("Watching")
        event = {"time": UP["since"], "device": "dock", "event_type": "loss", "message": "It is lost"}
        for seq in (1, 100_002):
            watcher.publish("device/dock/event", {**event, "id": f"event {seq}", "seq": seq})
        client.wait_output("event 100002")
        assert "numbering has jumped" in client.output

        with client.frozen():
            broker.kill()
            broker.start()
            with Watcher(broker) as again:
                later = {"since": "2026-01-02T00:00:00.000Z"}
                retain_site(again, {"gate": {"up": 0}, "yard": {}, "dock": {"up": 0, **later}, "roof": later})
        client.wait_output("Now roof is up")
        lines = [json.loads(line) for line in client.output.splitlines()[1:]]
        changed = [(each["device"], each["reason"], each["state"]["up"]) for each in lines if "state" in each]
        assert changed == [("gate", "missed", 0), ("roof", "missed", 1)]

        with Watcher(broker) as again:
            again.publish("bridge", "0", retain=True).wait_for_publish()
        client.wait_output("its bridge to this broker is down")


def test_the_demo_ends_with_its_reader():
    command = headend("demo", "--port", free_port(), "--http-port", free_port())
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as demo:
        try:
            demo.stdout.readline()
            demo.stdout.close()
            assert (demo.wait(20), demo.stderr.read()) == (0, b"")
        finally:
            demo.kill()
