"""One chaos run. The daemon is killed during the first half of the cuts, and lives through the second."""

import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from tests.chaos.comparison import Comparison, compare
from tests.chaos.relay import Relay
from tests.chaos.scripts import Scripts
from tests.chaos.site import populate
from tests.journal.disk import Disk
from tests.rig import Rig
from tests.support import Broker, Daemon

TICK = 0.01
LONGEST_DRAIN = 30.0
MEMORY_GROWTH = 1_000_000
FAULTS = ("daemon kills", "daemon stops", "broker kills", "broker freezes", "bus hangs", "brown-outs", "chip deaths")
FAULTS += ("slow disks", "hung disks", "full disks")


@dataclass
class Outcome:
    done: Counter
    comparison: Comparison
    unrestored: list
    memory: list
    """The last daemon's resident bytes, at each cut that it lived through."""
    stretch_seconds: float

    @property
    def memory_by_quarter(self):
        size = len(self.memory) // 4
        return [median(self.memory[index * size : (index + 1) * size]) for index in range(4)]

    @property
    def faults(self):
        """All of these must be empty."""
        _, _, third, last = self.memory_by_quarter  # the first half fills the caches
        grown = [f"{last - third:.0f} bytes from the third quarter to the last"] * (last - third > MEMORY_GROWTH)
        return {**self.comparison.faults, "settings not restored": self.unrestored, "memory growth": grown}


def run(folder, *, seed, cuts, equalizers, modems):
    rack, buses = populate(Rig(Path(folder) / "rig"), equalizers, modems)
    devices = [device for bus in buses for device in bus.devices]
    with Broker(folder) as broker, Relay(broker) as relay, Daemon(folder, relay, rack, mqtt={"keepalive": 2}) as daemon:
        daemon.rack = None  # a kill or a death in mid-frame breaks the datasheet's framing rules, whoever is at fault
        scripts = Scripts(seed, daemon, broker, Disk(daemon), buses)
        done, playing = scripts.done, [scripts.opening(device) for device in devices]

        def play_while(condition):
            while condition():
                assert daemon.running or not scripts.is_alive, f"The daemon ended by itself: see {daemon.log_path}."
                playing[:] = [script for script in playing if next(script, "ended") is None]
                time.sleep(TICK)

        daemon.launch()
        play_while(lambda: playing)
        outages = scripts.daemon_outages(until_cuts=cuts // 2)
        playing += [
            outages,
            scripts.hangs(),
            scripts.broker_outages(),
            scripts.disk_faults(),
            *map(scripts.cable, devices),
        ]
        play_while(lambda: outages in playing)

        began, first, memory = time.monotonic(), done["cuts"], []

        def stretch_goes_on():
            if new_cuts := done["cuts"] - first - len(memory):
                memory.extend([_resident(daemon.pid)] * new_cuts)
            return len(memory) < cuts - cuts // 2 or not all(done[fault] for fault in FAULTS)

        play_while(stretch_goes_on)
        stretch_seconds, scripts.ending = time.monotonic() - began, True
        play_while(lambda: playing)

        deadline = time.monotonic() + LONGEST_DRAIN
        while compare(scripts.causes, list(relay.received)).missing and time.monotonic() < deadline:
            time.sleep(0.5)
        assert daemon.stop() == 0, "The daemon did not stop cleanly."
    return Outcome(done, compare(scripts.causes, relay.received), scripts.unrestored, memory, stretch_seconds)


def _resident(pid):
    status = Path(f"/proc/{pid}/status").read_text()
    return 1024 * int(status.partition("VmRSS:")[2].split()[0])
