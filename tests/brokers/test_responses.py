"""A command's MQTT 5 Response Topic and Correlation Data."""

import json

import paho.mqtt.client as mqtt
import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from tests.access.conftest import logins, simulated  # noqa: F401
from tests.chaos.relay import Relay
from tests.support import HOST, ROOT, Broker, Daemon, wait_for

pytestmark = pytest.mark.mosquitto

FORBIDDEN = [
    *("cctv/east", "cctv/east/depot/status", "cctv/east/depot/result", "cctv/east/other/anything"),
    *("cctv/east/depot/device/gate/do/reequalize", "cctv.east.depot.anything"),
    *("headend/other/anything", "west/other/status", "west/other/device/gate/state", "west/other/do/acknowledge"),
    *("vms/anything", "west/other/onvif-ej/VideoSource/SignalLoss/&gate"),
    *("ha/status", "homeassistant/status", "west/device/gate/config"),
    *("$SYS/broker/uptime", "$CONTROL/dynamic-security/v1", "$share/group/replies"),
    *("", "replies/#", "replies/+/1", "replies/\ufeff", "x" * 60_000, "a/" * 250 + "a"),
]


class Requester:
    """An MQTT 5 client. It sees retain flags as they were published."""

    def __init__(self, broker, *login):
        self.port, self.messages, self.subscribed = broker.port, [], False
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5)
        self.client.username_pw_set(*login or [None])
        self.client.on_message = lambda _, __, message: self.messages.append(message)
        self.client.on_subscribe = lambda *_: setattr(self, "subscribed", True)

    def __enter__(self):
        self.client.connect(HOST, self.port)
        self.client.subscribe("#", options=SubscribeOptions(1, noLocal=True, retainAsPublished=True))
        self.client.loop_start()
        wait_for(lambda: self.subscribed, "the subscription")
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def on(self, topic):
        return [each for each in self.messages if each.topic == topic]

    def first(self, topic):
        return wait_for(lambda: self.on(topic), f"a message on {topic}")[0]

    def send(self, topic, payload, response_topic, correlation=None, retain=False):
        properties = Properties(PacketTypes.PUBLISH)
        properties.ResponseTopic = response_topic
        if correlation is not None:
            properties.CorrelationData = correlation
        self.client.publish(topic, payload, 1, retain, properties).wait_for_publish(20)

    def ask(self, response_topic, correlation=None, *, value="max", root="headend/depot"):
        """Returns what comes on the usual result topic."""
        before = len(self.on(results := f"{root}/device/gate/result"))
        self.send(f"{root}/device/gate/set/noise_filter", value, response_topic, correlation)
        return json.loads(wait_for(lambda: self.on(results)[before:], "the result")[0].payload)


@pytest.fixture
def site(daemon, simulated):  # noqa: F811
    daemon.config |= simulated
    return daemon


def test_the_result_also_goes_to_the_response_topic(site, broker):
    with Requester(broker) as client:
        client.send("headend/depot/device/gate/do/registers", "{}", "replies/stored", retain=True)
        site.start()
        assert "was not used" in json.loads(client.first("headend/depot/device/gate/result").payload)["warnings"][0]
        for topic, correlation, value in [
            ("replies/laptop/1", b"\x00\xff\xef\xbb\xbf", "max"),
            ("headend-replies/é 1", None, "min"),
            ("/clients/laptop/result", b"", "loud"),
        ]:
            result = client.ask(topic, correlation, value=value)
            reply = client.first(topic)
            assert (json.loads(reply.payload), reply.retain, "warnings" in result) == (result, False, False)
            assert getattr(reply.properties, "CorrelationData", None) == correlation
        client.send("headend/depot/do/acknowledge", '{"select": "gate"}', "replies/site", b"2")
        assert client.first("replies/site").payload == client.first("headend/depot/result").payload
        assert client.on("replies/stored") == []


def test_a_response_topic_cannot_reach_what_others_rely_on(site, broker):
    site.config["mqtt"]["prefix"] = "cctv/east"
    site.config |= {"onvif": {"prefix": "vms"}, "homeassistant": {"enabled": False, "prefix": "ha"}}
    with Requester(broker) as client:
        site.start()
        for topic, correlation in [*((each, b"1") for each in FORBIDDEN), ("replies/large", b"x" * 60_000)]:
            result = client.ask(topic, correlation, root="cctv/east/depot")
            assert (result["status"], "was not used" in result["warnings"][0]) == ("ok", True), topic[:80]
        client.ask("cctv/eastern/reply", b"2", root="cctv/east/depot")
        client.first("cctv/eastern/reply")
        replies = [each.topic for each in client.messages if hasattr(each.properties, "CorrelationData")]
        assert replies == ["cctv/eastern/reply"]
        assert [each.payload for each in client.on("cctv/east/depot/status")] == [b"online"]


def test_the_example_acl_allows_replies_and_a_denied_one_is_no_alarm(tmp_path, logins, simulated):  # noqa: F811
    lines = [*logins.lines, f"acl_file {ROOT / 'config/mosquitto.acl'}", "max_queued_messages 1000"]
    login = {"username": "headend", "password": logins.password("headend")}
    with (
        Broker(tmp_path, *lines) as broker,
        logins.watcher(broker, "viewer", only=["/#"]) as viewer,
        Requester(broker, "operator", logins.password("operator")) as client,
        Daemon(tmp_path, broker, mqtt=login, **simulated) as daemon,
    ):
        daemon.start(viewer)
        for number in range(5):
            assert client.ask(f"denied/{number}")["status"] == "ok"
        client.ask(allowed := "headend-replies/depot/operator/1")
        client.first(allowed)
        daemon.wait_log("response topic", level="warning")
        assert daemon.stop() == 0
        viewer.wait_status("offline")
        assert (viewer.on("event"), viewer.on(f"/{allowed}")) == ([], [])
        assert daemon.output.count("response topic") == 1


def test_a_broker_that_hangs_up_on_replies_gets_only_a_few(site, broker, watcher):
    with Relay(broker, closes_on=b"denied/") as relay, Requester(broker) as client:
        site.config["mqtt"]["port"] = relay.port
        site.start(watcher)
        for number in range(1, 4):
            client.ask(f"denied/{number}")
            watcher.wait_for(lambda n=number: len(watcher.on("status")) == 1 + 2 * n, "a new connection")
        for number in range(4, 8):
            assert client.ask(f"denied/{number}")["status"] == "ok"
        site.wait_log("response topic", level="warning")
        assert (len(watcher.on("status")), watcher.on("event")) == (7, [])
        assert "duplicate client id" not in site.output
