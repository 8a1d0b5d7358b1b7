"""One chaos run. The daemon is killed during the first half of the cuts, and lives through the second."""

import json
import time
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

from tests.chaos.comparison import Comparison, compare
from tests.chaos.relay import Relay
from tests.chaos.scripts import Scripts
from tests.chaos.site import populate
from tests.chaos.told import Arrival, judge_events, judge_incidents
from tests.journal.disk import Disk
from tests.outputs.stand_ins import Hook
from tests.rig import Rig
from tests.support import HOST, Broker, Daemon, free_port

TICK = 0.01
LONGEST_DRAIN = 30.0
MEMORY_GROWTH = 1_000_000
FAULTS = ("daemon kills", "daemon stops", "broker kills", "broker freezes", "bus hangs", "brown-outs", "chip deaths")
FAULTS += ("slow disks", "hung disks", "full disks", "output outages", "lone faults", "incidents", "maintenances")


@dataclass
class Outcome:
    done: Counter
    comparison: Comparison
    unrestored: list
    memory: list
    """The last daemon's resident bytes, at each cut that it lived through."""
    stretch_seconds: float
    told: dict = field(default_factory=dict)
    """What is wrong with what the outputs were told."""

    @property
    def memory_by_quarter(self):
        size = len(self.memory) // 4
        return [median(self.memory[index * size : (index + 1) * size]) for index in range(4)]

    @property
    def faults(self):
        """All of these must be empty."""
        _, _, third, last = self.memory_by_quarter  # the first half fills the caches
        grown = [f"{last - third:.0f} bytes from the third quarter to the last"] * (last - third > MEMORY_GROWTH)
        return {**self.comparison.faults, **self.told, "settings not restored": self.unrestored, "memory growth": grown}


class Output(Hook):
    def __init__(self):
        super().__init__()
        self.is_down, self.arrivals, self.answer = False, [], self._answer

    def _answer(self, request):
        if self.is_down:
            return 503
        self.arrivals.append(Arrival(time.time(), request.body))
        return 200


def run(folder, *, seed, cuts, equalizers, modems):
    rack, buses, quiet = populate(Rig(Path(folder) / "rig"), equalizers, modems)
    devices = [device for bus in buses for device in bus.devices]
    lone, mended, left, *quiet_rack = quiet.devices
    pager, recorder = Output(), Output()
    recorded = [device.id for device in (*quiet.devices, *buses[0].devices[:4])]
    config = {
        "mqtt": {"keepalive": 2},
        "http": {"listen": f"{HOST}:{free_port()}"},
        "incidents": {"group_by": ["power"], "within": 1},
        "outputs": {
            "pager": pager.table(send="incidents", alarm_after="1 h"),
            "recorder": recorder.table(devices=recorded, alarm_after="1 h"),
        },
    }
    with (
        closing(pager.open()),
        closing(recorder.open()),
        Broker(folder) as broker,
        Relay(broker) as relay,
        Daemon(folder, relay, rack, **config) as daemon,
    ):
        daemon.rack = None  # a kill or a death in mid-frame breaks the datasheet's framing rules, whoever is at fault
        scripts = Scripts(seed, daemon, broker, Disk(daemon), buses)
        done, playing = scripts.done, [scripts.opening(device) for device in (*devices, *quiet.devices)]

        def set_outputs_down(is_down):
            pager.is_down = recorder.is_down = is_down

        def judge_outputs():
            faulty = {device.id for device in devices}
            return {
                **judge_incidents(list(pager.arrivals), scripts.expected, faulty, scripts.daemon_ends),
                **judge_events(
                    list(recorder.arrivals), map(json.loads, list(relay.received)), recorded, scripts.expected
                ),
            }

        def is_any_missing():
            untold = (found for name, found in judge_outputs().items() if "untold" in name)
            return compare(scripts.causes, list(relay.received)).missing or any(untold)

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
            scripts.output_outages(set_outputs_down),
            scripts.lone_faults(lone),
            scripts.incidents(quiet_rack),
            scripts.maintenance(mended, left),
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
        while is_any_missing() and time.monotonic() < deadline:
            time.sleep(0.5)
        assert daemon.stop() == 0, "The daemon did not stop cleanly."
    told = judge_outputs()
    told["fallbacks to MQTT 3.1.1"] = [each for each in daemon.logs if each.get("protocol") == "3.1.1"]
    return Outcome(done, compare(scripts.causes, relay.received), scripts.unrestored, memory, stretch_seconds, told)


def _resident(pid):
    status = Path(f"/proc/{pid}/status").read_text()
    return 1024 * int(status.partition("VmRSS:")[2].split()[0])
