"""One chaos run. The daemon is killed during the first half of the cuts, and lives through the second."""

import json
import math
import pickle
import time
from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

from tests.chaos.comparison import Comparison, compare
from tests.chaos.relay import Relay
from tests.chaos.scripts import Scripts
from tests.chaos.site import populate
from tests.chaos.told import INCIDENTS, judge_events, judge_incidents, story_of
from tests.journal.disk import Disk
from tests.outputs.stand_ins import Hook
from tests.rig import Rig
from tests.support import HOST, Broker, Daemon, free_port
from tests.telling.story import Arrival, Filter, Recipient

TICK = 0.01
LONGEST_DRAIN = 30.0
LONGEST_GATHERING = 90.0  # an output's backoff, and then its quiet minute
SOON = 15.0
WATCHED = 24
MEMORY_GROWTH = 1_000_000
MEMORY_GROWTH_OF_A_SHORT_RUN = 4_000_000  # in under 1,000 cuts, the daemon is still filling its caches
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
        allowed = MEMORY_GROWTH if len(self.memory) >= 1000 else MEMORY_GROWTH_OF_A_SHORT_RUN
        grown = [f"{last - third:.0f} bytes from the third quarter to the last"] * (last - third > allowed)
        return {**self.comparison.faults, **self.told, "settings not restored": self.unrestored, "memory growth": grown}


class Output(Hook):
    def __init__(self, devices=None):
        super().__init__()
        self.is_down, self.answer = False, self._answer
        self.devices, self.arrivals, self.refusals = devices, [], []
        self.last_try = 0.0

    @property
    def recipient(self):
        return Recipient(list(self.arrivals), list(self.refusals), [Filter(devices=self.devices)])

    def table(self, **keys):
        return super().table(alarm_after="1 h", **keys, **{"devices": self.devices} if self.devices else {})

    def _answer(self, request):
        self.last_try = time.time()
        if self.is_down:
            self.refusals.append(time.time())
            return 503
        self.arrivals.append(Arrival(time.time(), request.body))
        return 200


def run(folder, *, seed, cuts, equalizers, modems, is_patient=True):
    """Unless it `is_patient`, it does not wait for what an output gathers for a minute, and does not demand that."""
    rack, buses, quiet = populate(Rig(Path(folder) / "rig"), equalizers, modems)
    devices = [device for bus in buses for device in bus.devices]
    lone, mended, left, *quiet_rack = quiet.devices
    recorder = Output([device.id for device in (*quiet.devices, *buses[0].devices[:4])])
    # The pager soon gathers its messages. The others are sent so few that theirs are due within seconds.
    watched = [[lone], [mended, left], quiet_rack, *([each] for each in devices[:: math.ceil(len(devices) / WATCHED)])]
    pagers = {"pager": Output()} | {f"for-{each[0].id}": Output([device.id for device in each]) for each in watched}
    outputs = [recorder, *pagers.values()]
    groups = {}
    for device, table in rack.devices.items():
        if labels := table.get("labels"):
            groups.setdefault(f"power={labels['power']}", set()).add(device)
    config = {
        "mqtt": {"keepalive": 2},
        "http": {"listen": f"{HOST}:{free_port()}"},
        "incidents": INCIDENTS,
        "outputs": {
            "recorder": recorder.table(),
            **{name: each.table(send="incidents") for name, each in pagers.items()},
        },
    }
    with (
        ExitStack() as servers,
        Broker(folder) as broker,
        Relay(broker) as relay,
        Daemon(folder, relay, rack, **config) as daemon,
    ):
        for output in outputs:
            servers.enter_context(closing(output.open()))
        daemon.rack = None  # a stop during a bus hang may leave a frame open, which the rig would call a fault
        scripts = Scripts(seed, daemon, broker, Disk(daemon), buses)
        done, playing = scripts.done, [scripts.opening(device) for device in (*devices, *quiet.devices)]

        watching = [servers.enter_context(closing(each)) for each in (scripts.pulse(), scripts.follow_starts(recorder))]

        def set_outputs_down(is_down):
            for output in outputs:
                output.is_down = is_down

        def judge_outputs(now):
            story = story_of(scripts.causes, scripts.maintenances, scripts.downtimes, groups)
            published = map(json.loads, list(relay.received))
            return {
                **judge_incidents(story, {name: each.recipient for name, each in pagers.items()}, now),
                **judge_events(list(recorder.arrivals), published, recorder.devices, scripts.maintenances),
            }

        def is_any_missing():
            judged = judge_outputs(math.inf if is_patient else time.time() + SOON)
            untold = (found for name, found in judged.items() if "untold" in name)
            return compare(scripts.causes, list(relay.received)).missing or any(untold)

        def play_while(condition):
            while condition():
                assert daemon.running or not scripts.is_alive, f"The daemon ended by itself: see {daemon.log_path}."
                playing[:] = [script for script in playing if next(script, "ended") is None]
                for script in watching:
                    next(script)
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

        deadline = time.monotonic() + LONGEST_DRAIN + LONGEST_GATHERING * is_patient
        while is_any_missing() and time.monotonic() < deadline:
            time.sleep(0.5)
        judged_at = math.inf if is_patient else time.time()
        assert daemon.stop() == 0, "The daemon did not stop cleanly."
    story = story_of(scripts.causes, scripts.maintenances, scripts.downtimes, groups)
    recipients = {name: each.recipient for name, each in pagers.items()}
    (Path(folder) / "told.pickle").write_bytes(pickle.dumps((story, recipients, judged_at)))  # to judge it again
    told = judge_outputs(judged_at)
    told["fallbacks to MQTT 3.1.1"] = [each for each in daemon.logs if each.get("protocol") == "3.1.1"]
    return Outcome(done, compare(scripts.causes, relay.received), scripts.unrestored, memory, stretch_seconds, told)


def _resident(pid):
    status = Path(f"/proc/{pid}/status").read_text()
    return 1024 * int(status.partition("VmRSS:")[2].split()[0])
