"""A disk that is slow, hangs or vanishes, and a power cut. A sync that never ends stands for every slow one."""

import json
import os
import shutil
import subprocess
import time

import httpx
import pytest

from headend.journal import backup
from headend.journal.lock import StateLock
from headend.support.errors import HeadendError
from tests.journal.disk import FOR_EVER
from tests.journal.records import (
    FILE,
    assert_nothing_lost,
    files,
    fill,
    log_files,
    query,
    query_if_there,
    received,
    site_event,
    stored,
    toggle,
    wait_acknowledged,
    wait_merged,
)
from tests.rig import LOCKED, NO_SIGNAL
from tests.support import HOST, free_port, run_headend, wait_polls
from tests.support.daemon import headend


def report(daemon):
    (link,) = json.loads(run_headend("report", "--config", daemon.config_path, "--json").stdout)["links"]
    return link


def lose_memory(daemon):
    """As a power cut does."""
    daemon.kill()
    for path in daemon.config_path.parent.glob("headend-*.seq"):
        path.unlink()


def test_events_and_results_wait_for_the_write_and_not_for_the_sync(rack, disk, start, daemon, watcher):
    gate = rack.equalizer("gate")
    disk.set(sync_seconds=FOR_EVER)
    start()
    assert "warnings" not in watcher.command("gate", "set/mode", "lock_until_signal_loss")
    gate.reg[0x01] = NO_SIGNAL
    loss = watcher.wait_event("gate", "loss")
    assert report(daemon)["outages"] == 1
    daemon.kill()
    assert loss in stored(daemon)

    disk.set()
    gate.power_cycle()
    gate.reg[0x01] = LOCKED
    daemon.start(watcher)
    watcher.wait_event("gate", "lock")
    daemon.wait_for(lambda: gate.reg[0x05] == 0b01, "the commanded mode")
    assert_nothing_lost(daemon, watcher)


def test_a_hung_write_holds_up_no_event_no_window_and_no_report(rack, disk, start, daemon, watcher):
    gate, yard = rack.equalizer("gate"), rack.equalizer("yard")
    start()
    assert watcher.command("yard", "do/upstream_window", {"seconds": 1})["status"] == "ok"
    disk.set(writes="hang")
    watcher.command("yard", "set/mode", "manual")
    gate.reg[0x01] = NO_SIGNAL
    loss = watcher.next_event("gate", "loss")
    daemon.wait_for(lambda: yard.written[-1] == (0x04, 0x00), "the window to close")
    assert watcher.on("event") == [], "the window closed before the disk was given up"

    def gate_report():
        return json.loads(run_headend("report", "-c", daemon.config_path, "--json", "-d", "gate").stdout)["links"][0]

    before = gate_report()
    assert "does not answer" in site_event(watcher, "error", "journal_unwritable")["message"]
    assert gate_report()["up_seconds"] == before["up_seconds"]
    assert loss not in stored(daemon)
    disk.set()
    site_event(watcher, "clear", "journal_unwritable")
    assert_nothing_lost(daemon, watcher)
    assert gate_report()["down_seconds"] > 3


@pytest.mark.parametrize("fault", [{"sync_seconds": FOR_EVER}, {"writes": "hang"}], ids=str)
def test_a_backlog_is_read_while_the_disk_hangs(rack, disk, relay, daemon, watcher, fault):
    gate = rack.equalizer("gate")
    fill(daemon, 1300)
    daemon.config["http"] = {"listen": f"{HOST}:{(port := free_port())}"}
    relay.mode = "down"
    daemon.launch().wait_log("is locked")
    disk.set(**fault)
    gate.reg[0x01] = NO_SIGNAL
    daemon.wait_log("lost its video")
    relay.mode = "up"
    watcher.wait_event("gate", "loss")
    assert [event["seq"] for event in received(watcher)][:1302] == list(range(1, 1303))
    page = httpx.get(f"http://{HOST}:{port}/api/events?after=100&limit=1000", trust_env=False).json()
    assert [event["seq"] for event in page] == list(range(101, 1101))


def test_a_stop_saves_all_while_syncs_take_4_seconds(rack, disk, relay, start, daemon, watcher):
    chips = [rack.equalizer(name) for name in ("gate", "yard")]
    start()
    relay.mode = "down"
    disk.set(sync_seconds=4)
    for chip, name in zip(chips, ("gate", "yard"), strict=True):
        chip.reg[0x01] = NO_SIGNAL
        daemon.wait_log(device=name, event_type="loss")
    assert daemon.stop(timeout=15) == 0
    assert [event["event_type"] for event in stored(daemon)] == ["lock", "lock", "loss", "loss"]


MERGE_EACH_WRITE = "from headend.journal import writer\nwriter.SEGMENT_BYTES = 0\n"


