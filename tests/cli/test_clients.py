"""`status`, `watch`, `set` and `do` as processes, against the daemon on the rig."""

import json
import os
import signal
import subprocess
from contextlib import ExitStack

import pytest

from tests.rig import LOCKED, NO_SIGNAL
from tests.support import Process, Watcher, headend, run_headend

ENV = {key: value for key, value in os.environ.items() if key not in ("PYTHONUNBUFFERED", "SUDO_USER")}
ENV["LOGNAME"] = "installer"


@pytest.fixture
def cli(broker):
    return lambda *words: run_headend(*words, "--port", broker.port, env=ENV)


@pytest.fixture
def launch(broker, tmp_path):
    def launch(*words):
        log = tmp_path / f"client-{len(list(tmp_path.glob('client-*')))}.log"
        return stack.enter_context(Process(headend(*words, "--port", broker.port), log, ENV)).launch()

    with ExitStack() as stack:
        yield launch


def commands(watcher):
    return [each for each in watcher.messages if {"set", "do"} & set(each.topic.split("/"))]


def test_status_puts_faults_first_and_never_shows_a_dead_daemons_state(rack, start, daemon, watcher, cli):
    rack.equalizer("apron", name="Apron\N{NO-BREAK SPACE}west")
    gate, lobby = rack.equalizer("gate", name="North gate"), rack.modem("lobby")
    start()
    gate.reg[0x01], lobby.powered = NO_SIGNAL, 0
    state = watcher.wait_state("gate", up=0)
    watcher.wait_state("lobby", alarms=["unreachable"])

    shown = cli("status")
    summary, _, _, down, dead, fine = shown.stdout.splitlines()
    assert (shown.returncode, summary) == (0, "Site depot: 1 up, 1 down, 1 unknown")
    assert all(part in down for part in ("North gate", " down ", state["since"][13:19], "Lost its video signal"))
    assert all(part in dead for part in ("lobby", " unknown ", "does not answer"))
    assert " up " in fine
    assert (" chip fault " in dead, "cable" in dead) == (True, False)
    assert "\x1b" not in shown.stdout
    [device] = json.loads(cli("status", "GATE", "--json", "--config", daemon.config_path).stdout)["devices"]
    assert (device["id"], device["state"]) == ("gate", state)
    assert "Did you mean gate?" in cli("status", "gtae").stderr

    daemon.kill()
    watcher.wait_status("offline")
    shown = cli("status")
    assert (shown.returncode, shown.stdout.count(" unknown ")) == (1, 3)
    assert "offline" in shown.stderr
    refused = cli("set", "gate", "noise_filter=max")
    assert (refused.returncode, commands(watcher)) == (1, [])
    assert "offline" in refused.stderr


def test_among_several_sites_none_is_guessed_and_a_stale_one_is_doubted(rack, start, watcher, cli):
    assert "has no site" in cli("status").stderr
    rack.equalizer("gate")
    start()
    for topic in ("devices", "device/gate/state", "status"):
        watcher.publish(f"/headend/annex/{topic}", watcher.latest(topic), retain=True)
    old = {"up": 1, "down": 0, "unknown": 0, "alarms": [], "time": "2020-01-01T00:00:00.000Z"}
    watcher.publish("/headend/annex/summary", old, retain=True).wait_for_publish()

    refused = cli("do", "gate", "reequalize")
    assert (refused.returncode, commands(watcher)) == (1, [])
    assert "annex, depot" in refused.stderr
    shown = cli("status", "--all-sites", "--json")
    annex, depot = json.loads(shown.stdout)
    assert (shown.returncode, annex["status"], annex["devices"][0]["state"]) == (1, "unknown", None)
    assert (depot["status"], depot["devices"][0]["state"]["up"]) == ("online", 1)


def test_a_modem_without_ethernet_does_not_send_the_installer_to_the_coax(rack, start, watcher, cli):
    lobby = rack.modem("lobby")
    start()
    lobby.reg[0x44] = 0
    watcher.wait_state("lobby", up=0, alarms=["ethernet_down"])
    assert "Lost its SLOC carrier. Its Ethernet is down, which makes the modem switch" in cli("status").stdout


