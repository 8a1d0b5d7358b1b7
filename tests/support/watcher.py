"""An MQTT client that sees a site as its users do."""

import json
import socket
import time
import uuid
from collections import defaultdict
from dataclasses import dataclass

import paho.mqtt.client as mqtt

from tests.support.process import HOST
from tests.support.waiting import TIMEOUT, matches, wait_for

SITE = "depot"


@dataclass(frozen=True)
class Message:
    topic: str
    payload: bytes
    qos: int
    retained: bool
    arrived: float
    """By time.monotonic()."""

    @property
    def value(self):
        """The payload as JSON, or else as text."""
        try:
            return json.loads(self.payload)
        except ValueError:
            return self.payload.decode(errors="replace")


class Watcher:
    """Records all that is published under a site, and reconnects by itself. A `with` block connects it.

    Topics are relative to `headend/<site>/`, unless they start with "/". Set up TLS or a login on `client` first.
    A `session` names a persistent session. `only` narrows or widens what is subscribed to.
    """

    def __init__(self, broker, site=SITE, *, prefix="headend", session="", only=("#",)):
        self.port = getattr(broker, "port", broker)
        self.messages = []
        self.subscribed, self.connections = False, 0
        self._root = f"{prefix}/{site}/"
        self._filters = [(self._absolute(topic), 1) for topic in only]
        self._by_topic = defaultdict(list)
        self._taken = defaultdict(int)
        name = session or f"watcher-{uuid.uuid4().hex[:12]}"
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, name, clean_session=not session)
        self.client.reconnect_delay_set(0.05, 0.05)
        self.client.on_connect = self._on_connect
        self.client.on_subscribe = lambda *_: setattr(self, "subscribed", True)
        self.client.on_disconnect = lambda *_: setattr(self, "subscribed", False)
        self.client.on_message = self._on_message

    def __enter__(self):
        self.client.connect_async(HOST, self.port)
        self.client.loop_start()
        try:
            self.wait_subscribed()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    # What has arrived so far

    def on(self, topic):
        return list(self._by_topic[topic])

    def latest(self, topic):
        return self._by_topic[topic][-1].value if self._by_topic[topic] else None

    def state(self, device):
        return self.latest(f"device/{device}/state")

    def events(self, device=None):
        """The events of one device or of all, in order of arrival."""
        return [
            each.value for each in self.messages if mqtt.topic_matches_sub(f"device/{device or '+'}/event", each.topic)
        ]

    def story(self, device):
        """A device's events in short, such as ["lock", "loss no_signal"]."""
        return [f"{event['event_type']} {event.get('reason') or ''}".strip() for event in self.events(device)]

    def transcript(self, last=40):
        return "\n".join(
            f"  {each.topic} {each.payload[:400].decode(errors='replace')}" for each in self.messages[-last:]
        )

    def forget(self):
        """Drops all that has been recorded. Call it while nothing is being published."""
        for record in (self.messages, self._by_topic, self._taken):
            record.clear()

    # Waiting

    def wait_for(self, condition, what, timeout=TIMEOUT):
        __tracebackhide__ = True
        return wait_for(condition, what, timeout, self.transcript)

    def wait_subscribed(self):
        wait_for(lambda: self.subscribed, f"the watcher to subscribe on port {self.port}")

    def wait_latest(self, topic, expected, timeout=TIMEOUT):
        """Waits until the newest message on a topic matches, and returns its value."""
        __tracebackhide__ = True

        def found():
            return [each.value for each in self._by_topic[topic][-1:] if matches(each.value, expected)]

        return self.wait_for(found, f"{topic} to be {expected!r}", timeout)[0]

    def wait_status(self, expected, timeout=TIMEOUT):
        self.wait_latest("status", expected, timeout)

    def wait_availability(self, device, expected, timeout=TIMEOUT):
        self.wait_latest(f"device/{device}/availability", expected, timeout)

    def wait_state(self, device, timeout=TIMEOUT, **fields):
        return self.wait_latest(f"device/{device}/state", fields, timeout)

    def wait_story(self, device, expected, timeout=TIMEOUT):
        """A state can overtake its event, which waits for the disk. So this waits until the story is long enough."""
        __tracebackhide__ = True
        self.wait_for(lambda: len(self.story(device)) >= len(expected), f"{expected} from {device}", timeout)
        if (story := self.story(device)) != expected:
            raise AssertionError(f"Expected {expected} from {device}, got {story}.")

    def take(self, topic, timeout=TIMEOUT):
        """The oldest message on a topic that has not been taken yet."""
        __tracebackhide__ = True
        self.wait_for(lambda: len(self._by_topic[topic]) > self._taken[topic], f"a message on {topic}", timeout)
        self._taken[topic] += 1
        return self._by_topic[topic][self._taken[topic] - 1]

    def next_event(self, device, event_type, timeout=TIMEOUT, **fields):
        """Takes the device's next event, which must be this one. So it also shows that no other came first."""
        __tracebackhide__ = True
        event, expected = self.take(f"device/{device}/event", timeout).value, {"event_type": event_type, **fields}
        if not matches(event, expected):
            raise AssertionError(f"Expected {expected}, got {event}. Seen:\n{self.transcript()}")
        return event

    def wait_event(self, device, event_type, timeout=TIMEOUT, **fields):
        """Takes the device's events up to and including this one."""
        __tracebackhide__ = True
        topic, expected = f"device/{device}/event", {"event_type": event_type, **fields}

        def found():
            while len(self._by_topic[topic]) > self._taken[topic]:
                if matches(event := self.take(topic).value, expected):
                    return event
            return None

        return self.wait_for(found, f"{expected} from {device}", timeout)

    # Sending

    def publish(self, topic, payload="", *, qos=1, retain=False):
        """Sends text and bytes as they are, and anything else as JSON."""
        body = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        return self.client.publish(self._absolute(topic), body, qos, retain)

    def command(self, device, path, payload="", timeout=TIMEOUT):
        """Publishes to `device/<device>/<path>`, and returns the next result."""
        __tracebackhide__ = True
        results = f"device/{device}/result"
        self._taken[results] = len(self._by_topic[results])
        self.publish(f"device/{device}/{path}", payload)
        return self.take(results, timeout).value

    def set(self, device, **settings):
        """Changes settings, which must succeed, and returns the result's data."""
        return self._succeed(device, "set", settings)

    def do(self, device, action, **arguments):
        """Runs an action, which must succeed, and returns the result's data."""
        return self._succeed(device, f"do/{action}", arguments or "")

    def _succeed(self, device, path, payload):
        result = self.command(device, path, payload)
        if result["status"] != "ok":
            raise AssertionError(f"{device}/{path} {payload} gave {result}")
        return result.get("data")

    def _absolute(self, topic):
        return topic[1:] if topic.startswith("/") else self._root + topic

    def _on_connect(self, client, _userdata, _flags, reason, _properties):
        if not reason.is_failure:
            self.connections += 1
            client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.subscribe(self._filters)

    def _on_message(self, _client, _userdata, sent):
        topic = sent.topic.removeprefix(self._root) if sent.topic.startswith(self._root) else f"/{sent.topic}"
        message = Message(topic, sent.payload, sent.qos, bool(sent.retain), time.monotonic())
        self.messages.append(message)
        self._by_topic[topic].append(message)