def test_no_checkpoint_holds_up_writes_on_a_disk_that_has_just_turned_slow(rack, disk, preload, start, daemon):
    preload(MERGE_EACH_WRITE)
    gate = rack.equalizer("gate", loss_after=0)
    start()
    wait_merged(daemon)
    toggle(daemon, gate)
    wait_polls(gate, 5)  # that write has had a quick sync, and its checkpoint is still to come
    disk.set(sync_seconds=FOR_EVER)
    wait_polls(gate, 100)
    toggle(daemon, gate)  # which waits for the write
    assert len(stored(daemon)) == 3


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_an_end_during_a_merge_loses_nothing(rack, disk, preload, start, daemon, watcher, end):
    preload(f"{MERGE_EACH_WRITE}writer.CLOSE_TIMEOUT = 0.5")
    gate = rack.equalizer("gate", loss_after=0)
    start()
    wait_merged(daemon)
    disk.set(sync_seconds=FOR_EVER)
    toggle(daemon, gate)
    daemon.wait_for(lambda: (daemon.state_dir / f"{FILE}-wal").stat().st_size, "a merge to begin")
    toggle(daemon, gate, 3)
    if end == "stop":
        assert daemon.stop() == 0
    else:
        daemon.kill()
    assert len(stored(daemon)) == 5
    disk.set()
    daemon.start(watcher)
    toggle(daemon, gate)
    assert_nothing_lost(daemon, watcher)
    assert "events_dropped" not in [each.value["reason"] for each in watcher.on("event")]


def test_a_log_that_cannot_be_merged_stops_growing(rack, disk, preload, start, daemon, watcher):
    preload("from headend.journal import writer\nwriter.UNMERGED_BYTES, writer.SEGMENT_BYTES = 4000, 1000")
    gate = rack.equalizer("gate", loss_after=0, lock_after=0, flap_count=1000)
    start()
    wait_merged(daemon)
    disk.set(sync_seconds=FOR_EVER)
    for _ in range(12):
        gate.reg[0x01] = NO_SIGNAL if gate.reg[0x01] == LOCKED else LOCKED
        watcher.take("device/gate/event")
    assert "too much waits" in site_event(watcher, "error", "journal_unwritable")["message"]
    disk.set()
    site_event(watcher, "clear", "journal_unwritable")
    assert_nothing_lost(daemon, watcher)


def test_what_a_failed_sync_covered_is_written_again(rack, disk, start, daemon, watcher):
    gate = rack.equalizer("gate")
    start()
    wait_acknowledged(daemon)
    on_the_card = {name: data for name, data in files(daemon).items() if name not in (FILE, f"{FILE}-shm")}
    disk.set(writes="fail when synced")
    gate.reg[0x01] = NO_SIGNAL
    loss = watcher.next_event("gate", "loss")
    assert "Input/output error" in site_event(watcher, "error", "journal_unwritable")["message"]
    disk.set()
    site_event(watcher, "clear", "journal_unwritable")
    lose_memory(daemon)
    for name, data in on_the_card.items():  # Linux has forgotten that it never stored their new pages
        (daemon.state_dir / name).write_bytes(data)
    assert loss in stored(daemon)


def test_a_write_that_was_cut_short_loses_nothing_else(rack, start, daemon, watcher):
    gate = rack.equalizer("gate", loss_after=0)
    start()
    wait_merged(daemon)
    toggle(daemon, gate, 2)
    wait_acknowledged(daemon)
    daemon.kill()
    last = log_files(daemon)[-1]
    last.write_bytes(last.read_bytes().rstrip(b"\0")[:-10] + bytes(1000))
    daemon.start(watcher)
    toggle(daemon, gate)
    assert_nothing_lost(daemon, watcher)
    assert [event["event_type"] for event in stored(daemon) if event["device"]] == ["lock", "loss", "lock", "loss"]


def test_a_merged_log_that_a_power_cut_brings_back_undoes_nothing(rack, start, daemon, watcher):
    rack.equalizer("gate")
    start()
    wait_merged(daemon)
    watcher.set("gate", mode="lock_until_reset")
    old = {path: path.read_bytes() for path in log_files(daemon)}
    watcher.set("gate", mode="manual")
    daemon.stop()
    assert old
    assert list(files(daemon)) == [FILE]
    for path, data in old.items():
        path.write_bytes(data)
    daemon.start(watcher).stop()
    assert "manual" in query(daemon, "SELECT value FROM notes WHERE key = 'settings/gate'")[0][0]
    assert log_files(daemon) == []


