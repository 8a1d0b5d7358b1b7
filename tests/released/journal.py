"""`python -m tests.released.journal COMMIT` runs that release through a bad day, and keeps its journal as SQL."""

import re
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

from tests.outputs.stand_ins import Hook
from tests.rig import LOCKED, NO_SIGNAL, Rig
from tests.support import ROOT, Broker, Daemon, Rack, Watcher, wait_for

FOLDER = Path(__file__).with_name("journals")
FIRST_RELEASE = "ea24f83"
"""It had no incidents, acknowledgement or maintenance."""
ALONE = ("known", "masked", "mended", "worked", "brief", "late")
RACK = ("rack1", "rack2", "rack3", "joiner")
GROUP = ("group1", "group2", "group3")


def make_site(rack, daemon, hooks, has_incidents):
    """Returns the chips. `pager` is always there, and the other two outputs are away at the end."""
    buses = {**{name: bus for bus, name in enumerate(ALONE)}, **dict.fromkeys(RACK, 6), **dict.fromkeys(GROUP, 7)}
    outputs = daemon.config["outputs"] = {"events": hooks["events"].table(alarm_after="1 h")}
    if has_incidents:
        outputs |= {name: hooks[name].table(send="incidents", alarm_after="1 h") for name in ("pager", "away")}
    return {name: rack.equalizer(name, bus=bus) for name, bus in buses.items()}


def _play(chips, daemon, watcher, hooks, has_incidents):
    def change(names, status, messages=1):
        told = len(hooks["pager"].taken) + messages * has_incidents
        for name in names:
            chips[name].reg[0x01], chips[name].powered = status or NO_SIGNAL, status is not None
        for name in names:
            watcher.wait_state(name, up={LOCKED: 1, NO_SIGNAL: 0, None: None}[status])
        hooks["pager"].wait_taken(told)

    for name in chips:
        watcher.wait_state(name, up=1)
    change(["known", "masked", "mended"], NO_SIGNAL, 3)
    change(["masked"], None)
    change(RACK[:3], NO_SIGNAL)
    change(["joiner"], NO_SIGNAL, 0)
    if has_incidents:
        watcher.do("known", "acknowledge", by="kim", note="van on its way")
        watcher.do("worked", "maintenance", by="ann", **{"for": "2 h"})
        change(["worked"], NO_SIGNAL, 0)
        hooks["away"].wait_taken(len(hooks["pager"].taken))
    wait_for(lambda: hooks["events"].taken[-1]["device"] == ("known" if has_incidents else "joiner"), "the last event")
    hooks["away"].answer = hooks["events"].answer = lambda request: 503
    for names in (["brief"], GROUP):
        change(names, NO_SIGNAL)
        change(names, LOCKED)
    change(["mended"], LOCKED)
    change(["late"], NO_SIGNAL)
    assert daemon.stop() == 0


def _record(commit, folder):
    source = subprocess.run(["git", "archive", commit, "daemon"], cwd=ROOT, capture_output=True, check=True).stdout
    subprocess.run(["tar", "x"], cwd=folder, input=source, check=True)
    with ExitStack() as stack:
        hooks = {name: stack.enter_context(closing(Hook().open())) for name in ("pager", "away", "events")}
        broker, rack = stack.enter_context(Broker(folder)), Rack(Rig(folder / "rig"))
        watcher, daemon = stack.enter_context(Watcher(broker)), stack.enter_context(Daemon(folder, broker, rack))
        daemon.add_to_path(folder / "daemon")
        chips = make_site(rack, daemon, hooks, commit != FIRST_RELEASE)
        _play(chips, daemon.start(watcher), watcher, hooks, commit != FIRST_RELEASE)
    with closing(sqlite3.connect(daemon.state_dir / "journal.sqlite3")) as db:
        lines = [f"PRAGMA {name} = {db.execute(f'PRAGMA {name}').fetchone()[0]};" for name in _PRAGMAS]
        text = "\n".join([*lines, *db.iterdump(), ""])
    boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    (FOLDER / f"{commit}.sql").write_text(re.sub(boot, "an earlier boot", text), encoding="utf-8")


_PRAGMAS = ("auto_vacuum", "journal_mode", "user_version")

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        _record(sys.argv[1], Path(temporary))
