"""A rack of equalizers on the rig, a broker, and the programs that can be set to watch them."""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.outputs.stand_ins import Hook
from tests.rig import Rig
from tests.support import HOST, ROOT, SITE, Broker, Daemon, Process, Rack

PEER = Path(__file__).with_name("peer")
PEER_PYTHON = os.environ.get("PEER_PYTHON", ROOT / ".venv-peer/bin/python")
BUSES = 16
SECONDS = 6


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


class _Monitor(Hook):
    """It takes heartbeats."""

    class handler(Hook.handler):
        def do_GET(self):
            self.server.stand_in.taken.append(self.path)
            self.send_response(200)
            self.end_headers()


class Stage:
    def __init__(self, folder, broker, count, interval, buses, *, decoder=False):
        """With a `decoder` on each bus, the time on the wire counts too."""
        self.folder, self.broker, self.interval, self.buses = folder, broker, interval, buses
        self.selects = math.ceil(count / buses)
        timing = {"poll_interval": interval, "loss_after": 0, "lock_after": 0, "flap_count": 1000}
        self.rack = Rack(Rig(folder / "rig"), timing)
        for bus in range(buses if decoder else 0):
            self.rack.decoder(bus=bus)
            self.rack.rig.spi[bus].timed = 1
        self.chips = {f"cam{n}": self.rack.equalizer(f"cam{n}", bus=n % buses, select=n // buses) for n in range(count)}

    def headend(self):
        return Daemon(self.folder, self.broker, self.rack)

    @contextmanager
    def headend_with_outputs(self, **keys):
        """With a heartbeat, and a webhook for incidents that has these `keys`. That is `self.hook`."""
        with closing(Hook().open()) as self.hook, closing(_Monitor().open()) as monitor, self.headend() as daemon:
            daemon.config["outputs"] = {
                "hook": self.hook.table(send="incidents", **keys),
                "alive": {"type": "heartbeat", "url": monitor.url},
            }
            yield daemon
            assert monitor.taken, "no heartbeat came"

    def bare_loop(self):
        tables = enumerate(self.rack.buses.values())
        buses = [{"number": n, "selects": self.selects, **table.get("decoder", {})} for n, table in tables]
        command = [sys.executable, PEER / "bare_loop.py", self.rack.rig.dev, str(self.interval), json.dumps(buses)]
        return Process(command, self.folder / "bare.log", self.rack.rig.env)

    def c_loop(self):
        subprocess.run(["gcc", "-O2", "-o", self.folder / "bare_loop", PEER / "bare_loop.c"], check=True)
        arguments = self.rack.rig.dev, self.buses, self.selects, self.interval
        return Process([self.folder / "bare_loop", *map(str, arguments)], self.folder / "c.log", self.rack.rig.env)

    def bare_client(self, messages):
        """Each message is a topic, a payload, and whether it is retained."""
        (path := self.folder / "messages.json").write_text(json.dumps(messages))
        command = [sys.executable, PEER / "bare_client.py", HOST, str(self.broker.port), path]
        return Process(command, self.folder / "client.log")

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

    def load(self, process, seconds=SECONDS, settle=3):
        """Taken from outside: the kernel's CPU time, and the chips' own counts. Start-up is left to `settle`."""
        process.wait_for(lambda: all(self.status_reads()), "every chip to be read", timeout=60)
        time.sleep(settle)
        before = time.monotonic(), cpu_seconds(process.pid), sum(self.status_reads())
        time.sleep(seconds)
        after = time.monotonic(), cpu_seconds(process.pid), sum(self.status_reads())
        elapsed, cpu, reads = (last - first for first, last in zip(before, after, strict=True))
        asked = len(self.chips) / self.interval
        return Load(cpu / elapsed, reads / elapsed, reads / elapsed / asked, megabytes(process.pid))


@contextmanager
def stage(count, interval, buses=BUSES, *, decoder=False):
    with ExitStack() as stack:
        # Not /tmp, which may be in memory: the journal's commits must reach a disk.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="headend-bench-", dir="/var/tmp")))
        yield Stage(folder, stack.enter_context(Broker(folder)), count, interval, buses, decoder=decoder)


def megabytes(pid):
    """Resident memory, less the rig's own map of the chips, which a real box would not have."""
    kilobytes, is_rig = 0, False
    for line in Path(f"/proc/{pid}/smaps").read_text().splitlines():
        if "-" in line.partition(" ")[0]:
            is_rig = line.endswith("/world")
        elif line.startswith("Rss:") and not is_rig:
            kilobytes += int(line.split()[1])
    return kilobytes * 1024 / 1e6


def cpu_seconds(pid):
    return time.clock_gettime(~pid << 3 | 2)  # the clock that clock_getcpuclockid(3) gives
