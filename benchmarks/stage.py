"""A rack of equalizers on the rig, a broker, and the three programs that can be set to watch them."""

import json
import math
import os
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.rig import Rig
from tests.support import HOST, ROOT, SITE, Broker, Daemon, Process, Rack

PEER = Path(__file__).with_name("peer")
PEER_PYTHON = os.environ.get("PEER_PYTHON", ROOT / ".venv-peer/bin/python")
BUSES = 16


@dataclass
class Load:
    cpu: float
    """The share of one core."""
    reads_per_second: float
    rate_held: float
    megabytes: float

    @property
    def microseconds_per_read(self):
        return 1e6 * self.cpu / self.reads_per_second


class Stage:
    def __init__(self, folder, broker, count, interval, buses):
        self.folder, self.broker, self.interval, self.buses = folder, broker, interval, buses
        self.selects = math.ceil(count / buses)
        timing = {"poll_interval": interval, "loss_after": 0, "lock_after": 0, "flap_count": 1000}
        self.rack = Rack(Rig(folder / "rig"), timing)
        self.chips = {f"cam{n}": self.rack.equalizer(f"cam{n}", bus=n % buses, select=n // buses) for n in range(count)}

    def headend(self):
        return Daemon(self.folder, self.broker, self.rack)

    def bare_loop(self):
        arguments = self.rack.rig.dev, self.buses, self.selects, self.interval
        command = [sys.executable, PEER / "bare_loop.py", *map(str, arguments)]
        return Process(command, self.folder / "bare.log", self.rack.rig.env)

    def mqtt_io(self):
        config = {
            "mqtt": {"host": HOST, "port": self.broker.port, "topic_prefix": f"headend/{SITE}"},
            "options": {"install_requirements": False},
            "logging": {"version": 1},
            "gpio_modules": [
                {"name": f"spi{n}", "module": "megaq", "dev": str(self.rack.rig.dev), "bus": n, "selects": self.selects}
                for n in range(self.buses)
            ],
            "digital_inputs": [
                {"name": name, "module": table["bus"], "pin": table["select"], "poll_interval": self.interval}
                for name, table in self.rack.devices.items()
            ],
        }
        path = self.folder / "mqtt-io.yml"
        path.write_text(json.dumps(config))
        return Process([PEER_PYTHON, PEER / "megaq.py", path], self.folder / "mqtt-io.log", self.rack.rig.env)

    def status_reads(self):
        return [chip.status_reads for chip in self.chips.values()]

    def load(self, process, seconds):
        """Taken from outside: the kernel's CPU time, and the chips' own counts."""
        process.wait_for(lambda: all(self.status_reads()), "every chip to be read", timeout=60)
        time.sleep(3)  # start-up's messages are not part of the steady load
        before = time.monotonic(), _cpu_seconds(process.pid), sum(self.status_reads())
        time.sleep(seconds)
        after = time.monotonic(), _cpu_seconds(process.pid), sum(self.status_reads())
        elapsed, cpu, reads = (last - first for first, last in zip(before, after, strict=True))
        asked = len(self.chips) / self.interval
        return Load(cpu / elapsed, reads / elapsed, reads / elapsed / asked, megabytes(process.pid))


@contextmanager
def stage(count, interval, buses=BUSES):
    with ExitStack() as stack:
        # Not /tmp, which may be in memory: the journal's commits must reach a disk.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="headend-bench-", dir="/var/tmp")))
        yield Stage(folder, stack.enter_context(Broker(folder)), count, interval, buses)


def megabytes(pid):
    """Resident memory, less the rig's own map of the chips, which a real box would not have."""
    kilobytes, is_rig = 0, False
    for line in Path(f"/proc/{pid}/smaps").read_text().splitlines():
        if "-" in line.partition(" ")[0]:
            is_rig = line.endswith("/world")
        elif line.startswith("Rss:") and not is_rig:
            kilobytes += int(line.split()[1])
    return kilobytes * 1024 / 1e6


def _cpu_seconds(pid):
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")
