"""Chooses a recipient's next message, so that nobody is flooded: changes one by one, a summary, or a reminder."""

import math
from collections.abc import Container
from dataclasses import replace

from headend.alarms.ledger import Ledger
from headend.alarms.messages import Composer, Message
from headend.journal.instants import Instant
from headend.journal.records import Store
from headend.journal.told import Recipient
from headend.support.log import log

MINUTE = 60.0
MOST_IN_A_MINUTE = 10


class Pace:
    def __init__(self, recipient: str, store: Store[Recipient], ledger: Ledger, composer: Composer) -> None:
        self.ledger = ledger
        self.deadline = math.inf
        """When to ask again, if nothing changes before."""
        self._id, self._store, self._composer = recipient, store, composer
        self._reminder: Message | None = None
        self._remind_at = -math.inf
        """No reminder is due before this, so the open problems are looked through only once for each `repeat`."""

    def next(self, now: Instant, *, was_away: bool, singly: bool, refused: Container[str]) -> Message | None:
        """`singly` makes no summary or incident. `refused` has the ids of messages that wait, and hold up no others."""
        ledger, allowed = self.ledger, self._allowed(now)
        if not allowed:
            return None
        if not (first := next(ledger.next_messages(now, singly=singly, refused=refused), None)):
            return self._next_reminder(now)
        is_for_people = ledger.config.is_for_people
        if (allowed == 1 or is_for_people) and not singly:
            parts, lasting = ledger.all_messages(now)
            # A person gets one message for an outage, and for a part of an incident that has recovered.
            is_batch = was_away or sum(map(ledger.is_partial_end, parts)) > 1
            if len(parts) > 1 and (len(parts) > allowed or (is_for_people and is_batch)):
                return self._composer.summary(parts, lasting, now)
        return first

    def record(self, message: Message, now: Instant) -> None:
        """It has been delivered."""
        if (recipient := self._store.get(self._id)) is None:
            return
        if message is self._reminder:
            self._store.put(self._id, replace(recipient, reminded=now))
            self._remind_at = -math.inf
            return
        self.ledger.record(message, now)
        sent = (*self._within_a_minute(now), now)[-MOST_IN_A_MINUTE:]
        is_flood = len(sent) == MOST_IN_A_MINUTE or (self._is_gathering(now) and bool(message.parts))
        if is_flood:
            log.debug("Further changes are gathered for a minute", output=self.ledger.output)
        self._store.put(self._id, replace(recipient, sent=sent, paused=now if is_flood else None))

    def give_up(self, message: Message, now: Instant) -> bool:
        """It has been refused. Tells whether it is skipped."""
        if message is not self._reminder:
            return self.ledger.give_up(message, now)
        self.record(message, now)
        return True

    def _allowed(self, now: Instant) -> float:
        """How many more messages may go out by themselves."""
        self.deadline = math.inf
        if self._id not in self._store:
            return 0
        if not self.ledger.config.takes_summaries:
            return math.inf
        if (paused := self._store[self._id].paused) and now.monotonic < paused.monotonic + MINUTE:
            self.deadline = paused.monotonic + MINUTE
            return 0
        return 1 if self._is_gathering(now) else MOST_IN_A_MINUTE - len(self._within_a_minute(now))

    def _is_gathering(self, now: Instant) -> bool:
        paused = self._store[self._id].paused
        return paused is not None and now.monotonic < paused.monotonic + 2 * MINUTE

    def _within_a_minute(self, now: Instant) -> list[Instant]:
        return [each for each in self._store[self._id].sent if each.monotonic > now.monotonic - MINUTE]

    def _next_reminder(self, now: Instant) -> Message | None:
        if not (repeat := self.ledger.config.repeat):
            return None
        if now.monotonic >= self._remind_at:
            if (on_duty := self.ledger.on_duty_from(now)) > now.monotonic:
                self.deadline = on_duty
                return None
            last = each.monotonic if (each := self._store[self._id].reminded) else -math.inf
            unattended = [
                (entry, problem)
                for entry, problem in self.ledger.unattended()
                if not problem.end or (problem.is_intermittent and problem.changed.monotonic > now.monotonic - repeat)
            ]
            told = min((entry.told_at.monotonic for entry, _ in unattended if entry.told_at), default=now.monotonic)
            self._remind_at = max(told, last) + repeat
            if now.monotonic >= self._remind_at:
                self._reminder = self.ledger.reminder(unattended, now)
                return self._reminder
        self.deadline = self._remind_at
        return None
