"""Brokers that fail, and commands that a broker repeats."""

from contextlib import suppress
from pathlib import Path

import pytest

from tests.faults.retained import retained
from tests.rig import NO_SIGNAL
from tests.support import SITE, Broker, Watcher, wait_polls

pytestmark = pytest.mark.mosquitto

SLOW_CONNECT = """
import pathlib, socket, time
real, hold = socket.create_connection, pathlib.Path({hold!r})
def create_connection(*arguments, **keywords):
    if not hold.exists():
        hold.touch()
        while hold.exists():
            time.sleep(0.01)
    return real(*arguments, **keywords)
socket.create_connection = create_connection
"""


def sockets(daemon):
    count = 0
    for descriptor in Path(f"/proc/{daemon.pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            count += str(descriptor.readlink()).startswith("socket:")
    return count


def complaints(daemon):
    assert [entry for entry in daemon.logs if entry["level"] == "error"] == []
    return [entry["event"] for entry in daemon.logs if "No MQTT connection" in entry["event"]]


def test_a_broker_that_restarts_empty_gets_everything_again(rack, start, daemon, broker, watcher):
    rack.equalizer("gate")
    rack.modem("lobby", board={"io": "mac"}, error_interval=0)
    start()
    before, connected = retained(broker), sockets(daemon)
    assert len(before) == 10
    for gain in (1, 2, 0):
        broker.kill()
        with Watcher(broker.start()) as fresh:
            fresh.wait_status("online")
            assert fresh.set("lobby", cvbs_gain=gain) == {"cvbs_gain": gain}
    assert retained(broker) == before
    assert sockets(daemon) == connected
    assert complaints(daemon)


def test_a_refused_login_is_logged_once_and_retried(rack, start, daemon, broker, watcher):
    gate = rack.equalizer("gate")
    start()
    connected = sockets(daemon)
    broker.kill()
    broker.lines = ["allow_anonymous false"]
    broker.start()
    daemon.wait_log("refused the login")
    gate.reg[0x01] = NO_SIGNAL
    daemon.wait_log(event_type="loss")
    watcher.client.loop_stop()  # so that the attempts counted are the daemon's
    attempts = broker.output.count("not authorised")
    broker.wait_for(lambda: broker.output.count("not authorised") >= attempts + 2, "more attempts")
    assert sum("refused the login" in text for text in complaints(daemon)) == 1

    broker.kill()
    broker.lines = []
    with daemon.frozen(), Watcher(broker.start()) as fresh:
        daemon.thaw()
        fresh.wait_event("gate", "loss")
    assert sockets(daemon) == connected


def test_a_silent_broker_is_given_up_and_no_connection_is_left_behind(rack, start, daemon, broker, watcher):
    gate = rack.equalizer("gate")
    daemon.config["mqtt"]["keepalive"] = 1
    start()
    connected = sockets(daemon)
    with broker.frozen():
        gate.reg[0x01] = NO_SIGNAL
        daemon.wait_log(event_type="loss")
        daemon.wait_log("the broker does not answer")
        wait_polls(gate, 150)  # some logins go unanswered too
        assert len(complaints(daemon)) == 1
    watcher.next_event("gate", "loss")
    watcher.wait_for(lambda: [each.value for each in watcher.on("status")][-2:] == ["offline", "online"], "online")
    wait_polls(gate, 50)
    watcher.wait_status("online")
    assert watcher.set("gate", mode="manual") == {"mode": "manual"}
    assert len(watcher.on("device/gate/result")) == 1
    assert sockets(daemon) == connected

    with broker.frozen():
        assert daemon.stop() == 0


def test_a_connection_that_a_reload_abandons_never_logs_in(rack, daemon, broker, preload, reload, tmp_path):
    gate, hold = rack.equalizer("gate"), tmp_path / "hold"
    preload(SLOW_CONNECT.format(hold=str(hold)))
    daemon.launch().wait_for(hold.exists, "the first attempt to hang")
    with Broker(tmp_path) as other, Watcher(other) as watcher:
        daemon.config["mqtt"]["port"] = other.port
        reload()
        watcher.wait_status("online")
        connected, accepted = sockets(daemon), broker.output.count("New connection")
        hold.unlink()
        broker.wait_for(lambda: broker.output.count("New connection") > accepted, "the late connection")
        wait_polls(gate)
        assert f"headend-{SITE}" not in broker.output
        assert sockets(daemon) == connected
        assert complaints(daemon) == []


def test_a_reload_while_a_login_goes_unanswered_is_clean(rack, daemon, broker, watcher, reload):
    gate = rack.equalizer("gate")
    with broker.frozen():
        daemon.launch().wait_log("Started")
        wait_polls(gate)
        daemon.config["mqtt"]["keepalive"] = 30
        reload()
        wait_polls(gate)
    watcher.wait_status("online")
    assert "Traceback" not in daemon.output


def test_a_duplicate_client_id_is_named_once(rack, start, daemon, broker, watcher):
    rack.equalizer("gate")
    start()
    with Watcher(broker, session=f"headend-{SITE}", only=["nothing"]):
        assert f"headend-{SITE}" in daemon.wait_log("duplicate client id")["event"]
        lines, takeovers = len(daemon.logs), len(watcher.on("status"))
        watcher.wait_for(lambda: len(watcher.on("status")) >= takeovers + 5, "more takeovers")
        assert len(daemon.logs) == lines
    watcher.wait_for(lambda: retained(broker)["status"] == "online", "the daemon to stay online")
    assert watcher.set("gate", mode="manual") == {"mode": "manual"}


def test_a_retained_command_is_refused_at_every_connect(rack, daemon, broker, watcher, reload):
    lobby = rack.modem("lobby", board={"io": "mac"}, error_interval=0)
    watcher.publish("device/lobby/do/soft_reset", {"transaction": "old"}, retain=True).wait_for_publish()
    daemon.start(watcher)
    for keepalive in (20, 30):  # each change is a new connection
        result = watcher.take("device/lobby/result").value
        assert (result["transaction"], "retained" in result["error"]) == ("old", True)
        daemon.config["mqtt"]["keepalive"] = keepalive
        reload()
    watcher.take("device/lobby/result")
    assert lobby.written == []


def test_a_repeated_transaction_runs_once_even_across_a_reconnect(rack, start, daemon, watcher, reload):
    lobby = rack.modem("lobby")
    start()
    for _ in range(3):
        watcher.publish("device/lobby/do/soft_reset", {"transaction": "a"})
    results = [watcher.take("device/lobby/result").value for _ in range(3)]
    daemon.config["mqtt"]["keepalive"] = 30
    reload()
    watcher.wait_for(lambda: len(watcher.on("status")) == 3, "a new connection")
    results.append(watcher.command("lobby", "do/soft_reset", {"transaction": "a"}))
    assert results == [{**results[0], "status": "ok", "transaction": "a"}] * 4
    assert lobby.resets == 1
    watcher.do("lobby", "soft_reset", transaction="b")
    assert lobby.resets == 2
