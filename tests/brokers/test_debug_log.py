"""What the debug level says of connections and commands."""

from tests.rig import NO_SIGNAL

ALWAYS_DEBUG = """
import structlog
make = structlog.make_filtering_bound_logger
structlog.make_filtering_bound_logger = lambda level: make("debug")
"""


def test_connections_and_commands_are_logged_without_secrets(rack, start, daemon, broker, watcher, preload):
    gate = rack.equalizer("gate")
    daemon.config["mqtt"] |= {"username": "headend", "password": "horse"}
    preload(ALWAYS_DEBUG)
    start()
    daemon.wait_log("Connecting", level="debug", broker=f"127.0.0.1:{broker.port}")
    gate.reg[0x01] = NO_SIGNAL
    watcher.wait_state("gate", up=0)
    watcher.do("gate", "acknowledge", note="horse", by="Ann", transaction="a1")
    command = {"device": "gate", "action": "acknowledge", "by": "Ann via mqtt", "transaction": "a1"}
    daemon.wait_log("Command received", arguments=["note"], **command)
    daemon.wait_log("Command answered", status="ok", **command)
    watcher.command("gate", "set", "{")
    assert "not valid JSON" in daemon.wait_log("Command answered", status="error")["error"]
    broker.kill()
    daemon.wait_log("connection has ended", level="debug")
    assert [each for each in daemon.logs if each["level"] == "debug" and "horse" in str(each)] == []
