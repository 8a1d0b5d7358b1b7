"""Records from when to when nothing was watched, and tells people of a long gap."""

import time
import uuid
from dataclasses import replace

import anyio

from headend.core.alerting import Alerting
from headend.journal.events import EventDraft
from headend.journal.instants import Instant
from headend.journal.journal import Journal
from headend.journal.runs import LIVENESS_INTERVAL
from headend.journal.watch import Gap, LastSeen, LastSeenFile, Watch
from headend.journal.writer import DISK_TIMEOUT
from headend.support.clock import is_synced
from headend.support.payloads import timestamp
from headend.support.wording import spoken_duration

LONG_GAP = 120.0
INTERVAL = 1.0
SYNC_WAIT = 120.0
"""For so long after a boot, a time service is given the chance to set the clock."""
BEHIND_WAIT = 600.0
"""The same after a start, for a clock that is plainly wrong."""
_CAUSES = {
    "stop": "headend was stopped",
    "crash": "headend crashed or was killed",
    "power_cut": "the box lost its power or was reset",
    "restore": "the journal was restored from a backup",
}


class Unwatched:
    """Make it once the buses are being watched."""

    def __init__(self, journal: Journal, alarms: Alerting) -> None:
        self._journal, self._alarms = journal, alarms
        now, stored = Instant.now(), journal.watch.get()
        self._id = stored.id if stored else uuid.uuid4().hex
        self._file = LastSeenFile(journal.folder, self._id)
        if stored and stored.is_restored:
            self._gaps = [Gap(stored.last_seen.at, now, "restore", is_exact=True)]
        else:
            self._gaps = [*stored.gaps, _gap(stored.last_seen, self._file.read(), now)] if stored else []
        self._advance(now)

    async def run(self) -> None:
        await self._journal.writer.flush(DISK_TIMEOUT)  # until the gap is in the journal, the file must still show it
        while True:
            self._advance(now := Instant.now())
            self._file.write(LastSeen(now))
            await anyio.sleep(INTERVAL)

    def stop(self) -> None:
        last_seen = LastSeen(Instant.now(), has_stopped=True)
        self._journal.watch.put(Watch(self._id, last_seen, tuple(self._gaps)))
        self._file.close(last_seen)

    def _advance(self, now: Instant) -> None:
        """It never waits, so an event, its messages and the record that it is done are written together."""
        self._gaps = [gap for each in self._gaps if (gap := self._judge(each, now))]
        self._journal.watch.put(Watch(self._id, LastSeen(now), tuple(self._gaps)), is_minor=True)

    def _judge(self, gap: Gap, now: Instant) -> Gap | None:
        """Returns it if it is to be judged again."""
        ended = gap.ended.by_present_clocks() if gap.ended.boot == now.boot else gap.ended
        if gap.began.boot and gap.began.boot == ended.boot:
            self._record(gap, ended, ended.monotonic - gap.began.monotonic)
            return None
        seconds, is_synced_now = ended.wall - gap.began.wall, is_synced()
        is_final = bool(is_synced_now) or not now.boot or ended.boot != now.boot
        if gap.judged_seconds is None:
            is_early = is_synced_now is False and time.monotonic() < SYNC_WAIT
            if not is_final and (is_early or (seconds < 0 and now.monotonic < ended.monotonic + BEHIND_WAIT)):
                return replace(gap, ended=ended)
            self._record(gap, ended, seconds)
        elif seconds > LONG_GAP and (gap.judged_seconds <= LONG_GAP or seconds > gap.judged_seconds + LONG_GAP):
            self._record(gap, ended, seconds, " That is by the box's clock, which has only now been set.")
        else:
            seconds = gap.judged_seconds
        return None if is_final else replace(gap, ended=ended, judged_seconds=seconds)

    def _record(self, gap: Gap, ended: Instant, seconds: float, remark: str = "") -> None:
        # Where a crash has also lost the file, as in a container, an idle daemon's last write must not count as a gap.
        doubt = LIVENESS_INTERVAL if gap.cause == "crash" and not gap.is_exact else 0
        is_told = seconds - doubt > LONG_GAP or seconds < 0
        if gap.cause == "stop" and not is_told:
            return
        began, spoken = ended.wall - seconds, self._alarms.calendar.spoken
        period = f"to {spoken(ended.wall)} ({'' if gap.is_exact else 'at most '}{spoken_duration(max(seconds, 0))})"
        if seconds < 0:
            period, remark = "for an unknown time", " The box's clock has gone back since."
        nothing = "Nothing is known" if gap.cause == "restore" else "Nothing was watched"
        text = f"{nothing} from {spoken(began)} {period}, because {_CAUSES[gap.cause]}.{remark}"
        details = {"from": timestamp(began), "to": timestamp(max(began, ended.wall)), "cause": gap.cause}
        event = self._journal.events.record(None, EventDraft("change", "unwatched", "info", text, details))
        if is_told:
            self._alarms.announce(event)


def _gap(stored: LastSeen, in_file: LastSeen | None, now: Instant) -> Gap:
    is_file_older = in_file and in_file.at.boot == stored.at.boot and in_file.at.monotonic < stored.at.monotonic
    last = stored if in_file is None or is_file_older else in_file
    if last.has_stopped:
        return Gap(last.at, now, "stop", is_exact=True)
    return Gap(last.at, now, "crash" if last.at.boot == now.boot else "power_cut", is_exact=in_file is not None)