def test_a_kill_before_a_jump_is_written_is_no_loss_of_events(rack, disk, start, daemon, watcher):
    gate = rack.equalizer("gate")
    start()
    lose_memory(daemon)
    disk.set(writes="hang")
    daemon.launch()
    shared = daemon.config_path.parent
    daemon.wait_for(lambda: any(any(path.read_bytes()[:8]) for path in shared.glob("headend-*.seq")), "the jump")
    daemon.kill()
    disk.set()
    gate.reg[0x01] = NO_SIGNAL
    daemon.start(watcher)
    assert watcher.wait_event("gate", "loss")["seq"] > 100_000
    assert "events_dropped" not in [each.value["reason"] for each in watcher.on("event")]


def test_a_jump_is_synced_before_its_numbers_are_used(rack, disk, start, daemon, watcher):
    """Or a second power cut would bring the same jump again."""
    gate = rack.equalizer("gate")
    start()
    lose_memory(daemon)
    gate.reg[0x01] = NO_SIGNAL
    disk.set(sync_seconds=1.5)
    daemon.launch()
    daemon.wait_for(lambda: query(daemon, "SELECT count(*) FROM runs") == [(2,)], "the first write")
    written = time.monotonic()
    watcher.wait_event("gate", "loss")
    assert watcher.on("device/gate/event")[-1].arrived - written > 1


def test_only_a_daemon_makes_the_last_run_go_on(rack, start, daemon):
    rack.equalizer("gate")
    start()
    daemon.stop()
    before = report(daemon)["up_seconds"]
    with StateLock(daemon.state_dir):  # as `doctor` does, and a daemon whose first write hangs
        assert report(daemon)["up_seconds"] == pytest.approx(before, abs=0.01)


@pytest.mark.parametrize("end", ["power cut", "kill during a hung write"])
def test_no_number_is_used_twice_when_the_last_events_are_lost(rack, disk, start, daemon, watcher, tmp_path, end):
    gate = rack.equalizer("gate", loss_after=0.05)
    start()
    daemon.stop()
    daemon.start(watcher)
    wait_merged(daemon)
    shutil.copytree(daemon.state_dir, tmp_path / "synced")
    disk.set(writes="work" if end == "power cut" else "hang")
    gate.reg[0x01] = NO_SIGNAL
    first = watcher.next_event("gate", "loss")
    daemon.kill()
    if end == "power cut":
        lose_memory(daemon)
        shutil.rmtree(daemon.state_dir)
        (tmp_path / "synced").rename(daemon.state_dir)
    disk.set()
    daemon.start(watcher)
    again = watcher.next_event("gate", "loss")
    assert again["seq"] > first["seq"] + (1000 if end == "power cut" else 0)
    if end == "power cut":
        toggle(daemon, gate)
        assert watcher.next_event("gate", "lock")["seq"] == again["seq"] + 1
        assert [each.value["reason"] for each in watcher.on("event")] == ["unwatched"], "a jump is no events_dropped"
    else:
        dropped = site_event(watcher, "error", "events_dropped")
        assert f"from seq {first['seq']} to {first['seq']} are not in the journal" in dropped["message"]
        assert (dropped["seq"], again["seq"]) == (first["seq"] + 1, first["seq"] + 3)
        site_event(watcher, "change", "unwatched")
        site_event(watcher, "clear", "events_dropped")


def test_numbers_go_on_without_a_gap_after_a_clean_reboot(rack, start, daemon, watcher):
    gate = rack.equalizer("gate")
    start()
    daemon.stop()
    lose_memory(daemon)
    gate.reg[0x01] = NO_SIGNAL
    daemon.start(watcher)
    watcher.next_event("gate", "loss", seq=2)


def test_a_deleted_folder_is_made_again_with_what_is_in_memory(rack, relay, start, daemon, watcher):
    gate = rack.equalizer("gate", loss_after=0.05)
    start()
    wait_merged(daemon)
    watcher.set("gate", mode="lock_until_signal_loss")
    watcher.next_event("gate", "change")
    relay.mode = "down"
    toggle(daemon, gate)
    daemon.state_dir.rename(daemon.state_dir.with_name("gone"))
    shutil.rmtree(daemon.state_dir.with_name("gone"))
    daemon.wait_log(reason="journal_deleted")
    daemon.wait_for(lambda: "journal_deleted" in str(query_if_there(daemon, "SELECT * FROM events")), "a new file")
    assert "Stop it first" in run_headend("doctor", "-c", daemon.config_path).stderr, "the new folder is locked"

    daemon.kill()
    gate.power_cycle()
    relay.mode = "up"
    daemon.start(watcher)
    watcher.next_event("gate", "loss", seq=3)
    site_event(watcher, "error", "journal_deleted")
    site_event(watcher, "clear", "journal_deleted")
    daemon.wait_for(lambda: gate.reg[0x05] == 0b01, "the commanded mode")


