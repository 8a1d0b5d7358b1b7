"""`headend sites`, on a broker with sites in every condition."""

import json
import time

from headend.support.payloads import timestamp
from tests.cli.test_clients import cli  # noqa: F401
from tests.support import Watcher


def test_the_sites_that_nobody_can_vouch_for_come_first(rack, start, broker, cli):  # noqa: F811
    assert cli("sites").returncode == 1
    rack.equalizer("gate")
    start()
    assert cli("sites").returncode == 0

    def summary(age=0, **counts):
        return {"up": 8, "down": 0, "unknown": 0, "alarms": [], "time": timestamp(time.time() - age), **counts}

    for site, topics in {
        "bare": {"status": "offline"},
        "dead": {"status": "offline", "summary": summary()},
        "far": {"status": "online", "summary": summary(), "bridge": "0"},
        "old": {"status": "online", "summary": summary(age=1000)},
        "garbled": {"status": "online", "summary": "{"},
        "cut": {"status": "online", "summary": summary(down=5)},
        "rack": {"status": "online", "summary": summary(unknown=3, incidents=1)},
    }.items():
        with Watcher(broker, site) as other:
            for topic, payload in topics.items():
                other.publish(topic, payload, retain=True)
                other.take(topic)
    done = cli("sites", "--json")
    keys = ("site", "status", "up", "down", "unknown", "incidents")
    assert [tuple(row[key] for key in keys) for row in json.loads(done.stdout)] == [
        ("dead", "offline", None, None, 8, None),
        ("bare", "offline", None, None, None, None),
        ("far", "cut_off", None, None, 8, None),
        ("old", "stale", None, None, 8, None),
        ("garbled", "stale", None, None, None, None),
        ("rack", "online", 8, 0, 3, 1),
        ("cut", "online", 8, 5, 0, None),
        ("depot", "online", 1, 0, 0, 0),
    ]
    assert done.returncode == 1
    assert len(cli("sites").stdout.splitlines()) == 9
    assert "Site bare: offline" in cli("status", "--all-sites", "--timeout", "1").stdout
