"""Messages that a broker does not take."""

import signal

import pytest

from tests.chaos.relay import Relay
from tests.faults.retained import retained
from tests.rig import LOCKED, NO_SIGNAL
from tests.support import Watcher, run_headend

pytestmark = [pytest.mark.mosquitto, pytest.mark.usefixtures("quick")]


def restart(broker, *lines):
    broker.kill()
    broker.lines = list(lines)
    return broker.start()


def alarm(watcher, event_type, reason, subject):
    def found():
        events = (each.value for each in watcher.on("event"))
        wanted = (event_type, reason, subject)
        return [each for each in events if (each["event_type"], each["reason"], each.get("subject")) == wanted]

    return watcher.wait_for(found, f"{event_type} {reason}/{subject}")[0]


@pytest.mark.parametrize(
    ("line", "protocol", "reason", "cause"),
    [
        ("max_packet_size 4096", "auto", "mqtt_too_large", "maximum packet size of 4096"),
        ("max_packet_size 4096", "3.1.1", "mqtt_refused", "closes the connection"),
        ("message_size_limit 4096", "auto", "mqtt_too_large", "message_size_limit"),  # and it hangs up, with no queue
    ],
)
def test_a_message_that_is_too_large_stops_no_other(rack, daemon, broker, line, protocol, reason, cause):
    gate = rack.equalizer("gate")
    rack.equalizer("dock")
    daemon.config["mqtt"]["protocol"] = protocol
    with Watcher(restart(broker, line)) as watcher:
        daemon.start(watcher)
        message = alarm(watcher, "error", reason, "config")["message"]
        assert cause in message
        assert "homeassistant/device/headend_depot_" in message
        daemon.wait_log(cause, level="warning")
        gate.reg[0x01] = NO_SIGNAL
        watcher.wait_event("gate", "loss")
        watcher.wait_state("gate", up=0)
        assert "duplicate client id" not in daemon.output
    with Watcher(restart(broker), only=["#", "/homeassistant/#"]) as watcher:
        watcher.wait_latest("summary", {"alarms": []})
        watcher.wait_for(lambda: len({each.topic for each in watcher.messages if "/config" in each.topic}) == 3, "all")


def test_a_payload_over_the_message_size_limit_costs_no_connection(rack, daemon, broker):
    gate = rack.equalizer("gate", labels={f"note{number}": "x" * 60 for number in range(16)})
    lines = ["max_queued_messages 1000", "message_size_limit 1024"]
    with Watcher(restart(broker, *lines), only=["#", "/homeassistant/#"]) as watcher:
        daemon.start(watcher)
        assert "headend/depot/devices" in alarm(watcher, "error", "mqtt_too_large", "devices")["message"]
        alarm(watcher, "error", "mqtt_too_large", "config")
        watcher.publish("device/gate/do/registers")
        daemon.wait_log("headend/depot/device/gate/result", level="warning")
        assert watcher.set("gate", mode="manual") == {"mode": "manual"}
        gate.reg[0x01] = NO_SIGNAL
        watcher.wait_event("gate", "loss")
        watcher.wait_state("gate", up=0)

        config = broker.command[-1]
        config.write_text(config.read_text().replace("limit 1024", "limit 1000000"))
        broker.signal(signal.SIGHUP)
        assert watcher.wait_for(lambda: watcher.latest("devices"), "the list of devices")[0]["id"] == "gate"
        watcher.wait_latest("summary", {"alarms": []})
        watcher.wait_for(lambda: len({each.topic for each in watcher.messages if "/config" in each.topic}) == 2, "all")
        assert [each.value for each in watcher.on("status")] == ["online"]


def test_client_commands_work_when_the_list_of_devices_is_too_large(rack, daemon, broker):
    labels = {f"note{number}": "x" * 60 for number in range(12)}
    gate, _ = rack.equalizer("gate", labels=labels), rack.equalizer("dock", labels=labels)
    where = ("--site", "depot", "--port", broker.port)
    with Watcher(restart(broker, "max_packet_size 1024")) as watcher:
        daemon.start(watcher)
        gate.reg[0x01] = NO_SIGNAL
        watcher.wait_state("gate", up=0)
    done = run_headend("nagios", *where)
    assert done.returncode == 2
    assert "1 up, 1 down, 0 unknown. gate lost its video signal" in done.stdout
    assert "mqtt_too_large/devices" in done.stdout
    assert run_headend("ack", "g*", *where).stdout == "gate: Acknowledged.\n"
    assert "the broker refuses the list of devices" in run_headend("ack", "bus=rack", *where).stderr


