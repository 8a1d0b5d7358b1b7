"""The floor for a mass cut: at each SIGUSR1 it publishes ready-made messages at QoS 1. Arguments: HOST PORT FILE."""

import json
import signal
import socket
import sys
from pathlib import Path

import paho.mqtt.client as mqtt

signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
messages = json.loads(Path(sys.argv[3]).read_text(encoding="utf-8"))
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5)
client.max_inflight_messages = 20  # Mosquitto's Receive Maximum
client.connect(sys.argv[1], int(sys.argv[2]))
client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
while not client.is_connected():
    client.loop()
print("ready", flush=True)
while signal.sigwait([signal.SIGUSR1]):
    sent = [client.publish(topic, payload, 1, retain) for topic, payload, retain in messages]
    while not sent[-1].is_published():
        client.loop()
