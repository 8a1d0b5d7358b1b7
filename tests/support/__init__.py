"""Real parts for tests, chaos runs and benchmarks. Nothing here needs pytest.

with Broker(folder) as broker, Watcher(broker) as watcher:
    rack = Rack(Rig(folder))
    gate = rack.equalizer("gate")
    with Daemon(folder, broker, rack) as daemon:
        daemon.start()
        watcher.next_event("gate", "lock")
        gate.reg[1] = NO_SIGNAL
        watcher.next_event("gate", "loss", reason="no_signal")
"""

from tests.support.broker import MOSQUITTO, Broker
from tests.support.daemon import Daemon, headend, run_headend, to_toml
from tests.support.process import HOST, ROOT, Process, free_port
from tests.support.rack import Rack, wait_polls
from tests.support.waiting import matches, wait_for
from tests.support.watcher import SITE, Message, Watcher

__all__ = [
    "HOST",
    "MOSQUITTO",
    "ROOT",
    "SITE",
    "Broker",
    "Daemon",
    "Message",
    "Process",
    "Rack",
    "Watcher",
    "free_port",
    "headend",
    "matches",
    "run_headend",
    "to_toml",
    "wait_for",
    "wait_polls",
]
