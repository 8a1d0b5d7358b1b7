"""Time in which nothing was watched. The daemon's clocks and boot id are moved, so that no test has to wait."""

import json
import time
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.support import run_headend, wait_for

CLOCKS = """
import json, pathlib, time
file, wall, monotonic = pathlib.Path({file!r}), time.time, time.monotonic
read = lambda key: json.loads(file.read_text())[key]
time.time = lambda: wall() + read("passed") + read("error")
time.monotonic = lambda: monotonic() + read("passed") + 1000
from headend.journal import instants
from headend.support import clock
instants.BOOT_ID, clock.is_synced = str(read("boot")), lambda: read("is_synced")
"""


class Box:
    def __init__(self, daemon, watcher, phone, folder):
        self.daemon, self.watcher, self.phone, self.file = daemon, watcher, phone, folder / "clocks"
        self.clocks = {"passed": 0, "error": 0, "boot": 0, "is_synced": True}
        self.set()

    def set(self, **clocks):
        self.clocks |= clocks
        self.file.with_name("next").write_text(json.dumps(self.clocks))
        self.file.with_name("next").replace(self.file)

    def let_pass(self, seconds):
        self.set(passed=self.clocks["passed"] + seconds)

    def seen(self):
        files = [each.read_text() for each in self.daemon.last_seen_files()]
        return json.loads(files[0])["at"]["wall"] if files and files[0] else 0

    def start(self):
        before = self.seen()
        self.daemon.start(self.watcher)
        wait_for(lambda: self.seen() > before or self.clocks["error"], "the daemon to note that it runs")

    def lose_memory(self):
        self.daemon.kill()
        for each in (*self.file.parent.glob("headend-*.seq"), *self.daemon.last_seen_files()):
            each.unlink()

    def cut_power(self, seconds, **clocks):
        self.lose_memory()
        self.let_pass(seconds)
        self.set(boot=self.clocks["boot"] + 1, **clocks)

    def outcome(self):
        """The recorded gaps, as their cause and minutes, and the messages. A stop delivers what is due."""
        self.daemon.stop()
        events = json.loads(run_headend("history", "-c", self.daemon.config_path, "--json").stdout)
        gaps = [each for each in events if each["reason"] == "unwatched"]
        lengths = [datetime.fromisoformat(each["to"]) - datetime.fromisoformat(each["from"]) for each in gaps]
        minutes = [
            (gap["cause"], round(length.total_seconds() / 60)) for gap, length in zip(gaps, lengths, strict=True)
        ]
        return minutes, [each["message"] for each in self.phone.taken]


@pytest.fixture
def box(daemon, watcher, phone, preload, tmp_path):
    box = Box(daemon, watcher, phone, tmp_path)
    preload(CLOCKS.format(file=str(box.file)))
    daemon.config["outputs"] = {"phone": phone.table(send="incidents", reasons=["unwatched"])}
    daemon.config["mqtt"]["keepalive"] = 600
    phone.deduplicates = True
    box.start()
    return box


def test_a_short_stop_is_nothing_and_a_long_one_is_told_once(box):
    for seconds in (60, 600, 0):
        box.daemon.stop()
        box.let_pass(seconds)
        box.start()
        box.phone.wait_taken(seconds == 600)
    gaps, (message,) = box.outcome()
    assert gaps == [("stop", 10)]
    assert "(10 min" in message
    assert len(box.phone.tries) == 1


def test_a_crash_of_an_idle_daemon_is_recorded_as_short_and_not_told(box):
    box.let_pass(200)
    wait_for(lambda: box.seen() > time.time() + 190, "the daemon to note that it runs")
    box.daemon.kill()
    box.start()
    assert box.outcome() == ([("crash", 0)], [])


def test_a_crash_in_a_container_is_not_told_for_the_time_since_the_last_write(box):
    box.lose_memory()
    box.let_pass(200)
    box.start()
    assert box.outcome() == ([("crash", 3)], [])


def test_a_kill_before_the_message_has_gone_out_does_not_lose_it(box):
    box.daemon.kill()
    box.let_pass(3600)
    box.phone.answer = lambda request: 503
    box.start()
    box.daemon.kill()
    box.phone.answer = lambda request: 200
    box.start()
    box.phone.wait_taken(1)
    gaps, (message,) = box.outcome()
    assert (gaps, "crashed" in message) == ([("crash", 60), ("crash", 0)], True)


@pytest.mark.parametrize(("error", "recorded"), [(-7200, [0, 120]), (-9000, [120])])
def test_a_clock_that_is_set_late_does_not_hide_a_power_cut(box, error, recorded):
    box.cut_power(7200, error=error, is_synced=False)
    box.start()
    box.set(error=0, is_synced=True)
    box.phone.wait_taken(1)
    gaps, (message,) = box.outcome()
    assert gaps == [("power_cut", minutes) for minutes in recorded]
    assert "at most 2 h" in message


def test_a_clock_that_is_never_set_does_not_hide_it_either(box):
    box.cut_power(7200, error=-9000, is_synced=False)
    box.start()
    box.let_pass(601)
    assert "for an unknown time" in box.phone.wait_taken(1)[0]["message"]


def test_the_runtime_directory_is_used_only_if_it_is_in_memory(daemon, watcher):
    with TemporaryDirectory(dir="/dev/shm") as in_memory:
        daemon.env["RUNTIME_DIRECTORY"] = in_memory
        daemon.start(watcher).stop()
        assert len(list(Path(in_memory).glob("*.seen"))) == 1
    with TemporaryDirectory(dir="/var/tmp") as on_disk:
        daemon.env["RUNTIME_DIRECTORY"] = on_disk
        daemon.start(watcher).wait_for(daemon.last_seen_files, "the file in /dev/shm")
        assert list(Path(on_disk).glob("*.seen")) == []
        daemon.stop()
    assert daemon.last_seen_files() == []
