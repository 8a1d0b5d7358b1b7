"""Who may command: `read_only`, and the example ACL."""

import re

import pytest

from tests.support import ROOT, Broker, Daemon

COMMANDS = [("set", {"noise_filter": "max"}), ("set/noise_filter", "max"), ("do/reequalize", "")]


def test_read_only_refuses_every_command_and_goes_on_watching(rack, daemon, watcher):
    gate = rack.equalizer("gate", settings={"noise_filter": "min"})
    daemon.config |= {"read_only": True, "allow_unsafe": True}
    daemon.start(watcher)
    watcher.wait_state("gate", link="locked", settings={"noise_filter": "min"})
    writes = gate.writes
    for path, payload in [*COMMANDS, ("do/reset_settings", ""), ("do/registers", "")]:
        assert "read_only" in watcher.command("gate", path, payload)["error"]
    gate.reg[0x01] = 0
    watcher.wait_event("gate", "loss")
    assert gate.writes == writes


@pytest.mark.mosquitto
def test_the_example_acl_separates_watching_from_commanding(tmp_path, logins, simulated):
    size_limit = re.search("^message_size_limit .*", (ROOT / "docs/set-up/security.md").read_text(), re.MULTILINE)[0]
    mqtt = {"username": "headend", "password": logins.password("headend")}
    # With no limit on its queue, Mosquitto 2.0.11 disconnects a client whose message it denies.
    lines = [*logins.lines, f"acl_file {ROOT / 'config/mosquitto.acl'}", size_limit, "max_queued_messages 1000"]
    with (
        Broker(tmp_path, *lines) as broker,
        logins.watcher(broker, "viewer") as viewer,
        logins.watcher(broker, "operator") as operator,
        logins.watcher(broker, "homeassistant", only=["/#"]) as home,
        logins.watcher(broker, "headend", only=["/homeassistant/#"]) as as_daemon,
        Daemon(tmp_path, broker, mqtt=mqtt, **simulated) as daemon,
    ):
        daemon.start(viewer)
        viewer.next_event("gate", "lock")
        viewer.wait_state("gate", link="locked")
        viewer.wait_availability("gate", "online")
        assert viewer.latest("devices")[0]["id"] == "gate"

        reports = ["status", "event", "devices", *(f"device/gate/{leaf}" for leaf in ("state", "event", "result"))]
        reports.append("/homeassistant/device/gate/config")
        commands = [f"device/gate/{path}" for path, _ in COMMANDS]
        for user, topics in ((viewer, reports + commands), (operator, reports), (as_daemon, commands)):
            for topic in [*topics, "/headend/other/status"]:
                user.publish(topic, "denied").wait_for_publish(20)

        for user in (operator, home):
            for path, payload in COMMANDS:
                assert user.command("gate", path, payload)["status"] == "ok"
            home.wait_for(lambda: len(home.on("device/gate/result")) >= len(COMMANDS), "the results")
        assert len(home.on("device/gate/result")) == 2 * len(COMMANDS)
        assert [each.topic for each in home.messages if each.payload == b"denied"] == []

        for sender, topic, reader in (
            (as_daemon, "event", viewer),
            (as_daemon, "onvif-ej/VideoSource/SignalLoss/&gate", viewer),
            (as_daemon, "/homeassistant/device/gate/config", home),
            (home, "/homeassistant/status", as_daemon),
        ):
            sender.publish(topic, "allowed")
            reader.wait_latest(topic, "allowed")