@pytest.mark.parametrize("ending", ["-wal", "-log-*"])
def test_a_deleted_log_loses_nothing(rack, preload, start, daemon, watcher, ending):
    if ending == "-wal":  # which only a merge uses
        preload(MERGE_EACH_WRITE)
    gate = rack.equalizer("gate")
    start()
    wait_merged(daemon)
    watcher.set("gate", mode="lock_until_reset")
    next(daemon.state_dir.glob(FILE + ending)).unlink()
    gate.reg[0x01] = NO_SIGNAL
    watcher.wait_event("gate", "loss")
    daemon.wait_for(lambda: list(daemon.state_dir.glob(FILE + ending)), "a new log")
    assert_nothing_lost(daemon, watcher)


def test_a_history_that_waits_in_a_pager_does_not_make_the_log_grow(rack, preload, daemon, watcher):
    preload("from headend.journal import writer\nwriter.SEGMENT_BYTES = 32_000")
    gate = rack.equalizer("gate", loss_after=0, lock_after=0, poll_interval=0.005)
    fill(daemon, 3000)
    daemon.start(watcher)
    command = headend("history", "--config", daemon.config_path, "--json")
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as history:
        output = history.stdout.readline()
        largest = 0
        wait_merged(daemon)
        for _ in range(250):
            toggle(daemon, gate)
            largest = max(largest, (daemon.state_dir / f"{FILE}-wal").stat().st_size)
        assert largest < 3_500_000
        merged = "SELECT count(*) > 3050 FROM main.events"
        daemon.wait_for(lambda: query(daemon, merged) == [(1,)], "a merge")
        daemon.wait_for(lambda: not (daemon.state_dir / f"{FILE}-wal").stat().st_size, "SQLite's log to be emptied")
        assert [event["seq"] for event in json.loads(output + history.stdout.read())][:3000] == list(range(1, 3001))


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root, to give a folder away")
@pytest.mark.parametrize("mode", [0o755, 0o700], ids=oct)
def test_a_folder_of_another_user_is_named_with_both_users(rack, daemon, mode):
    rack.equalizer("gate")
    daemon.state_dir.mkdir(mode)
    os.chown(daemon.state_dir, 4242, 4242)
    capabilities = "-dac_override,-dac_read_search"
    daemon.command = ["setpriv", f"--bounding-set={capabilities}", f"--inh-caps={capabilities}", *daemon.command]
    daemon.launch().wait_log(f"{daemon.state_dir} belongs to uid 4242, and headend runs as root (uid 0)")


def test_a_backup_of_a_running_daemon_is_restored_whole(rack, relay, start, daemon, watcher, tmp_path):
    def run(command, file):
        return run_headend(command, tmp_path / file, "--config", daemon.config_path)

    gate = rack.equalizer("gate", loss_after=0.05)
    start()
    watcher.set("gate", mode="lock_until_signal_loss")
    toggle(daemon, gate, 2)
    saved = stored(daemon)
    assert [run("backup", "copy").returncode for _ in range(2)] == [0, 0]
    assert [path.name for path in tmp_path.glob("*copy*")] == ["copy"]
    assert "is no backup" in run("backup", "headend.toml").stderr
    assert "journal's own files" in run("backup", f"state/{FILE}").stderr
    assert "cannot be written" in run("backup", "nowhere/copy").stderr
    assert "Stop it first" in run("restore", "copy").stderr
    watcher.set("gate", mode="manual")
    daemon.stop()

    (tmp_path / "short").write_bytes((tmp_path / "copy").read_bytes()[:-5000])
    before = stored(daemon)
    for file in ("short", "headend.toml", "missing"):
        refused = run("restore", file)
        assert (refused.returncode, file in refused.stderr, stored(daemon)) == (1, True, before)
    assert "is now" in run("restore", "copy").stdout
    assert stored(daemon) == saved

    shutil.rmtree(daemon.state_dir)  # a new card
    assert run("restore", "copy").returncode == 0
    daemon.start(watcher)
    daemon.wait_for(lambda: gate.reg[0x05] == 0b01, "the mode of the backup")
    wait_polls(gate)
    assert stored(daemon)[: len(saved)] == saved
    assert stored(daemon)[len(saved)]["seq"] > before[-1]["seq"]
    assert query(daemon, "PRAGMA journal_mode") == [("wal",)]


def test_a_restore_that_cannot_be_synced_leaves_the_journal_in_place(daemon, tmp_path, monkeypatch):
    def fail(fd):
        raise OSError("Input/output error")

    fill(daemon, 3)
    backup.back_up(daemon.state_dir, tmp_path / "copy")
    before = files(daemon)[FILE]
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(HeadendError, match="Input/output error"):
        backup.restore(tmp_path / "copy", daemon.state_dir)
    assert files(daemon).get(FILE) == before
