"""Each scenario prints its figures, and returns its targets as (what, measured, limit) with less being better."""

import random
import time
from statistics import median, quantiles

from benchmarks.stage import megabytes, stage
from tests.journal.disk import Disk
from tests.rig import LOCKED, NO_SIGNAL
from tests.support import Watcher

COUNT, INTERVAL = 256, 0.02
SECONDS = 10
CUTS = 1000
TOPICS = ("status", "device/+/event", "device/+/result")


def compare():
    """The floor, the peer and headend, with 256 equalizers on 16 buses polled every 20 ms."""
    with stage(COUNT, INTERVAL) as rack, rack.bare_loop() as process:
        floor = rack.load(process.launch(), SECONDS)
    with stage(COUNT, INTERVAL) as rack, Watcher(rack.broker, only=["input/+"]) as watcher, rack.mqtt_io() as process:
        peer = rack.load(process.launch(), SECONDS)
        peer_cuts = _cuts(rack, watcher, "input/{}", 100)
    with stage(COUNT, INTERVAL) as rack, Watcher(rack.broker, only=TOPICS) as watcher, rack.headend() as daemon:
        ready = _start(daemon, watcher)
        own = rack.load(daemon, SECONDS)
        cuts = _cuts(rack, watcher, "device/{}/event", CUTS)
        commands = _commands(watcher)
        storms = [_storm(rack, watcher) for _ in range(5)]
        memory = megabytes(daemon.pid)
        restarts = [daemon.stop() or _start(daemon, watcher) for _ in range(4)]
    with stage(COUNT, INTERVAL) as rack, Watcher(rack.broker, only=TOPICS) as watcher, rack.headend() as daemon:
        Disk(daemon).set(sync_seconds=1)
        rack.load(daemon.start(watcher), 1)
        slow_cuts = _cuts(rack, watcher, "device/{}/event", CUTS // 3)

    print("| | CPU, of one core | CPU for each read | Poll rate held | Cut to subscriber, median | Memory |")
    print("|---|---|---|---|---|---|")
    for name, load, delays in (("bare loop", floor, None), ("mqtt-io", peer, peer_cuts), ("headend", own, cuts)):
        delay = f"{median(delays):.1f} ms" if delays else "-"
        print(
            f"| {name} | {load.cpu:.1%} | {load.microseconds_per_read:.1f} µs | {load.rate_held:.1%} | {delay}"
            f" | {load.megabytes:.0f} MB |"
        )
    return [
        ("CPU, as a multiple of the bare loop's", own.cpu / floor.cpu, 1.15),
        ("CPU for each read, as a share of mqtt-io's", own.microseconds_per_read / peer.microseconds_per_read, 1 / 12),
        ("Polls missed, %", max(0, 100 - 100 * own.rate_held), 1),
        ("Cut to subscriber, median, ms", median(cuts), 13),
        ("Cut to subscriber, 99th percentile, ms", quantiles(cuts, n=100)[98], 25),
        ("The same median with every sync taking 1 s, ms", median(slow_cuts), 15),
        ("Command to result, median, ms", median(commands), 8),
        ("All 256 cut at once, to the last event, worst of 5, ms", max(storms), 350),
        ("Resident memory after all of these, MB", memory, 60),
        ("Launch to `online`, worst of 5, s", max(ready, *restarts), 1.3),
    ]


def scale():
    """From 100 to 1,000 devices at the default interval."""
    loads = {}
    for count in (100, 1000):
        with stage(count, 0.05) as rack, Watcher(rack.broker, only=["status"]) as watcher, rack.headend() as daemon:
            ready = _start(daemon, watcher)
            load = loads[count] = rack.load(daemon, SECONDS)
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
    with stage(64, INTERVAL) as rack, Watcher(rack.broker, only=TOPICS) as watcher, rack.headend() as daemon:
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


def _start(daemon, watcher):
    began = time.monotonic()
    daemon.start(watcher)
    return watcher.on("status")[-1].arrived - began


def _timed(watcher, topic, act):
    """Milliseconds from `act` to the next message on a topic."""
    seen, began = len(watcher.on(topic)), time.monotonic()
    act()
    watcher.wait_for(lambda: len(watcher.on(topic)) > seen, f"a message on {topic}")
    return 1000 * (watcher.on(topic)[seen].arrived - began)


def _cuts(rack, watcher, topic, count):
    """The cuts are spread evenly between two polls. Random waits would move the median by 0.3 ms either way."""
    chance, delays = random.Random(1), []
    for step in chance.sample(range(count), count):
        name, chip = chance.choice(list(rack.chips.items()))
        time.sleep(INTERVAL * step / count)
        delays.append(_timed(watcher, topic.format(name), lambda chip=chip: chip.reg.__setitem__(1, NO_SIGNAL)))
        _timed(watcher, topic.format(name), lambda chip=chip: chip.reg.__setitem__(1, LOCKED))
    return delays


def _commands(watcher):
    delays = []
    for mode in ("lock_until_reset", "continuous") * 100:
        send = lambda mode=mode: watcher.publish("device/cam0/set/mode", mode)  # noqa: E731
        delays.append(_timed(watcher, "device/cam0/result", send))
        assert watcher.latest("device/cam0/result")["data"] == {"mode": mode}
    return delays


def _storm(rack, watcher):
    topics, delays = [f"device/{name}/event" for name in rack.chips], []
    for status, event_type in ((NO_SIGNAL, "loss"), (LOCKED, "lock")):
        time.sleep(0.5)
        watcher.forget()
        began = time.monotonic()
        for chip in rack.chips.values():
            chip.reg[1] = status
        for topic in topics:
            watcher.wait_latest(topic, {"event_type": event_type})
        delays.append(1000 * (max(watcher.on(topic)[0].arrived for topic in topics) - began))
    return delays[0]
