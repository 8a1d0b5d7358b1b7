"""The daemon as an MQTT client, and its logs."""

import json
import os
import pty
import select
import signal
import subprocess

import pytest

from tests.rig import LOCKED, NO_CARRIER, NO_SIGNAL
from tests.support import HOST, Process, Watcher, wait_for, wait_polls


def test_a_late_subscriber_gets_the_state_and_no_old_events(rack, start, broker, watcher):
    gate = rack.equalizer("gate", name="Nörth “gate”")
    rack.modem("lobby")
    start()
    watcher.set("gate", mode="lock_until_reset")
    gate.reg[0x01] = NO_SIGNAL
    watcher.wait_event("gate", "loss")
    watcher.wait_state("gate", link="no_signal")

    with Watcher(broker) as late:
        late.wait_state("gate", link="no_signal", settings={"mode": "lock_until_reset"})
        late.publish("marker")
        late.take("marker")
    assert {message.topic for message in late.messages if message.retained} >= {
        "status",
        "devices",
        *(f"device/{device}/{leaf}" for device in ("gate", "lobby") for leaf in ("state", "availability")),
    }
    assert late.events() == late.on("device/gate/result") == []
    assert late.latest("status") == late.latest("device/gate/availability") == "online"
    assert [[device[key] for key in ("id", "name", "model", "kind")] for device in late.latest("devices")] == [
        ["gate", "Nörth “gate”", "ISL59605", "equalizer"],
        ["lobby", "lobby", "TW3801", "modem"],
    ]


@pytest.mark.parametrize(
    ("ending", "exit_code"),
    [(signal.SIGTERM, 0), (signal.SIGINT, 0), (signal.SIGKILL, -signal.SIGKILL)],
    ids=["SIGTERM", "SIGINT", "the-will"],
)
def test_the_status_goes_offline_however_the_daemon_ends(rack, start, daemon, broker, watcher, ending, exit_code):
    rack.equalizer("gate")
    start()
    daemon.signal(ending)
    assert daemon.wait_exit() == exit_code
    watcher.wait_status("offline")
    with Watcher(broker) as late:
        late.wait_status("offline")
    assert watcher.story("gate") == ["lock"]
    assert "Traceback" not in daemon.output


def test_after_a_broker_restart_the_state_is_republished_and_commands_work(rack, start, broker):
    gate = rack.equalizer("gate")
    rack.modem("lobby")
    start()
    broker.kill()
    gate.reg[0x01] = NO_SIGNAL
    wait_polls(gate, 40)

    with Watcher(broker.start()) as fresh:
        fresh.wait_status("online")
        fresh.wait_state("gate", link="no_signal")
        fresh.wait_state("lobby", link="locked")
        fresh.wait_availability("lobby", "online")
        fresh.wait_for(lambda: fresh.latest("devices"), "the device list")
        assert fresh.set("lobby", cvbs_gain=3) == {"cvbs_gain": 3}


def test_polling_starts_and_goes_on_with_no_broker(rack, daemon, broker):
    gate = rack.equalizer("gate", name="North gate", settings={"mode": "lock_until_reset"})
    broker.kill()
    daemon.launch()
    daemon.wait_for(lambda: gate.written == [(0x05, 0b10)], "the config's setting to be written")
    daemon.wait_log(str(broker.port))
    gate.reg[0x01] = NO_SIGNAL
    daemon.wait_log("North gate lost")

    with Watcher(broker.start()) as watcher:
        watcher.wait_status("online")
        watcher.wait_state("gate", link="no_signal")


def test_the_prefix_moves_every_topic(rack, daemon, broker):
    rack.equalizer("gate")
    daemon.config["mqtt"]["prefix"] = "cctv/north"
    with Watcher(broker, prefix="cctv/north", only=["#", "/headend/#"]) as watcher:
        daemon.start(watcher)
        watcher.next_event("gate", "lock")
        watcher.set("gate", mode="manual")
    assert [message.topic for message in watcher.messages if message.topic.startswith("/")] == []


