"""Delays as a subscriber sees them. All are in milliseconds, but for a launch."""

import random
import signal
import time

from tests.rig import LOCKED, NO_SIGNAL
from tests.support import SITE, Watcher

TOPICS = ("status", "device/+/event", "device/+/result")


def launch_seconds(daemon, watcher):
    began = time.monotonic()
    daemon.start(watcher)
    return watcher.on("status")[-1].arrived - began


def cuts(site, watcher, count, topic="device/{}/event"):
    """The cuts are spread evenly between two polls. Random waits would move the median by 0.3 ms either way."""
    chance, delays = random.Random(1), []
    for step in chance.sample(range(count), count):
        name, chip = chance.choice(list(site.chips.items()))
        time.sleep(site.interval * step / count)
        delays.append(_timed(watcher, topic.format(name), lambda chip=chip: chip.reg.__setitem__(1, NO_SIGNAL)))
        _timed(watcher, topic.format(name), lambda chip=chip: chip.reg.__setitem__(1, LOCKED))
    return delays


def commands(watcher):
    delays = []
    for mode in ("lock_until_reset", "continuous") * 100:
        send = lambda mode=mode: watcher.publish("device/cam0/set/mode", mode)  # noqa: E731
        delays.append(_timed(watcher, "device/cam0/result", send))
        assert watcher.latest("device/cam0/result")["data"] == {"mode": mode}
    return delays


def mass_cuts(site, watcher, count):
    """Returns the delays to the last event, and the events and states of the last cut, for `bare_client`."""

    def set_all(status):
        for chip in site.chips.values():
            chip.reg[1] = status

    delays, messages = [], []
    for left in reversed(range(count)):
        delays.append(_to_last_event(site, watcher, lambda: set_all(NO_SIGNAL), "loss"))
        if not left:
            messages = _events_and_states(site, watcher)
        _to_last_event(site, watcher, lambda: set_all(LOCKED), "lock")
    return delays, messages


def bare_publishes(site, watcher, messages, count):
    with site.bare_client(messages) as client:
        client.launch().wait_output("ready")
        return [_to_last_event(site, watcher, lambda: client.signal(signal.SIGUSR1), "loss") for _ in range(count)]


def _events_and_states(site, watcher):
    messages = []
    with Watcher(site.broker, only=["device/+/state"]) as states:
        for name in site.chips:
            states.wait_state(name, up=0)
            for message in (watcher.on(f"device/{name}/event")[-1], states.on(f"device/{name}/state")[-1]):
                is_state = message.topic.endswith("state")
                messages.append((f"headend/{SITE}/{message.topic}", message.payload.decode(), is_state))
    return messages


def _to_last_event(site, watcher, act, event_type):
    topics = [f"device/{name}/event" for name in site.chips]
    time.sleep(0.5)
    watcher.forget()
    began = time.monotonic()
    act()
    watcher.wait_for(lambda: len(watcher.messages) >= len(topics), "an event of each device")
    for topic in topics:
        watcher.wait_latest(topic, {"event_type": event_type})
    return 1000 * (max(watcher.on(topic)[0].arrived for topic in topics) - began)


def _timed(watcher, topic, act):
    seen, began = len(watcher.on(topic)), time.monotonic()
    act()
    watcher.wait_for(lambda: len(watcher.on(topic)) > seen, f"a message on {topic}")
    return 1000 * (watcher.on(topic)[seen].arrived - began)
