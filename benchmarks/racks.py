"""The largest racks that one Raspberry Pi can be wired to, with the time on their wires."""

import re
import time
from unittest.mock import patch

from benchmarks.stage import stage
from headend.config import capacity, load_config

SECONDS = 8
DEFAULT_INTERVAL = 0.05


def racks():
    """256 equalizers behind a decoder at 1 MHz, and 64 modems behind two muxes on one 400 kHz wire."""
    return [*_measure("256 equalizers behind a decoder", _decoder), *_measure("64 modems behind muxes", _muxes)]


def _decoder(rack):
    rack.decoder()
    return [rack.equalizer(f"cam{n}") for n in range(256)], [rack.rig.spi[0]]


def _muxes(rack):
    channels = list(range(2, 18))
    rack.rig.mux(1, channels[:8], 0x70)
    rack.rig.mux(1, channels[8:], 0x71)
    chips = [rack.modem(f"cam{n}", bus=channels[n // 4], model="TW3811") for n in range(64)]
    for channel in channels:
        rack.rig.i2c[channel].speed = rack.buses[f"i2c{channel}"]["speed_hz"] = 400_000
    return chips, [rack.rig.i2c[channel] for channel in channels]


def _measure(name, build):
    with stage(0, DEFAULT_INTERVAL) as site:
        site.rack.defaults = {}
        chips, wires = build(site.rack)
        site.chips = dict(enumerate(chips))
        for wire in wires:
            wire.timed = 1
        with site.headend() as daemon:
            load = site.load(daemon.start(), 3)
            began, reads, busy = time.monotonic(), site.status_reads(), sum(wire.busy_seconds for wire in wires)
            time.sleep(SECONDS)
            elapsed, busy = time.monotonic() - began, sum(wire.busy_seconds for wire in wires) - busy
            fewest = min(after - before for before, after in zip(reads, site.status_reads(), strict=True))
            predicted = _predicted(daemon.config_path)
    held, measured = fewest * DEFAULT_INTERVAL / elapsed, busy / elapsed
    return [
        (f"{name}: CPU with the rig's spinning, % of a core", 100 * load.cpu, None),
        (f"{name}: wire busy, %", 100 * measured, None),
        (f"{name}: check-config predicts, %", 100 * predicted, None),
        (f"{name}: polls missed by the slowest chip, %", max(0, 100 - 100 * held), 1),
        (f"{name}: error of check-config's prediction, %", 100 * abs(predicted / measured - 1), 25),
    ]


def _predicted(path):
    """The share that its warning would give, without its allowance for the kernel."""
    with patch.multiple(capacity, FULL=0, KERNEL_SECONDS_PER_READ=0, SECONDS_PER_ADDRESS=0):
        (warning,) = capacity.capacity_warnings(load_config(path))
    return int(re.search(r"about (\d+)%", warning)[1]) / 100
