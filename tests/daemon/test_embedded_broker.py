"""`embedded = true`: the broker inside the daemon."""

import subprocess

import pytest

from tests.support import HOST, Watcher, free_port


@pytest.fixture
def inside(daemon, tmp_path):
    """A watcher on the embedded broker of a running daemon, which lacks the packages that an install leaves out."""
    (absent := tmp_path / "absent").mkdir()
    for module in ("psutil", "pwdlib", "argon2", "cffi"):
        (absent / f"{module}.py").write_text("raise ImportError")
    daemon.add_to_path(absent)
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


def test_a_subscriber_that_stops_reading_is_dropped(inside):
    with Watcher(inside.port, only=["flood"]) as frozen, Watcher(inside.port, only=["nothing"]) as sender:
        frozen.client.loop_stop()
        for _ in range(400):
            sender.publish("flood", b"x" * 100_000).wait_for_publish(20)
        frozen.client.loop_start()
        frozen.wait_for(lambda: frozen.connections > 1, "the subscriber to reconnect")
        assert len(frozen.messages) < 200
    assert inside.set("gate", mode="manual") == {"mode": "manual"}