def test_set_and_do_print_their_result_and_refusals_suggest(rack, start, watcher, cli):
    rack.equalizer("gate")
    start()
    done = cli("set", "gate", "mode=manual", "manual_length_ft=1000", "manual_gain_db=-2")
    assert done.returncode == 0
    assert "manual_length_ft = 1008\nmanual_gain_db = -" in done.stdout
    assert watcher.wait_event("gate", "change", reason="settings")["by"].startswith("installer via ")
    done = cli("do", "gate", "Upstream-Window", "seconds=0.05", "--json")
    assert (done.returncode, json.loads(done.stdout)) == (0, watcher.wait_latest("device/gate/result", {}))
    assert len({each.value["transaction"] for each in commands(watcher)}) == 2
    refused = cli("set", "gate", "noise_fliter=max")
    assert (refused.returncode, refused.stdout) == (1, "")
    assert "Did you mean noise_filter?" in refused.stderr


def test_a_bad_command_is_never_published(rack, start, watcher, launch):
    rack.equalizer("gate")
    start()
    cases = {
        ("set", "gate/set/mode", "mode=manual"): (1, "no device"),
        ("do", "+", "reequalize"): (1, "no device"),
        ("do", "gate", "reequalize/#"): (1, "not the name of an action"),
        ("set", "gate", "mode=" + "x" * 9000): (1, "larger than the limit"),
        ("set", "gate", "mode", "manual"): (2, "KEY=VALUE"),
        ("set", "gate", "mode=manual", "Mode=continuous"): (2, "twice"),
    }
    for client, (code, said) in [(launch(*words), expected) for words, expected in cases.items()]:
        assert (client.wait_exit(), said in client.output) == (code, True), client.output
    assert commands(watcher) == []


def test_only_its_own_result_ends_the_wait(rack, start, daemon, watcher, cli, launch):
    rack.equalizer("gate")
    start()
    with daemon.frozen():
        client = launch("set", "gate", "noise_filter=max")
        watcher.take("device/gate/set")
        for other in ({"status": "error", "transaction": "other"}, {"status": "error"}, "[1"):
            watcher.publish("device/gate/result", other).wait_for_publish()
    assert (client.wait_exit(), client.output) == (0, "noise_filter = max\n")

    daemon.freeze()
    late = cli("do", "gate", "registers", "--timeout", "1.5", "--json")
    assert (late.returncode, json.loads(late.stdout)["status"]) == (3, "unknown")
    client = launch("do", "gate", "reequalize")
    watcher.take("device/gate/do/reequalize")
    daemon.kill()
    assert client.wait_exit() == 3
    assert "went offline" in client.output


def test_watch_shows_each_event_once_through_a_restart_of_the_broker(rack, start, daemon, broker, watcher, launch):
    gate, yard = rack.equalizer("gate"), rack.equalizer("yard")
    start()
    client = launch("watch", "gate", "--json")
    client.wait_output("Watching site depot")

    def story():
        lines = (json.loads(line) for line in client.output.split("\n")[1:-1])
        return [f"{each['event_type']} {each['reason']}" for each in lines]

    yard.reg[0x01] = gate.reg[0x01] = NO_SIGNAL
    loss = watcher.next_event("gate", "loss")
    watcher.next_event("yard", "loss")
    for repeat in (loss, "[1", {"id": 1}):
        watcher.publish("device/gate/event", repeat).wait_for_publish()
    client.wait_output(loss["id"])
    with daemon.frozen():  # so that the client is sure to see no will
        broker.kill()
        client.wait_output("Trying again")
    broker.start()
    client.wait_output("is online")
    gate.reg[0x01] = LOCKED
    client.wait_output('"lock"')
    daemon.stop()
    client.wait_output("is offline")
    client.signal(signal.SIGINT)
    assert client.wait_exit() == 0
    assert story() == ["loss no_signal", "daemon unknown", "daemon online", "lock None", "daemon offline"]


def test_watch_flushes_plain_text_into_a_pipe_owns_up_to_a_gap_and_ends_with_its_reader(broker):
    event = {"time": "2026-12-20T04:45:00.123Z", "device": "gate", "event_type": "loss", "message": "a\x1b[2J\nb"}
    with Watcher(broker) as watcher:
        watcher.publish("status", "offline", retain=True).wait_for_publish()
        command, pipe = headend("watch", "--port", broker.port), subprocess.PIPE
        with subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True, env=ENV) as client:
            try:
                assert "is offline" in client.stdout.readline()
                for seq in (1, 4):
                    watcher.publish("device/gate/event", {**event, "id": str(seq), "seq": seq})
                assert client.stdout.readline().endswith("loss    a [2J b\n")
                assert "Missed 2 " in client.stdout.readline()
                client.stdout.close()
                assert (client.wait(20), client.stderr.read()) == (0, "Watching site depot. Ctrl-C ends it.\n")
            finally:
                client.kill()
