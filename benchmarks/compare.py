"""headend beside the least that can do each of its jobs, with 256 equalizers polled every 20 ms."""

from functools import partial
from statistics import median, quantiles

from benchmarks import timing
from benchmarks.stage import megabytes, stage
from tests.journal.disk import Disk
from tests.support import Watcher

COUNT, INTERVAL = 256, 0.02
CUTS, MASS_CUTS = 400, 5


def headline():
    """256 equalizers behind a decoder on one controller, with wire time."""
    rack = partial(stage, COUNT, INTERVAL, 1, decoder=True)
    with rack() as site, site.bare_loop() as process:
        floor = site.load(process.launch(), settle=0)
    own, figures = _headend(rack)
    with rack() as site, Watcher(site.broker, only=timing.TOPICS) as watcher, site.headend_with_outputs() as daemon:
        launches = [(timing.launch_seconds(daemon, watcher), daemon.stop())[0] for _ in range(3)]
        Disk(daemon).set(sync_seconds=1)
        site.load(daemon.start(watcher), 1)
        slow_cuts = timing.cuts(site, watcher, CUTS // 2)
    return _named(
        "One controller",
        ("the bare Python loop's CPU, % of a core", 100 * floor.cpu, None),
        ("CPU, as a multiple of the bare Python loop's", own.cpu / floor.cpu, 0.65),
        *figures,
        ("cut to subscriber with every sync taking 1 s, median, ms", median(slow_cuts), 15),
        ("launch to `online`, worst of 3, s", max(launches), 1.3),
    )


def controllers():
    """256 equalizers on 16 controllers, without wire time, which would hide what the software costs."""
    rack = partial(stage, COUNT, INTERVAL)
    with rack() as site, site.c_loop() as process:
        floor = site.load(process.launch(), settle=0)
    with rack() as site, Watcher(site.broker, only=["input/+"]) as watcher, site.mqtt_io() as process:
        peer = site.load(process.launch(), 3, settle=1)
        peer_cuts = timing.cuts(site, watcher, 50, "input/{}")
    own, figures = _headend(rack)
    return _named(
        "16 controllers",
        ("the C loop's CPU, % of a core", 100 * floor.cpu, None),
        ("CPU, as a multiple of the C loop's", own.cpu / floor.cpu, 2.0),
        *figures,
        ("mqtt-io's CPU, % of a core", 100 * peer.cpu, None),
        ("mqtt-io's polls made, %", 100 * peer.rate_held, None),
        ("mqtt-io's cut to subscriber, median, ms", median(peer_cuts), None),
        ("mqtt-io's memory, MB", peer.megabytes, None),
        ("CPU for each read, as a share of mqtt-io's", own.microseconds_per_read / peer.microseconds_per_read, 1 / 12),
    )


def _headend(rack):
    with rack() as site, Watcher(site.broker, only=timing.TOPICS) as watcher, site.headend_with_outputs() as daemon:
        load = site.load(daemon.start(watcher))
        cuts = timing.cuts(site, watcher, CUTS)
        commands = timing.commands(watcher)
        mass_cuts, messages = timing.mass_cuts(site, watcher, MASS_CUTS)
        memory = megabytes(daemon.pid)
        assert site.hook.taken, "the webhook was told nothing"
        daemon.stop()
        floor = median(timing.bare_publishes(site, watcher, messages, MASS_CUTS))
    return load, [
        ("CPU, % of a core", 100 * load.cpu, None),
        ("polls missed, %", max(0, 100 - 100 * load.rate_held), 1),
        ("cut to subscriber, median, ms", median(cuts), 13),
        ("cut to subscriber, 99th percentile, ms", quantiles(cuts, n=100)[98], 25),
        ("command to result, median, ms", median(commands), 5),
        ("all 256 cut at once, to the last event, ms", median(mass_cuts), None),
        ("the bare client's 256 events and 256 states, ms", floor, None),
        ("all 256 cut at once, as a multiple of the bare client's time", median(mass_cuts) / floor, 2.5),
        ("memory while idle, MB", load.megabytes, None),
        ("memory after all of these, MB", memory, 60),
    ]


def _named(rack, *figures):
    return [(f"{rack}: {what}", measured, limit) for what, measured, limit in figures]
