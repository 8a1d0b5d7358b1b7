"""What is kept in memory while the disk takes nothing."""

from headend.config.model import JournalConfig
from headend.journal.events import EventDraft
from headend.journal.journal import Journal
from headend.support import limits


async def test_unsaved_events_are_kept_up_to_the_limit_and_the_rest_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNSAVED_EVENTS", full := 600)
    async with Journal("depot", tmp_path, JournalConfig(), lambda alarms: None) as journal:
        log = journal.events
        for _ in range(full + 1):
            log.record("gate", EventDraft("lock", None, "cleared", "Gate is locked"))
        assert not log.release(full)
        assert [event.seq for event in await log.read(0, 2)] == [1, 2]

        lost = log.release(full + 1)
        kept = [event.seq for event in await log.read(0, 2 * full)]
        assert len(kept) <= full
        assert [*lost, *kept] == list(range(1, full + 2))
