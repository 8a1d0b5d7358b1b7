"""What is kept in memory while the disk takes nothing."""

from headend.journal.events import Event
from headend.journal.feed import Feed
from headend.support import limits


async def nothing_stored(after, limit):
    return []


async def test_unsaved_events_are_kept_up_to_the_limit_and_the_rest_are_named():
    feed, full = Feed(nothing_stored), limits.UNSAVED_EVENTS
    assert not feed.extend([Event(seq, "gate", "{}") for seq in range(1, full + 1)], saved=0)
    assert [event.seq for event in await feed.read(0, 2)] == [1, 2]

    lost = feed.extend([Event(full + 1, "gate", "{}")], saved=0)
    kept = [event.seq for event in await feed.read(0, 2 * full)]
    assert len(kept) <= full
    assert [*lost, *kept] == list(range(1, full + 2))
