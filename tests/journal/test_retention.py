"""What is written to the disk, and how long it stays."""

import sqlite3
from contextlib import closing

from headend.config.model import JournalConfig
from headend.journal.journal import Journal
from headend.outputs.stages import FlapHold
from tests.journal.records import (
    FILE,
    fill,
    log_files,
    query,
    received,
    site_event,
    stored,
    toggle,
    wait_acknowledged,
    wait_merged,
)
from tests.support import SITE, wait_polls


def test_nothing_is_written_while_nothing_changes(rack, relay, start, daemon, watcher):
    gate = rack.equalizer("gate", settings={"mode": "manual"})
    lobby = rack.modem("lobby", board={"io": "phy"}, error_interval=1)
    start()
    watcher.next_event("gate", "change")
    wait_acknowledged(daemon)
    wait_merged(daemon)

    def stamps():
        paths = [daemon.state_dir, daemon.state_dir / FILE, daemon.state_dir / f"{FILE}-wal", *log_files(daemon)]
        return [(path.stat().st_mtime_ns, path.stat().st_size) for path in paths], daemon.output

    before, writes = stamps(), lobby.writes
    wait_polls(gate, 150)
    assert lobby.writes > writes, "the modem's errors were counted meanwhile"
    assert stamps() == before

    relay.mode = "down"  # reconnecting costs no write either
    watcher.wait_status("offline")
    relay.mode = "up"
    watcher.wait_status("online")
    wait_polls(gate, 70)
    assert stamps()[0] == before[0]


async def test_holding_an_event_writes_a_few_pages_however_many_links_flap(tmp_path):
    async def flap(number):
        await hold.send({"event_type": "loss", "device": f"link{number}", "flapping": True, "message": next(texts)})

    def log_bytes():
        return sum(len(path.read_bytes().rstrip(b"\0")) for path in tmp_path.glob(f"{FILE}-log-*"))

    texts = (f"{number:300}" for number in range(3000))
    async with Journal(SITE, tmp_path, JournalConfig(), lambda alarms: None) as journal:
        hold = FlapHold("vms", journal.outboxes.held, then=None)
        for number in range(2000):
            await flap(number)
        assert await journal.writer.write()
        before = log_bytes()
        for _ in range(50):
            await flap(7)
            assert await journal.writer.write()
        assert 0 < (log_bytes() - before) / 50 < 20_000


def test_old_events_go_quietly_if_delivered_and_are_announced_if_not(rack, relay, start, daemon, watcher):
    gate = rack.equalizer("gate", loss_after=0.05)
    daemon.config["journal"] = {"max_age": 2}
    start()

    def toggle_until_gone(seq):
        while stored(daemon)[0]["seq"] <= seq:
            toggle(daemon, gate)

    toggle_until_gone(1)
    assert watcher.on("event") == []
    wait_acknowledged(daemon)
    delivered = received(watcher)[-1]["seq"]
    relay.mode = "down"
    toggle(daemon, gate)
    toggle_until_gone(delivered + 1)
    daemon.wait_log("max_age", reason="events_dropped")
    relay.mode = "up"
    error = watcher.wait_for(lambda: [e.value for e in watcher.on("event") if e.value["event_type"] == "error"], "it")
    assert f"from seq {delivered + 1} on" in error[0]["message"]
    watcher.wait_latest("event", {"event_type": "clear", "reason": "events_dropped"})


def test_the_size_is_bounded_and_the_alarm_lasts_until_it_has_been_delivered(rack, relay, daemon, watcher):
    rack.equalizer("gate")
    fill(daemon, 3000)
    daemon.config["journal"] = {"max_size": "200 kB"}
    relay.mode = "down"
    daemon.launch().wait_log("max_size", reason="events_dropped")
    size = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    daemon.wait_for(lambda: query(daemon, size)[0][0] <= 200_000, "the journal to shrink")
    daemon.stop()
    assert (daemon.state_dir / FILE).stat().st_size <= 200_000
    kept = stored(daemon)
    assert len(kept) > 300

    relay.mode = "up"
    daemon.start(watcher)
    assert "from seq 1 on" in site_event(watcher, "error", "events_dropped")["message"]
    site_event(watcher, "clear", "events_dropped")
    wait_acknowledged(daemon)
    assert received(watcher)[:-1] == kept


def test_a_drop_is_announced_even_if_a_crash_came_before_the_announcement(rack, daemon, watcher):
    rack.equalizer("gate")
    fill(daemon, 10)
    with closing(sqlite3.connect(daemon.state_dir / FILE)) as db, db:
        db.execute("DELETE FROM events WHERE seq <= 4")
    daemon.start(watcher)
    assert "from seq 1 on" in site_event(watcher, "error", "events_dropped")["message"]
    site_event(watcher, "clear", "events_dropped")
    assert [event["seq"] for event in received(watcher)] == list(range(5, 14))
