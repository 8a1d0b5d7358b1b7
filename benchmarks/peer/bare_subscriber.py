"""The least that stores a fleet's events: paho, one table, and a commit five times a second."""

import json
import sqlite3
import sys
import time

import paho.mqtt.client as mqtt
import psycopg

port, address = sys.argv[1:]
is_postgresql = address.startswith("postgresql")
db = psycopg.connect(address) if is_postgresql else sqlite3.connect(address)
if not is_postgresql:
    db.execute("PRAGMA journal_mode = WAL")
db.execute("CREATE TABLE events (site TEXT, id TEXT, payload TEXT, PRIMARY KEY (site, id))")
db.commit()
insert, rows = "INSERT INTO events VALUES (?, ?, ?)".replace("?", "%s" if is_postgresql else "?"), []


def take(_client, _userdata, message):
    event = json.loads(message.payload)
    rows.append((event["site"], event["id"], message.payload.decode()))


client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.on_message, client.on_subscribe = take, lambda *_: print("Subscribed", flush=True)
client.connect("127.0.0.1", int(port))
client.subscribe("headend/+/device/+/event", 1)
while True:
    until = time.monotonic() + 0.2
    while time.monotonic() < until:
        client.loop(0.05)
    db.cursor().executemany(insert, rows)
    db.commit()
    rows.clear()
