"""Runs in the virtual machine: starts the service on rack.c, and tries each chip. It prints what it has seen."""

import json
import queue
import subprocess
from pathlib import Path

from paho.mqtt.client import CallbackAPIVersion, Client

RACK = Path("/sys/kernel/debug/rack")
EQUALIZERS, MODEMS = ("gate", "dock", "cam-5", "cam-200"), ("lobby", "lift")
# (status register, its value with the cable cut, and with it whole)
STATUS = dict.fromkeys(EQUALIZERS, ("0x01", 0x00, 0x2F)) | dict.fromkeys(MODEMS, ("0x44", 0x08, 0x38))
TIMEOUT = 120

messages = {"state": queue.Queue(), "event": queue.Queue()}


def read(*path):
    return int(RACK.joinpath(*path).read_text(), 0)


def receive(_client, _userdata, message):
    *_, device, kind = message.topic.split("/")
    messages[kind].put((device, json.loads(message.payload)))


def wait_until_all_are_up():
    waiting = set(STATUS)
    while waiting:
        device, state = messages["state"].get(timeout=TIMEOUT)
        if state["up"] == 1:
            waiting.discard(device)


def expect_event(device, event_type):
    """It must be the next one, apart from the first locks, which may come after the states."""
    source, event = messages["event"].get(timeout=TIMEOUT)
    while event["event_type"] == "lock" != event_type:
        source, event = messages["event"].get(timeout=TIMEOUT)
    assert (source, event["event_type"]) == (device, event_type), event
    return event


def main():
    subprocess.run(["systemctl", "start", "headend"], check=True)
    client = Client(CallbackAPIVersion.VERSION2)
    client.on_message = receive
    client.connect("127.0.0.1", keepalive=600)
    client.subscribe([("headend/depot/device/+/state", 0), ("headend/depot/device/+/event", 0)])
    client.loop_start()
    wait_until_all_are_up()
    print("writes to equalizers at the start:", sum(read(device, "writes") for device in EQUALIZERS))

    for device, (register, cut, whole) in STATUS.items():
        (RACK / device / register).write_text(str(cut))
        print(device, "cut:", expect_event(device, "loss")["reason"])
        (RACK / device / register).write_text(str(whole))
        expect_event(device, "lock")

    for device in EQUALIZERS:
        client.publish(f"headend/depot/device/{device}/set/mode", "lock_until_reset")
        expect_event(device, "change")
        print(device, "written; register 0x05 of each:", *(read(each, "0x05") for each in EQUALIZERS))

    (RACK / "gate/0x00").write_text("0")
    (RACK / "gate/0x01").write_text("0")
    print("gate dead:", expect_event("gate", "error")["reason"])

    subprocess.run(["systemctl", "stop", "headend"], check=True)
    print("bad frames:", read("bad_frames"))
    print("stray selects:", read("stray_selects"))


if __name__ == "__main__":
    main()
