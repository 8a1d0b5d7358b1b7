"""`headend history` and `headend report` on a million events, timed as whole commands."""

import json
import os
import random
import re
import subprocess
import tempfile
import time
import uuid
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from statistics import median

from headend.journal.changes import write_batch
from headend.journal.database import Database
from headend.journal.formats import FILE_NAME
from headend.journal.lock import StateLock
from headend.journal.records import record_row
from headend.journal.roster import MEMBER, SERVICE, Member, ServiceRule
from headend.journal.spans import OPEN_SPAN, Span
from headend.support.payloads import timestamp
from tests.support import Broker, Daemon, headend, run_headend

EVENTS, DEVICES, MODEMS, DAYS = 1_000_000, 256, 32, 30
QUERIES = (
    ("history",),
    ("history", "--device", "cam7", "--type", "loss", "--since", "7d", "--format", "csv"),
    ("history", "--type", "error"),  # matches nothing, so it looks at every event
    ("history", "--until", "29d", "--json", "--limit", "1000"),
    ("report",),
    ("report", "--since", "24h"),
)


def history():
    """A million events from 256 devices over 30 days, and a bin of counts for 32 of them in every quarter hour.

    One device in eight is out of service at night.
    """
    with site_with_history(EVENTS // 10, DAYS // 10) as usual:
        before = _costs(usual)
    with site_with_history(EVENTS, DAYS) as daemon:
        path = daemon.config_path
        links = json.loads(run_headend("report", "--config", path, "--json", "--since", "31d").stdout)["links"]
        assert EVENTS * 0.45 < sum(link["outages"] for link in links) < EVENTS // 2  # less those at night
        print(f"{EVENTS:,} events take {(daemon.state_dir / FILE_NAME).stat().st_size / 1e6:.0f} MB")
        targets = [
            (f"`headend {' '.join(query)}`, median of 5, s", _seconds(*query, "-c", path), 1) for query in QUERIES
        ]
        for job, (seconds, size) in _costs(daemon).items():
            print(f"{job}: from {before[job][0]:.2f} to {seconds:.2f} s, and {before[job][1]:.0f} to {size:.0f} MB")
            targets.append((f"{job}: time for ten times the history, as a multiple", seconds / before[job][0], 10))
            targets.append((f"{job}: memory for ten times the history, as a multiple", size / before[job][1], 10))
    return targets


@contextmanager
def site_with_history(events, days):
    """A daemon that has not been started, with all of these events still to deliver."""
    devices = {f"cam{n}": {"model": "ISL59605", "bus": "rack", "select": n} for n in range(DEVICES)}
    with (
        tempfile.TemporaryDirectory(prefix="headend-bench-", dir="/var/tmp") as folder,
        Broker(folder) as broker,
        Daemon(folder, broker, buses={"rack": {"type": "spi", "backend": "sim"}}, devices=devices) as daemon,
    ):
        state, rows = daemon.state_dir, _rows(events, days)
        with StateLock(state) as lock, closing(Database(state, lock)) as store, store.transaction() as db:
            while batch := {(table, index): row for index, (table, row) in enumerate(islice(rows, 10_000))}:
                write_batch(db, batch)
        os.sync()
        daemon.write_config()
        yield daemon


def _costs(daemon):
    """Seconds and peak megabytes, by job."""
    costs = {}
    for job in (("report",), ("history", "--format", "csv")):
        began, peak = time.monotonic(), 0
        with subprocess.Popen(headend(*job, "-c", daemon.config_path), stdout=subprocess.DEVNULL) as command:
            while command.poll() is None:
                peak = peak_megabytes(command.pid) or peak
                time.sleep(0.01)
        assert command.returncode == 0
        costs[f"`headend {' '.join(job)}`"] = time.monotonic() - began, peak
    began = time.monotonic()
    seconds = daemon.start() and time.monotonic() - began
    time.sleep(3)  # while it sends its backlog
    return costs | {"The daemon's start": (seconds, peak_megabytes(daemon.pid))}


def peak_megabytes(pid):
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) * 1024 / 1e6 if found else 0


def _seconds(*arguments):
    times = []
    for _ in range(5):
        began = time.monotonic()
        assert run_headend(*arguments).returncode == 0
        times.append(time.monotonic() - began)
    return median(times)


def _rows(events, days):
    chance, length, now = random.Random(1), days * 86400, time.time()
    spans = {f"cam{n}": Span("up") for n in range(DEVICES)}
    step = length / (events + 2)
    yield "runs", ("bench", 0, length, now, 0, None)
    for seq in range(1, events + 1):
        is_loss, clock = seq % 2, seq * step
        if is_loss:
            device = f"cam{chance.randrange(DEVICES)}"
            down = spans[device].followed_by("down", clock)
            spans[device] = down.followed_by("up", clock + step)
            yield "spans", (device, clock + step, step, *down)
        event = {
            "id": str(uuid.UUID(int=chance.getrandbits(128))),
            "seq": seq,
            "time": timestamp(now - length + clock),
            "site": "depot",
            "device": device,
            "event_type": "loss" if is_loss else "lock",
            "reason": "no_signal" if is_loss else None,
            "severity": "major" if is_loss else "cleared",
            "message": f"{device} lost its video signal" if is_loss else f"{device} is locked again after 2.6 s",
        }
        row = seq, clock, event["time"], device, event["event_type"], json.dumps(event)
        yield "events", row
    for began in range(0, length, 900):
        for n in range(MODEMS):
            yield "bins", (began, f"cam{n}", began + 840, 1, 20, 983040)
    for device, span in spans.items():
        yield "notes", record_row(OPEN_SPAN + device, span)
        yield "notes", record_row(MEMBER + device, Member(device, {"bus": "rack"}, (0,)))
        if int(device.removeprefix("cam")) % 8 == 0:
            yield "notes", record_row(SERVICE + device, [ServiceRule(0, "07:00-19:00", None)])
        for week in range(4):
            yield "maintenance", (week * 7 * 86400 + 3600, device, 7200)