def test_logs_are_json_and_all_is_silent_while_nothing_changes(rack, start, daemon, watcher):
    gate = rack.equalizer("gate")
    rack.modem("lobby", error_interval=0)
    dead = rack.equalizer("yard")
    start()
    dead.powered = 0
    watcher.wait_availability("yard", "offline")
    watcher.wait_for(lambda: watcher.state("lobby")["phy"], "the first reading of the PHY")
    daemon.wait_log("unreachable")
    wait_polls(gate, 30)

    output, messages = daemon.output, list(watcher.messages)
    wait_polls(gate, 200)  # several identity checks, retries of the dead chip and a reading of the PHY
    assert (daemon.output, watcher.messages) == (output, messages)

    gate.reg[0x01] = NO_SIGNAL
    daemon.wait_log("no_signal", device="gate")
    daemon.stop()
    for line in daemon.output.splitlines():
        assert {"event", "level", "timestamp"} <= json.loads(line).keys()


def test_logs_are_plain_text_on_a_terminal(rack, daemon):
    rack.equalizer("gate", name="North gate").reg[0x01] = NO_SIGNAL
    daemon.write_config()
    screen, terminal = pty.openpty()
    shown = bytearray()

    def shows_the_loss():
        if select.select([screen], [], [], 0)[0]:
            shown.extend(os.read(screen, 65536))
        return b"North gate lost" in shown

    with subprocess.Popen(daemon.command, env=daemon.env, stdout=terminal, stderr=terminal) as process:
        try:
            wait_for(shows_the_loss, "the loss on the terminal", seen=shown.decode)
        finally:
            process.kill()
            os.close(screen)
            os.close(terminal)
    assert not any(line.startswith(b"{") for line in shown.splitlines())


@pytest.mark.mosquitto
def test_mosquitto_sub_shows_faults_and_mosquitto_pub_changes_a_mode(rack, daemon, broker, tmp_path):
    gate, lobby = rack.equalizer("gate"), rack.modem("lobby")
    address = ["-h", HOST, "-p", str(broker.port)]

    def shown(device, leaf):
        lines = (line.partition(" ") for line in sub.output.split("\n")[:-1])
        return [json.loads(payload) for topic, _, payload in lines if topic == f"headend/depot/device/{device}/{leaf}"]

    def wait_story(device, *story):
        def told():
            return tuple(event["event_type"] for event in shown(device, "event")) == story

        sub.wait_for(told, f"{story} from {device}")

    subprocess.run(["mosquitto_pub", *address, "-r", "-t", "headend/ready", "-m", "yes"], check=True)
    with Process(["mosquitto_sub", *address, "-v", "-t", "headend/#"], tmp_path / "sub.log") as sub:
        sub.start().wait_output("headend/ready")
        daemon.start()
        for device, chip, register, cut in [("gate", gate, 0x01, NO_SIGNAL), ("lobby", lobby, 0x44, NO_CARRIER)]:
            wait_story(device, "lock")
            good, chip.reg[register] = chip.reg[register], cut
            wait_story(device, "lock", "loss")
            chip.reg[register] = good
            wait_story(device, "lock", "loss", "lock")
            chip.powered = 0
            wait_story(device, "lock", "loss", "lock", "error")
            chip.power_cycle()
        sub.wait_for(lambda: shown("gate", "state")[-1]["link"] == "locked", "the equalizer's return")

        topic = "headend/depot/device/gate/set/mode"
        subprocess.run(["mosquitto_pub", *address, "-t", topic, "-m", "lock until reset"], check=True)
        assert sub.wait_for(lambda: shown("gate", "result"), "the result")[0]["data"] == {"mode": "lock_until_reset"}
        assert (gate.reg[0x05], gate.reg[0x01]) == (0b10, LOCKED)
