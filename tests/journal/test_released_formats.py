"""What a release has stored opens whole in this one."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

from tests.support import run_headend


def test_a_journal_of_format_1(rack, daemon, watcher):
    """In it, `gate` was set to lock_until_reset, cut, repaired, and cut again while the broker was away."""
    gate = rack.equalizer("gate")
    rack.modem("lobby", error_interval=0)
    daemon.state_dir.mkdir()
    with closing(sqlite3.connect(daemon.state_dir / "journal.sqlite3")) as db:
        db.executescript(Path(__file__).with_name("format_1.sql").read_text())
    daemon.start(watcher)

    watcher.next_event("gate", "loss", seq=6)
    assert "down_seconds" in watcher.wait_event("gate", "lock")
    watcher.wait_state("gate", settings={"mode": "lock_until_reset"})
    assert gate.written == [(0x05, 0x02)]
    assert watcher.story("lobby") == []
    daemon.stop()

    def ask(command, *options):
        return json.loads(run_headend(command, "--config", daemon.config_path, "--json", *options).stdout)

    assert [event["seq"] for event in ask("history")] == list(range(1, 9))
    links = {link["device"]: link for link in ask("report", "--since", "2000-01-01")["links"]}
    assert (links["gate"]["outages"], links["lobby"]["rs_errors"]) == (2, 7)
