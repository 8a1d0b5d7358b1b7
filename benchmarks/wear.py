"""What is written to the card, as the kernel counts it for the daemon."""

import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from itertools import pairwise
from pathlib import Path
from tempfile import NamedTemporaryFile, TemporaryDirectory

from benchmarks.stage import BUSES, Stage
from headend.journal.append_log import list_segments
from headend.journal.formats import FILE_NAME
from headend.journal.journal import MERGE_INTERVAL
from headend.journal.runs import LIVENESS_INTERVAL
from tests.outputs.stand_ins import Hook
from tests.rig import LOCKED, NO_SIGNAL
from tests.support import ROOT, Broker

DAY = 86400
FLAP_PERIOD = 5.0
FORMAT_2 = ROOT / "tests/released/journals/53769eb.sql"
PLAIN, WEBHOOK, UPGRADED = FLAPPING = "flapping", "flapping, with a webhook for incidents", "flapping, after an upgrade"


def wear():
    """A quiet site of 64 cameras, and three with one link lost and back every 5 s, over one merge."""
    with ExitStack() as stack:
        sites = {name: _site(stack) for name in (*FLAPPING, "quiet")}
        daemons = {name: stack.enter_context(site.headend()) for name, site in sites.items()}
        daemons[WEBHOOK].config["outputs"] = {
            "hook": stack.enter_context(closing(Hook().open())).table(send="incidents")
        }
        daemons[UPGRADED].state_dir.mkdir()
        with closing(sqlite3.connect(daemons[UPGRADED].state_dir / FILE_NAME)) as db:
            db.executescript(FORMAT_2.read_text(encoding="utf-8"))
        for name, site in sites.items():
            site.load(daemons[name].start(), 1)
            daemons[name].stop()  # which merges what only a site's first start writes
            site.load(daemons[name].start(), 1)
        idle = daemons.pop("quiet")
        resting = stack.enter_context(ThreadPoolExecutor(1)).submit(_written_between_marks, idle)
        cycles = _flap([sites[name].chips["cam0"] for name in daemons], daemons)
    # A quiet site's merges are hours apart, so each is taken to cost what a flapping one's does, new segment and all.
    merge = max(after - before for (_, before), (_, after) in pairwise(cycles[PLAIN]))
    quiet = resting.result() * DAY / LIVENESS_INTERVAL + merge * DAY / MERGE_INTERVAL
    targets = [("MB written in a day: quiet", quiet / 1e6, 6)]
    for name, ((first, before), *_, (last, after)) in cycles.items():
        targets.append((f"MB written in a day: {name}", (after - before) * DAY / (last - first) / 1e6, 400))
    return targets


def _site(stack):
    """With default timings. The modelled chips are kept in memory, or each poll would count as a write."""
    folder = Path(stack.enter_context(TemporaryDirectory(prefix="headend-bench-", dir="/var/tmp")))
    (folder / "rig").mkdir()
    (folder / "rig/world").symlink_to(stack.enter_context(NamedTemporaryFile(dir="/dev/shm")).name)  # noqa: SIM115
    site = Stage(folder, stack.enter_context(Broker(folder)), 64, 0.05, BUSES)
    for table in site.rack.devices.values():
        for key in ("loss_after", "lock_after", "flap_count"):
            del table[key]
    return site


def _written_between_marks(daemon):
    """In a time that holds one mark that the daemon is alive. The first is left out, as it begins a new segment."""
    time.sleep(LIVENESS_INTERVAL + 40)  # Linux counts a page again only once it has stored it, within 35 s
    before = _written(daemon)
    time.sleep(LIVENESS_INTERVAL)
    return _written(daemon) - before


def _flap(chips, daemons):
    """For each daemon, the time and its count of bytes after each flap, up to and with its next merge."""
    readings = {name: {} for name in daemons}  # by the oldest segment of the log, which each merge deletes
    while any(len(each) < 2 for each in readings.values()):
        for status in (NO_SIGNAL, LOCKED):
            for chip in chips:
                chip.reg[1] = status
            time.sleep(FLAP_PERIOD / 2)
        for name, daemon in daemons.items():
            for oldest in list_segments(daemon.state_dir / FILE_NAME)[:1]:
                readings[name].setdefault(oldest.number, []).append((time.monotonic(), _written(daemon)))
    return {name: [*first, second[0]] for name, each in readings.items() for first, second, *_ in [each.values()]}


def _written(daemon):
    """Whole pages, with those of its log. The file system's own journal is not counted."""
    return int(Path(f"/proc/{daemon.pid}/io").read_text().partition("\nwrite_bytes:")[2].split()[0])
