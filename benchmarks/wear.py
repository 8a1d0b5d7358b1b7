"""What is written to the card, as the kernel counts it for the daemon."""

import time
from pathlib import Path

from benchmarks.stage import stage
from headend.journal.runs import LIVENESS_INTERVAL
from tests.rig import LOCKED, NO_SIGNAL
from tests.support import wait_for

DAY = 86400
FLAP_PERIOD, FLAP_SECONDS = 5.0, 120


def wear():
    """A quiet site of 64 cameras for five minutes, and the same with one link lost and back every 5 s."""
    with stage(64, 0.05) as quiet, stage(64, 0.05) as noisy, quiet.headend() as idle, noisy.headend() as busy:
        for table in (*quiet.rack.devices.values(), *noisy.rack.devices.values()):
            for key in ("loss_after", "lock_after", "flap_count"):
                del table[key]
        idle.start()
        noisy.load(busy.start(), 5)
        idle_before, busy_before, began = _written(idle), _written(busy), time.monotonic()
        for _ in range(round(FLAP_SECONDS / FLAP_PERIOD)):
            for status in (NO_SIGNAL, LOCKED):
                noisy.chips["cam0"].reg[1] = status
                time.sleep(FLAP_PERIOD / 2)
        flapping = (_written(busy) - busy_before) * DAY / (time.monotonic() - began)
        wait_for(lambda: _written(idle) > idle_before, "the mark that the daemon is alive", LIVENESS_INTERVAL)
        time.sleep(2)
        resting = (_written(idle) - idle_before) * DAY / LIVENESS_INTERVAL
    print(f"MB written in a day: {resting / 1e6:.1f} when quiet, {flapping / 1e6:.0f} with the flapping link")
    return []


def _written(daemon):
    """Whole pages, with those of its log. The file system's own journal is not counted."""
    return int(Path(f"/proc/{daemon.pid}/io").read_text().partition("\nwrite_bytes:")[2].split()[0])
