"""What the broker retains for a site is put right."""

from pathlib import Path

import pytest

from tests.faults.retained import retained
from tests.support import HOST, ROOT, Watcher, wait_polls

pytestmark = [pytest.mark.mosquitto, pytest.mark.usefixtures("quick")]


def log_in(daemon, broker, acl, folder):
    """The daemon gets its rights from `acl`, and the test may do anything."""
    (folder / "acl").write_text("topic readwrite #\n" + Path(acl).read_text())
    broker.kill()
    broker.lines = [f"acl_file {folder / 'acl'}", "max_queued_messages 1000"]
    daemon.config["mqtt"]["username"] = "headend"
    return broker.start()


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_wrong_missing_and_orphaned_topics(tmp_path, rack, daemon, broker, protocol):
    gate = rack.equalizer("gate")
    daemon.config["mqtt"]["protocol"] = protocol
    with Watcher(log_in(daemon, broker, ROOT / "config/mosquitto.acl", tmp_path)) as watcher:
        for topic in ("device/old/state", "device/old/availability", "bridge", "device/gate/notes"):
            watcher.publish(topic, "1", retain=True).wait_for_publish()
        daemon.start(watcher)
        watcher.wait_latest("device/old/state", "")
        watcher.wait_latest("device/old/availability", "")
        watcher.wait_latest("summary", {"up": 1})
        true = retained(broker)
        assert (true["bridge"], true["device/gate/notes"]) == (1, 1)  # they are not the daemon's

        wrong = {"status": "offline", "device/gate/state": '{"up": 0}', "device/gate/availability": "", "devices": "[]"}
        for topic, payload in wrong.items():
            watcher.publish(topic, payload, retain=True).wait_for_publish()
        watcher.wait_for(lambda: retained(broker) == true, "the corrections")
        watcher.wait_latest("status", "online")
        count = len(watcher.on("device/gate/state"))
        watcher.set("gate", mode="manual")
        wait_polls(gate, 100)
        assert len(watcher.on("device/gate/state")) == count + 1


def test_a_late_will_is_corrected_under_the_released_acl(tmp_path, rack, daemon, broker):
    rack.equalizer("gate")
    with Watcher(log_in(daemon, broker, Path(__file__).with_name("released.acl"), tmp_path)) as watcher:
        earlier = Watcher(broker).client
        earlier.will_set("headend/depot/status", "offline", 1, retain=True)
        earlier.connect(HOST, broker.port)
        daemon.start(watcher)
        earlier.socket().close()
        watcher.wait_for(lambda: "offline" in [each.value for each in watcher.on("status")], "the will")
        watcher.wait_status("online")
        assert watcher.set("gate", mode="manual") == {"mode": "manual"}
        assert watcher.on("event") == []


def test_a_renamed_site_leaves_nothing_under_its_old_name(rack, start, daemon, broker, watcher):
    rack.equalizer("gate")
    start()
    daemon.stop()
    daemon.config["site"] = "yard"
    daemon.start()
    watcher.wait_for(lambda: retained(broker) == {}, "the old topics to be cleared")
