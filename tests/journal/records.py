"""Looking into a state folder, and preparing one."""

import asyncio
import json
import sqlite3
from contextlib import closing, suppress
from unittest.mock import patch

from headend.config.model import JournalConfig
from headend.journal.events import EventDraft
from headend.journal.journal import Journal
from headend.journal.opening import open_for_reading
from tests.rig import LOCKED, NO_SIGNAL
from tests.support import SITE, matches

FILE = "journal.sqlite3"


def query(daemon, sql):
    with closing(open_for_reading(daemon.state_dir / FILE)) as db:
        return db.execute(sql).fetchall()


def query_if_there(daemon, sql):
    with suppress(sqlite3.OperationalError):
        return query(daemon, sql)
    return []


def stored(daemon):
    return [json.loads(payload) for (payload,) in query(daemon, "SELECT payload FROM events ORDER BY seq")]


def files(daemon):
    return {path.name: path.read_bytes() for path in daemon.state_dir.iterdir()}


def log_files(daemon):
    return sorted(daemon.state_dir.glob(f"{FILE}-log-*"))


def wait_merged(daemon):
    """Until the merge that follows the latest start is over."""

    def is_over():
        merged = query_if_there(daemon, "SELECT value FROM main.notes WHERE key = 'site/merged'")
        if not merged or query(daemon, "SELECT count(*) FROM runs") != query(daemon, "SELECT count(*) FROM main.runs"):
            return False
        return not (daemon.state_dir / f"{FILE}-log-{merged[0][0]}").exists()

    daemon.wait_for(is_over, "the first merge")


def received(watcher):
    """The events of the devices and the site, in order of first arrival. A repeat must be an exact one."""
    events = {}
    for message in list(watcher.messages):
        if message.topic.rpartition("/")[2] == "event":
            assert events.setdefault(message.value["id"], message.value) == message.value
    return list(events.values())


def site_event(watcher, event_type, reason):
    """Takes the site's next event, which must be this one."""
    event = watcher.take("event").value
    assert matches(event, {"event_type": event_type, "reason": reason, "device": None}), event
    return event


def assert_nothing_lost(daemon, watcher):
    """The subscriber has what the journal has, and that has no gap."""
    watcher.wait_for(lambda: received(watcher) == stored(daemon), "the journal's events, and no other")
    seqs = [event["seq"] for event in received(watcher)]
    assert seqs == list(range(1, len(seqs) + 1))


def wait_acknowledged(daemon):
    sql = "SELECT 1 FROM notes WHERE key = 'cursor/mqtt' AND CAST(value AS INTEGER) = (SELECT max(seq) FROM events)"
    daemon.wait_for(lambda: query(daemon, sql), "the acknowledgement of the last event to be saved")


def toggle(daemon, chip, times=1):
    """Cuts or mends an equalizer's cable, and waits each time until the event is committed."""
    for _ in range(times):
        last = query(daemon, "SELECT max(seq) FROM events WHERE device IS NOT NULL")
        chip.reg[0x01] = NO_SIGNAL if chip.reg[0x01] == LOCKED else LOCKED
        daemon.wait_for(
            lambda last=last: query(daemon, "SELECT max(seq) FROM events WHERE device IS NOT NULL") != last, "a commit"
        )


def fill(daemon, count):
    """Leaves undelivered events of the device `old` in the journal of a daemon that is not running."""

    async def record():
        async with Journal(SITE, daemon.state_dir, JournalConfig(), lambda alarms: None) as journal:
            for number in range(1, count + 1):
                journal.events.record("old", EventDraft("loss", "no_signal", "major", "Old lost its video signal"))
                if number % 5000 == 0:
                    assert await journal.writer.write()
                    journal.events.release(journal.events.last_recorded)

    class Quiet:
        info = warning = staticmethod(lambda *_, **__: None)

    with patch("headend.journal.event_log.log", Quiet):
        asyncio.run(record())
