"""How the daemon behaves as a site grows, under overload, with many faults, and over a long run."""

import time

from benchmarks.stage import SECONDS, megabytes, stage
from benchmarks.timing import TOPICS, launch_seconds
from tests.rig import LOCKED, NO_SIGNAL
from tests.support import Watcher

DEFAULT_INTERVAL = 0.05
REPEAT = 5


def faults():
    """1,024 equalizers, first quiet and then all cut. With no incidents, a reminder every 5 s lists each one."""
    with stage(1024, DEFAULT_INTERVAL) as site, site.headend_with_outputs(repeat=REPEAT) as daemon:
        daemon.config["incidents"] = {"group_by": []}
        quiet = site.load(daemon.start(), 4 * REPEAT, settle=6)
        for chip in site.chips.values():
            chip.reg[1] = NO_SIGNAL
        daemon.wait_for(lambda: _reminders(site.hook), "the first reminder", timeout=180)  # a flood pauses messages
        before = len(_reminders(site.hook))
        down = site.load(daemon, 4 * REPEAT, settle=1)
        assert len(_reminders(site.hook)) >= before + 3
    return [
        ("1,024 quiet devices: CPU, % of a core", 100 * quiet.cpu, None),
        ("1,024 quiet devices: memory, MB", quiet.megabytes, None),
        ("1,024 open faults with reminders: memory, MB", down.megabytes, None),
        ("1,024 open faults with reminders: CPU above a quiet site's, % of a core", 100 * (down.cpu - quiet.cpu), 2),
    ]


def _reminders(hook):
    return [each for each in hook.taken if each.get("reminder")]


def scale():
    """From 100 to 1,000 devices at the default interval."""
    loads = {}
    for count in (100, 1000):
        with (
            stage(count, DEFAULT_INTERVAL) as rack,
            Watcher(rack.broker, only=["status"]) as watcher,
            rack.headend() as daemon,
        ):
            ready = launch_seconds(daemon, watcher)
            load = loads[count] = rack.load(daemon)
        print(
            f"{count} devices: {load.cpu:.1%} of one core, {load.rate_held:.1%} of the poll rate,"
            f" {load.megabytes:.0f} MB, online after {ready:.2f} s"
        )
    return [
        ("Polls missed with 1,000 devices, %", max(0, 100 - 100 * loads[1000].rate_held), 1),
        ("CPU with 1,000 devices, as a multiple of that with 100", loads[1000].cpu / loads[100].cpu, 10),
        ("Memory with 1,000 devices, as a multiple of that with 100", loads[1000].megabytes / loads[100].megabytes, 10),
    ]


def fairness():
    """One bus with real wire time, asked for far more than it can carry."""
    with stage(32, 0.005, buses=1) as rack, rack.headend() as daemon:
        rack.rack.buses["spi0"]["speed_hz"] = 50_000
        rack.rack.rig.spi[0].timed = 1
        load = rack.load(daemon.start(), 1)
        before = rack.status_reads()
        time.sleep(SECONDS)
        reads = [after - first for first, after in zip(before, rack.status_reads(), strict=True)]
    print(f"An overloaded bus held {load.rate_held:.0%} of its poll rate: {min(reads)} to {max(reads)} reads a chip")
    return [("Most reads over fewest, on an overloaded bus", max(reads) / min(reads), 1.05)]


def soak():
    """64 links, cut and repaired together 400 times."""
    with stage(64, 0.02) as rack, Watcher(rack.broker, only=TOPICS) as watcher, rack.headend() as daemon:
        for table in rack.rack.devices.values():
            del table["flap_count"]  # each link remembers that many losses
        daemon.start(watcher)
        memory = []
        for _ in range(400):
            for status, event_type in ((LOCKED, "lock"), (NO_SIGNAL, "loss")):
                for chip in rack.chips.values():
                    chip.reg[1] = status
                for name in rack.chips:
                    watcher.wait_event(name, event_type)
            memory.append(megabytes(daemon.pid))
    print("Resident MB after each 6,400 events:", ", ".join(f"{each:.1f}" for each in memory[49::50]))
    return [("Memory growth over the last 25,600 of 51,200 events, MB", max(0, memory[-1] - memory[199]), 1)]
