"""`headend sites` on a central broker, timed as a whole command."""

import json
import tempfile
import time
from statistics import median

from headend.support.payloads import timestamp
from tests.support import Broker, Watcher, run_headend

SITES, DEVICES = 200, 64


def sites():
    """200 sites of 64 devices on one broker."""
    now = timestamp(time.time())
    state = {"link": "locked", "up": 1, "reason": None, "since": now, "alarms": [], "glitches": 0}
    retained = {
        "devices": [{"id": f"cam{n}", "name": "-", "model": "ISL59605", "kind": "equalizer"} for n in range(DEVICES)],
        **{f"device/cam{n}/state": state for n in range(DEVICES)},
        "summary": {"up": DEVICES, "down": 0, "unknown": 0, "incidents": 0, "alarms": [], "time": now},
        "status": "online",
    }
    with tempfile.TemporaryDirectory(prefix="headend-bench-") as folder, Broker(folder) as broker:
        for number in range(SITES):
            with Watcher(broker, f"site{number}", only=["status"]) as site:
                for topic, payload in retained.items():
                    site.publish(topic, json.dumps(payload) if topic != "status" else payload, retain=True)
                site.wait_status("online")
        times = []
        for _ in range(5):
            began = time.monotonic()
            rows = json.loads(run_headend("sites", "--port", broker.port, "--json").stdout)
            times.append(time.monotonic() - began)
            assert [row["up"] for row in rows] == [DEVICES] * SITES
    return [("`headend sites` for 200 sites of 64 devices, median of 5, s", median(times), 3)]
