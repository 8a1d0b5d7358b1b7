"""What a release has stored opens whole in this one."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from headend.history import links
from headend.journal import backup
from headend.journal.formats import upgrade
from headend.journal.reader import open_reader
from tests.journal.records import FILE, files, query, stored
from tests.outputs.stand_ins import Hook
from tests.support import ROOT, run_headend


def make_format_1(daemon, **more_notes):
    daemon.state_dir.mkdir()
    with closing(sqlite3.connect(daemon.state_dir / FILE)) as db, db:
        db.executescript("PRAGMA auto_vacuum = FULL; PRAGMA journal_mode = WAL;")
        db.executescript(Path(__file__).with_name("format_1.sql").read_text())
        db.executemany("INSERT INTO notes VALUES (?, ?)", [(key, json.dumps(each)) for key, each in more_notes.items()])


def ask(daemon, command, *options):
    return json.loads(run_headend(command, "--config", daemon.config_path, "--json", *options).stdout)


def test_a_start_that_fails_leaves_format_1_for_the_installer_to_go_back_to(rack, daemon, broker):
    rack.equalizer("gate")
    make_format_1(daemon)
    before = files(daemon)
    daemon.config["http"] = {"listen": broker.port}  # which is taken
    assert daemon.launch().wait_exit() == 1
    assert files(daemon) == before


def test_a_journal_of_format_1(rack, daemon, watcher):
    """In it, `gate` was set to lock_until_reset, cut, repaired, and cut again while the broker was away."""
    gate = rack.equalizer("gate")
    rack.modem("lobby", error_interval=0)
    make_format_1(daemon)
    daemon.start(watcher)

    watcher.next_event("gate", "loss", seq=6)
    watcher.wait_event("gate", "change", by="an earlier command")  # that release stored no author
    assert "down_seconds" in watcher.wait_event("gate", "lock")
    watcher.wait_state("gate", settings={"mode": "lock_until_reset"})
    assert gate.written == [(0x05, 0x02)]
    assert watcher.story("lobby") == []
    daemon.stop()

    assert query(daemon, "PRAGMA user_version") == [(3,)]
    assert [event["seq"] for event in ask(daemon, "history")] == list(range(1, 9))
    links = {link["device"]: link for link in ask(daemon, "report", "--since", "2000-01-01")["links"]}
    assert (links["gate"]["outages"], links["lobby"]["rs_errors"]) == (2, 7)


def test_what_format_1_had_retained_and_held_is_taken_back_and_sent(rack, daemon, watcher):
    rack.equalizer("gate")
    old = ["device/lobby/state", "device/older/state"]
    for topic in old:
        watcher.publish(topic, "{}", retain=True)
    held = {"id": "held", "seq": 3, "site": "depot", "device": "lobby", "event_type": "lock", "reason": None}
    notes = {"stale": [f"headend/depot/{old[1]}"], "cursor/output/hook": 6, "held/hook": {"lobby": held}}
    make_format_1(daemon, **notes)
    with closing(Hook().open()) as hook:
        daemon.config["outputs"] = {"hook": {"type": "webhook", "url": hook.url}}
        daemon.start(watcher)
        watcher.wait_for(lambda: all(len(watcher.on(topic)) == 2 for topic in old), "the old topics to be cleared")
        daemon.wait_for(lambda: held in hook.taken, "the held event")


def test_history_and_report_read_format_1_as_it_is(rack, daemon):
    rack.equalizer("gate")
    make_format_1(daemon)
    daemon.write_config()
    before = files(daemon)[FILE]
    assert [event["seq"] for event in ask(daemon, "history", "--since", "2026-12-20T07:19:35.934Z")] == [4, 5, 6]
    gate = ask(daemon, "report", "--since", "2000-01-01")["links"][0]
    assert (gate["outages"], gate["down_seconds"]) == (2, 0.453)
    assert files(daemon)[FILE] == before


@pytest.mark.parametrize("is_upgraded", [False, True])
def test_the_unknown_time_of_format_1_is_a_dead_chip_only_while_the_device_was_there(daemon, is_upgraded):
    """Its one run ends at 2.683 on the site clock. `dead` has not answered since 1, and `gone` left at 2."""
    spans = {"span/dead": ["unknown", 0.0, 0, 0, 0, 0, None], "span/gone": ["unknown", 2.0, 0, 1.5, 0, 0, None]}
    since = {"time": "2026-12-20T07:19:36.423Z", "wall": 1797751176.423, "monotonic": 7962.5, "boot": "an earlier boot"}
    make_format_1(daemon, **spans, **{"link/dead": {"kind": "equalizer", "up": None, "since": since, "alarms": {}}})
    with closing(sqlite3.connect(daemon.state_dir / FILE)) as db, db:
        db.execute("INSERT INTO spans VALUES ('gone', 1.5, 0, 'unknown', 0, 0, 0, 0, 0, NULL)")
        db.execute("INSERT INTO events VALUES (7, 1.0, '2026-12-20T07:19:36.423Z', 'dead', 'error', '{}')")
        if is_upgraded:
            upgrade(db)
    with open_reader(daemon.state_dir) as reader:
        dead, gone = links.report(reader, ["dead", "gone"], reader.beginning, reader.beginning + 10)
    assert (dead.unconfigured_seconds, dead.unreachable_seconds, dead.confirmed_availability) == (1, 1.683, 0)
    assert (gone.up_seconds, gone.unconfigured_seconds, gone.confirmed_availability) == (0.5, 9.5, 1)


@pytest.mark.parametrize("commit", ["ea24f83", "53769eb"])
def test_a_backup_of_a_released_format_is_restored_whole(daemon, tmp_path, commit):
    daemon.state_dir.mkdir()
    with closing(sqlite3.connect(daemon.state_dir / FILE)) as db:
        db.executescript((ROOT / f"tests/released/journals/{commit}.sql").read_text(encoding="utf-8"))
    events, version = stored(daemon), query(daemon, "PRAGMA user_version")
    backup.back_up(daemon.state_dir, tmp_path / "copy")
    assert query(daemon, "PRAGMA user_version") == version
    assert backup.restore(tmp_path / "copy", daemon.state_dir).last_event == events[-1]["time"]
    assert (stored(daemon), query(daemon, "PRAGMA user_version")) == (events, [(3,)])
