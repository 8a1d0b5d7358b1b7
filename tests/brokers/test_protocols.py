"""MQTT 5, 3.1.1 and WebSockets, and the limits that a broker states."""

import sys

import pytest
import trustme

from tests.chaos.relay import Relay
from tests.faults.retained import retained
from tests.rig import NO_SIGNAL
from tests.support import HOST, ROOT, Broker, Daemon, Process, Watcher, free_port, headend, run_headend

pytestmark = pytest.mark.mosquitto


@pytest.mark.parametrize(
    ("line", "warning"),
    [("retain_available false", "does not retain"), ("max_qos 0", "only QoS 0"), ("max_inflight_messages 1", "")],
)
def test_events_and_commands_flow_within_a_limit(tmp_path, rack, line, warning):
    gate = rack.equalizer("gate")
    with Broker(tmp_path, line) as broker, Watcher(broker) as watcher, Daemon(tmp_path, broker, rack) as daemon:
        daemon.start(watcher).wait_log(warning)
        watcher.next_event("gate", "lock")
        if "retain" in line:
            assert warning in run_headend("status", "--port", broker.port).stderr
        with Process(headend("watch", "g*", "--config", daemon.config_path), tmp_path / "watch.log").launch() as watch:
            watch.wait_output("Watching")
            gate.reg[0x01] = NO_SIGNAL
            watch.wait_output("lost its video")
        watcher.publish("device/gate/set/mode", "manual", qos=0)
        assert watcher.take("device/gate/result").value["status"] == "ok"
        assert daemon.stop() == 0
        watcher.wait_status("offline")
        assert [each.value for each in watcher.on("status")] == ["online", "offline"]


def test_a_broker_that_hangs_on_version_5_gets_3_1_1(tmp_path, rack):
    rack.equalizer("gate")
    amqtt = Process([sys.executable, "-P", ROOT / "tests/support/fallback_broker.py", HOST], tmp_path / "amqtt.log")
    amqtt.port = free_port()
    amqtt.command.append(str(amqtt.port))
    with amqtt.launch(), Daemon(tmp_path, amqtt, rack, mqtt={"keepalive": 1}) as daemon:
        daemon.start().wait_log("Connected", protocol="3.1.1")
        assert "does not speak" in run_headend("status", "--port", amqtt.port, "--protocol", 5).stderr


@pytest.mark.parametrize(("closings", "protocol"), [(1, "5"), (1000, "3.1.1")])
def test_a_closed_connection_means_3_1_1_only_if_version_5_is_the_cause(closings, protocol, tmp_path, broker):
    with Relay(broker, b"MQTT\x05", closings) as relay, Daemon(tmp_path, relay) as daemon:
        assert daemon.launch().wait_log("Connected")["protocol"] == protocol


def test_websockets_with_tls(tmp_path, rack, broker):
    authority, port, gate = trustme.CA(), free_port(), rack.equalizer("gate")
    authority.cert_pem.write_to_path(ca_file := tmp_path / "ca.crt")
    authority.issue_cert(HOST).private_key_and_cert_chain_pem.write_to_path(own := tmp_path / "own.pem")
    broker.kill()
    broker.lines = [f"listener {port} {HOST}", "socket_domain ipv4", "protocol websockets"]
    broker.lines += [f"certfile {own}", f"keyfile {own}"]
    mqtt = {"port": port, "transport": "websockets", "path": "/ws", "ca_file": ca_file}
    with Watcher(broker.start()) as watcher, Daemon(tmp_path, broker, rack, mqtt=mqtt) as daemon:
        daemon.start(watcher).wait_log("Connected", protocol="5")
        watcher.next_event("gate", "lock")
        options = ["--port", port, "--transport", "websockets", "--ca-file", ca_file]
        assert run_headend("set", "gate", "mode=manual", *options).stdout == "mode = manual\n"
        gate.reg[0x01] = NO_SIGNAL
        watcher.wait_state("gate", up=0)
        assert run_headend("nagios", "--config", daemon.config_path).returncode == 2
        assert "WebSocket" in run_headend("status", "--port", broker.port, "--transport", "websockets").stderr


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_clearing_a_retained_command_runs_nothing(rack, daemon, broker, watcher, protocol):
    lobby, topic = rack.modem("lobby"), "device/lobby/do/soft_reset"
    watcher.publish(topic, "{}", retain=True).wait_for_publish()
    daemon.config["mqtt"]["protocol"] = protocol
    daemon.start(watcher)
    assert "retained" in watcher.take("device/lobby/result").value["error"]
    watcher.publish(topic, "", retain=True)
    assert watcher.command("lobby", "do/registers", {"transaction": "next"})["transaction"] == "next"
    assert (lobby.resets, topic in retained(broker)) == (0, False)

    watcher.do("lobby", "soft_reset")  # an empty command is still a command
    watcher.publish(topic, "{}", retain=True)  # and one that is retained now runs this once
    assert watcher.take("device/lobby/result").value["status"] == "ok"
    assert lobby.resets == 2


def test_a_command_that_the_acl_denies_is_an_error_at_once(tmp_path, rack):
    rack.equalizer("gate")
    (acl := tmp_path / "acl").write_text("topic read #\nuser headend\ntopic readwrite #\n")
    with (
        Broker(tmp_path, f"acl_file {acl}", "max_queued_messages 1000") as broker,
        Daemon(tmp_path, broker, rack, mqtt={"username": "headend"}).start(),
    ):
        done = run_headend("set", "gate", "mode=manual", "--port", broker.port, "--timeout", 3)
    assert (done.returncode, "Not authorized" in done.stderr) == (1, True), done.stderr


def test_the_demo_leaves_nothing_on_an_outside_broker(tmp_path, broker):
    command = headend("demo", "--host", HOST, "--port", broker.port, "--http-port", free_port())
    with Watcher(broker, "demo", only=["/#"]) as watcher, Process(command, tmp_path / "demo.log").launch() as demo:
        watcher.wait_for(lambda: any("homeassistant" in each.topic for each in watcher.messages), "discovery")
        assert demo.stop() == 0
    with Watcher(broker, only=["/#"]) as late:
        late.publish("end")
        late.take("end")
    assert [each.topic for each in late.messages] == ["end"]