def test_a_state_from_before_a_refusal_is_not_ok(tmp_path, rack, daemon, broker):
    gate = rack.equalizer("gate")
    daemon.config["mqtt"]["username"] = "headend"
    allowed = "topic readwrite #\nuser headend\ntopic readwrite #\n"
    (acl := tmp_path / "acl").write_text(allowed)
    with Watcher(restart(broker, f"acl_file {acl}", "max_queued_messages 1000")) as watcher:
        daemon.start(watcher)
        watcher.wait_state("gate", up=1)
        acl.write_text(allowed + "topic deny headend/depot/device/+/state\n")
        broker.signal(signal.SIGHUP)
        broker.wait_for(lambda: "Reloading config" in broker.output, "the new ACL")
        gate.reg[0x01] = NO_SIGNAL
        watcher.wait_latest("summary", {"alarms": ["mqtt_refused/state"]})
    done = run_headend("nagios", "gate", "--site", "depot", "--port", broker.port)
    assert (done.returncode, "mqtt_refused/state" in done.stdout) == (3, True)


@pytest.mark.parametrize("queue", [1000, 0])  # with 0, Mosquitto 2.0.11 also closes the connection at each refusal
def test_denied_events_wait_in_order_across_a_restart_and_stop_no_others(tmp_path, rack, daemon, broker, quick, queue):
    if not queue:  # on a busy machine a reconnect outlasts the shortened wait, and each would begin with a retry
        quick.touch()
    gate, dock = rack.equalizer("gate", flap_count=100), rack.equalizer("dock", flap_count=100)
    daemon.config["mqtt"]["username"] = "headend"
    allowed = "topic readwrite #\nuser headend\ntopic readwrite #\n"
    (acl := tmp_path / "acl").write_text(allowed + "topic deny headend/depot/device/gate/event\n")

    def cut_and_repair():
        for status, up in ((NO_SIGNAL, 0), (LOCKED, 1)):
            gate.reg[0x01] = dock.reg[0x01] = status
            watcher.wait_state("gate", up=up)
            watcher.wait_event("dock", "lock" if up else "loss")

    with Watcher(restart(broker, f"acl_file {acl}", f"max_queued_messages {queue}")) as watcher:
        daemon.start(watcher)
        assert "headend/depot/device/gate/event" in alarm(watcher, "error", "mqtt_refused", "event")["message"]
        watcher.next_event("dock", "lock")
        cut_and_repair()
        assert daemon.stop() == 0
        daemon.start(watcher)
        cut_and_repair()
        assert watcher.events("gate") == []
        watcher.wait_latest("summary", {"alarms": ["mqtt_refused/event"]})

        acl.write_text(allowed)
        broker.signal(signal.SIGHUP)
        quick.unlink(missing_ok=True)
        alarm(watcher, "clear", "mqtt_refused", "event")
        cut_and_repair()
        assert daemon.stop() == 0
        daemon.start(watcher)
        cut_and_repair()
        watcher.wait_for(lambda: len(watcher.events("gate")) >= 9, "the last event")
    story = ["lock", *["loss no_signal", "lock"] * 4]
    assert watcher.story("gate") == story
    if queue:  # a lost connection may repeat an event
        assert watcher.story("dock") == story
        assert len(watcher.on("event")) == 2


def test_denied_state_is_sent_once_the_acl_is_mended(tmp_path, rack, daemon, broker):
    rack.equalizer("gate")
    daemon.config["mqtt"]["username"] = "headend"
    allowed = "topic readwrite #\nuser headend\ntopic readwrite #\n"
    (acl := tmp_path / "acl").write_text(allowed + "topic deny headend/depot/device/+/state\n")
    with Watcher(restart(broker, f"acl_file {acl}", "max_queued_messages 1000")) as watcher:
        daemon.start(watcher)
        alarm(watcher, "error", "mqtt_refused", "state")
        acl.write_text(allowed)
        broker.signal(signal.SIGHUP)
        alarm(watcher, "clear", "mqtt_refused", "state")
    assert retained(broker)["device/gate/state"]["up"] == 1


@pytest.mark.usefixtures("quick")
def test_a_subscription_that_closes_the_connection_is_left_out(rack, start, daemon, broker, watcher):
    rack.equalizer("gate")
    with Relay(broker, closes_on=b"headend/depot/do/#") as relay:
        daemon.config["mqtt"]["port"] = relay.port
        start()
        assert daemon.wait_log("refused a subscription")["topic"] == "headend/depot/do/#"
        watcher.wait_status("online")
        assert watcher.set("gate", mode="manual") == {"mode": "manual"}
    assert "duplicate client id" not in daemon.output


@pytest.mark.usefixtures("quick")
def test_a_subscription_that_was_cut_off_by_chance_is_made_later(rack, start, daemon, broker, watcher):
    rack.equalizer("gate")

    def is_answered():
        watcher.publish("device/gate/set/mode", "manual")
        return watcher.on("device/gate/result")

    with Relay(broker, closes_on=b"headend/depot/device/+/set/#", closings=3) as relay:
        daemon.config["mqtt"]["port"] = relay.port
        start()
        assert watcher.wait_for(is_answered, "a command to be answered")[0].value["status"] == "ok"
    assert "refused a subscription" not in daemon.output
