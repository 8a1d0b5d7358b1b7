"""`embedded = true`: the broker inside the daemon."""

import subprocess

import pytest

from tests.support import HOST, Watcher, free_port


@pytest.fixture
def inside(daemon):
    """A watcher on the embedded broker of a running daemon."""
    port = free_port()
    daemon.config["mqtt"] |= {"embedded": True, "port": port}
    daemon.config["buses"]["rack"] = {"type": "spi", "backend": "sim", "device": "-"}
    daemon.config["devices"]["gate"] = {"model": "ISL59605", "bus": "rack", "select": 17}
    daemon.launch()
    with Watcher(port) as watcher:
        watcher.wait_status("online")
        watcher.wait_state("gate", link="locked")
        yield watcher


def test_a_client_gets_only_what_it_has_subscribed_to(inside):
    with Watcher(inside.port, only=["marker"]) as narrow:
        narrow.publish("marker")
        narrow.take("marker")
    assert [message.topic for message in narrow.messages] == ["marker"]


@pytest.mark.mosquitto
def test_a_command_from_a_client_that_leaves_at_once_is_run(inside):
    topic = "headend/depot/device/gate/set/mode"
    for mode in ("manual", "lock_until_reset", "continuous"):
        subprocess.run(["mosquitto_pub", "-h", HOST, "-p", str(inside.port), "-t", topic, "-m", mode], check=True)
        assert inside.take("device/gate/result", timeout=10).value["data"] == {"mode": mode}
