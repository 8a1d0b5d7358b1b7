"""A disk that is full or read-only, and a journal that cannot be used."""

import os
import resource
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager, suppress

import pytest

from tests.journal.records import FILE, assert_nothing_lost, files, fill, query, received, site_event, stored, toggle
from tests.rig import LOCKED, NO_SIGNAL


def limit_files(daemon, size):
    resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def run_under(daemon, *command):
    if not shutil.which(command[0]):
        pytest.skip(f"needs {command[0]}, from util-linux")
    daemon.command = [*command, *daemon.command]


@contextmanager
def full(daemon):
    """No byte can be written to any file."""
    if daemon.running:
        limit_files(daemon, 0)
    else:
        run_under(daemon, "prlimit", "--fsize=0:unlimited")
    yield
    limit_files(daemon, resource.RLIM_INFINITY)


def obey_file_modes(daemon):
    if os.geteuid() == 0:
        run_under(daemon, "setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override")


@contextmanager
def read_only(daemon):
    """Needs `obey_file_modes`."""
    daemon.state_dir.mkdir(exist_ok=True)
    modes = {path: path.stat().st_mode for path in [daemon.state_dir, *daemon.state_dir.iterdir()]}
    for path, mode in modes.items():
        path.chmod(mode & ~0o222)
    try:
        yield
    finally:
        for path, mode in modes.items():
            path.chmod(mode)


@pytest.mark.parametrize("fault", [full, read_only])
def test_a_disk_that_fails_while_running(rack, start, daemon, watcher, fault):
    gate = rack.equalizer("gate")
    obey_file_modes(daemon)
    start()
    with fault(daemon):
        gate.reg[0x01] = NO_SIGNAL
        watcher.next_event("gate", "loss")
        assert str(daemon.state_dir) in site_event(watcher, "error", "journal_unwritable")["message"]
        assert "restart" in watcher.command("gate", "set/mode", "manual")["warnings"][-1]
        gate.reg[0x01] = LOCKED
        watcher.wait_event("gate", "lock")
    site_event(watcher, "clear", "journal_unwritable")
    assert_nothing_lost(daemon, watcher)
    assert "manual" in query(daemon, "SELECT value FROM notes WHERE key = 'settings/gate'")[0][0]


@pytest.mark.parametrize("fault", [full, read_only])
@pytest.mark.parametrize("history", ["none", "kill"])
def test_a_disk_that_has_failed_at_the_start(rack, relay, start, daemon, watcher, fault, history):
    gate = rack.equalizer("gate", loss_after=0.05)
    obey_file_modes(daemon)
    undelivered = []
    if history == "kill":  # which leaves the last commits in the write-ahead log alone
        start()
        relay.mode = "down"
        toggle(daemon, gate, 2)
        undelivered = stored(daemon)
        daemon.kill()
        (daemon.state_dir / f"{FILE}-shm").unlink()
        relay.mode = "up"
    gate.reg[0x01] = NO_SIGNAL
    with fault(daemon):
        daemon.start(watcher)
        if history == "kill":
            undelivered.append(site_event(watcher, "change", "unwatched"))
        site_event(watcher, "error", "journal_unwritable")
        watcher.wait_for(lambda: len(received(watcher)) == len(undelivered) + 2, "the backlog, the alarm and the loss")
        assert received(watcher)[:-2] == undelivered
        assert watcher.story("gate")[-1] == "loss no_signal"
    site_event(watcher, "clear", "journal_unwritable")
    assert_nothing_lost(daemon, watcher)


def test_a_stop_saves_what_a_failed_disk_could_not_take(rack, start, daemon, watcher):
    gate = rack.equalizer("gate")
    start()
    with full(daemon):
        gate.reg[0x01] = NO_SIGNAL
        loss = watcher.next_event("gate", "loss")
    assert daemon.stop() == 0
    assert loss in stored(daemon)


def hole(data):
    middle = len(data) // 8192 * 4096
    return data[:middle] + b"\xff" * 8192 + data[middle + 8192 :]


DAMAGE = {
    "garbage": lambda data: b"not a database " * 1000,
    "truncated": lambda data: data[: len(data) // 2],
    "hole": hole,
    "garbled event": lambda data: data.replace(b'"seq": 200,', b'"seq\xff\0\0\0\0\0\0'),
}


def damage(daemon, kind):
    fill(daemon, 400)
    path = daemon.state_dir / FILE
    path.write_bytes(damaged := DAMAGE[kind](path.read_bytes()))
    return damaged


def set_aside(daemon):
    (aside,) = daemon.state_dir.glob(f"{FILE}.corrupt-*.??????")
    return aside


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_corrupt_journal_is_set_aside(rack, daemon, watcher, kind):
    gate = rack.equalizer("gate")
    damaged = damage(daemon, kind)
    daemon.start(watcher)
    message = site_event(watcher, "error", "journal_corrupt")["message"]
    assert str(set_aside(daemon)) in message
    if kind == "garbled event":  # found only when it is read, and by then this run has added to the file
        assert b'"seq\xff' in set_aside(daemon).read_bytes()
    else:
        assert set_aside(daemon).read_bytes() == damaged
    watcher.next_event("gate", "lock")
    gate.reg[0x01] = NO_SIGNAL
    loss = watcher.next_event("gate", "loss")
    assert loss in stored(daemon)
    if kind in ("hole", "garbled event"):
        assert loss["seq"] > 400
        assert "from seq 1 on" in site_event(watcher, "error", "events_dropped")["message"]


def test_a_corrupt_journal_on_a_read_only_disk_is_set_aside_once_it_can_be(rack, daemon, watcher):
    rack.equalizer("gate")
    damaged = damage(daemon, "hole")
    obey_file_modes(daemon)
    with read_only(daemon):
        daemon.start(watcher)
        site_event(watcher, "error", "journal_unwritable")
        lock = watcher.next_event("gate", "lock")
    watcher.wait_for(lambda: "journal_corrupt" in [event["reason"] for event in received(watcher)], "the alarm")
    assert set_aside(daemon).read_bytes() == damaged

    def is_lock_stored():
        with suppress(sqlite3.OperationalError):  # the alarm may go out before the new file has its tables
            return lock in stored(daemon)

    watcher.wait_for(is_lock_stored, "the lock to be in the new file")


@pytest.mark.parametrize("crashed", [False, True], ids=["stopped", "crashed"])
def test_a_newer_format_is_refused_untouched(rack, daemon, watcher, crashed):
    gate = rack.equalizer("gate", settings={"mode": "manual"})
    fill(daemon, 10)
    if crashed:  # the new version is then in the write-ahead log alone
        upgrade = "import os, sqlite3, sys; db = sqlite3.connect(sys.argv[1]); db.execute('PRAGMA user_version = 1000')"
        subprocess.run([sys.executable, "-c", f"{upgrade}; os._exit(0)", daemon.state_dir / FILE], check=True)
    else:
        with closing(sqlite3.connect(daemon.state_dir / FILE)) as db:
            db.execute("PRAGMA user_version = 1000")
    before = files(daemon)
    assert len(before) == (3 if crashed else 1)
    assert daemon.launch().wait_exit() != 0
    daemon.wait_log("newer release")
    assert files(daemon) == before
    assert (gate.writes, watcher.messages) == (0, [])
