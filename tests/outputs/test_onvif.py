"""SignalLoss, as a subscriber sees it."""

from tests.faults.retained import retained
from tests.rig import LOCKED, NO_SIGNAL
from tests.support import Watcher, wait_polls

TOPIC = "onvif-ej/VideoSource/SignalLoss/&"


def signal_losses(broker):
    return {topic.removeprefix(TOPIC): value for topic, value in retained(broker).items() if topic.startswith(TOPIC)}


def states(watcher, token):
    return [each.value["Data"]["State"] for each in watcher.on(TOPIC + token)]


def test_only_a_lock_or_a_loss_changes_the_state(rack, daemon, broker, watcher):
    gate, yard, shed = (rack.equalizer(device) for device in ("gate", "yard", "shed"))
    rack.deskew("kvm")
    shed.powered = False
    daemon.config["onvif"] = {}
    daemon.start(watcher)
    intact = watcher.wait_latest(TOPIC + "yard", {"Data": {"State": False}})
    watcher.wait_state("gate", up=1)
    gate.reg[1] = NO_SIGNAL
    lost = {"UtcTime": watcher.wait_state("gate", up=0)["since"], "Source": {"Source": "gate"}, "Data": {"State": True}}
    assert watcher.wait_latest(TOPIC + "gate", {"Data": {"State": True}}) == lost

    gate.powered = yard.powered = False
    for device in ("gate", "yard"):
        watcher.wait_event(device, "error", reason="unreachable")
    daemon.stop()
    daemon.start(watcher)
    gate.powered = yard.powered = True
    gate.reg[1] = NO_SIGNAL
    for device in ("gate", "yard"):
        watcher.wait_event(device, "clear", reason="unreachable")
    assert signal_losses(broker) == {"gate": lost, "yard": intact}
    assert set(states(watcher, "yard")) == {False}

    gate.reg[1] = LOCKED
    assert watcher.wait_latest(TOPIC + "gate", {"Data": {"State": False}})["UtcTime"] > lost["UtcTime"]
    assert states(watcher, "gate") == [False, True, True, False]  # a start repeats what is retained


def test_a_flapping_link_is_one_loss(rack, daemon, start, watcher):
    gate = rack.equalizer("gate", loss_after=0.05, lock_after=0.05, flap_count=2, flap_window=1.5)
    daemon.config["onvif"] = {}
    start()
    for _ in range(4):
        gate.reg[1] = NO_SIGNAL
        watcher.wait_event("gate", "loss")
        gate.reg[1] = LOCKED
        watcher.wait_event("gate", "lock")
    assert states(watcher, "gate") == [False, True, False, True]
    watcher.next_event("gate", "clear", reason="flapping")
    wait_polls(gate)
    assert states(watcher, "gate") == [False, True, False, True, False]


def test_a_camera_that_is_retired_while_it_is_lost_does_not_stay_in_alarm(rack, daemon, start, watcher, reload):
    gate = rack.equalizer("gate")
    daemon.config["onvif"] = {}
    start()
    gate.reg[1] = NO_SIGNAL
    watcher.wait_latest(TOPIC + "gate", {"Data": {"State": True}})
    for in_service in (False, True):
        rack.devices["gate"]["in_service"] = in_service
        reload()
        watcher.wait_latest(TOPIC + "gate", {"Data": {"State": in_service}})


def test_topics_follow_the_config_and_leave_no_ghost(rack, daemon, start, broker, watcher, reload):
    for device in ("gate", "yard", "shed"):
        rack.equalizer(device)
    daemon.config["onvif"] = {}
    start()
    del rack.devices["shed"]
    daemon.config["onvif"] = {"tokens": {"gate": "VideoSource_1"}}
    reload()
    for token in ("shed", "gate"):
        watcher.wait_latest(TOPIC + token, "")
    watcher.wait_latest(TOPIC + "VideoSource_1", {"Source": {"Source": "VideoSource_1"}})
    assert signal_losses(broker).keys() == {"VideoSource_1", "yard"}

    with Watcher(broker, "east", prefix="vms") as other:
        daemon.config["onvif"] = {"prefix": "vms/east"}
        reload()
        other.wait_latest(TOPIC + "gate", {"Data": {"State": False}})
        watcher.wait_latest(TOPIC + "yard", "")
        daemon.stop()
        del daemon.config["onvif"]
        daemon.start(watcher)
        for token in ("gate", "yard"):
            other.wait_latest(TOPIC + token, "")
    assert signal_losses(broker) == {}
