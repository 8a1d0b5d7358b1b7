"""Delivery for an output with `send = "incidents"`: one loop for each recipient."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import anyio

from headend.alarms.messages import Message
from headend.config.outputs import OUTPUT_ALARMS, OUTPUT_DOWN, OUTPUT_REFUSED, OutputConfig
from headend.core.recipients import Channel
from headend.core.service import Backoff
from headend.journal.instants import Instant
from headend.journal.journal import Journal
from headend.journal.site_alarms import SiteAlarmStore
from headend.outputs.sender import NoAnswer, NotFound, Rejected, Sender, TryAgain
from headend.outputs.stages import LONGEST_DELAY, Outage, SetAlarm
from headend.support.hours import Calendar
from headend.support.log import log

RETRIES_A_SECOND = 5
"""Of all refused messages together, so that a wrong url at a large site does not keep the daemon busy."""


class OutputAlarms:
    """An output is down when it reaches none of its recipients, and refused when it reaches only some."""

    def __init__(self, name: str, channels: Sequence[Channel], alarms: SiteAlarmStore) -> None:
        self._down, self._refused, self._set_alarm = f"{OUTPUT_DOWN}/{name}", f"{OUTPUT_REFUSED}/{name}", alarms.set
        # What was raised before a restart holds for each recipient whose messages still wait.
        before = {key: alarms.active.get(key) for key in (self._down, self._refused)}
        self._raised = [dict(before) if each.pace.ledger.is_behind else {} for each in channels]

    def set(self, recipient: int, key: str, message: str | None) -> None:
        self._raised[recipient][key] = message
        down, refused = (
            [text for each in self._raised if (text := each.get(key))] for key in (self._down, self._refused)
        )
        if is_partial := 0 < len(down) < len(self._raised):
            refused.append(f"{down[0]} This is so for {len(down)} of its {len(self._raised)} recipients.")
        self._set_alarm(self._down, down[0] if down and not is_partial else None)
        self._set_alarm(self._refused, refused[0] if refused else None)


@dataclass
class _Refusal:
    """A message that the server would not take. It waits, and the others pass it."""

    taken_before: int
    backoff: Backoff = field(default_factory=lambda: Backoff(2, LONGEST_DELAY))
    retry_at: float = 0


class Teller:
    def __init__(self, name: str, config: OutputConfig, channel: Channel, sender: Sender, set_alarm: SetAlarm) -> None:
        self._name, self._config, self._channel = name, config, channel
        self._sender, self._set_alarm = sender, set_alarm
        self._outage: Outage | None = None
        self._refused: dict[str, _Refusal] = {}
        self._taken = 0
        self._singly = False
        """The server has refused a summary or an incident, so all that waits is sent one by one."""

    async def run(self, journal: Journal, calendar: Calendar) -> None:
        channel, pace = self._channel, self._channel.pace
        was_away, unanswered = pace.ledger.is_behind, None
        try:
            while True:
                now = Instant.now()
                waiting = {key: each.retry_at for key, each in self._refused.items() if each.retry_at > now.monotonic}
                self._singly = self._singly and pace.ledger.is_behind
                message = unanswered or pace.next(now, was_away=was_away, singly=self._singly, refused=waiting)
                channel.is_sending = message is not None and self._outage is None
                if message is None:
                    channel.has_crashed = False
                    was_away, self._refused = False, {key: self._refused[key] for key in waiting}
                    await channel.changed.wait(min(pace.deadline, *waiting.values(), math.inf))
                    continue
                await journal.writer.flush()  # or a kill could leave a start that was told without its end
                try:
                    await self._send(message, calendar)
                    was_away, unanswered = unanswered is not None, None
                except TryAgain as failure:
                    # Apprise goes on with a try that has timed out, so it must be asked about the same message.
                    was_away = True
                    unanswered = message if isinstance(failure, NoAnswer) and self._config.is_for_people else None
                    channel.is_sending, outage = False, self._report(str(failure), failure.wait)
                    await anyio.sleep(failure.wait)
                    await outage.backoff.sleep()
        except Exception:
            channel.has_crashed = True
            raise
        finally:
            channel.is_sending = False

    async def _send(self, message: Message, calendar: Calendar) -> None:
        try:
            await self._sender.send(
                message.for_person(Instant.now(), calendar) if self._config.is_for_people else message.event
            )
        except (Rejected, NotFound) as answer:
            self._refuse(message, answer)
            return
        self._channel.pace.record(message, Instant.now())
        self._refused.pop(message.event["id"], None)
        self._outage, self._taken = None, self._taken + 1
        self._set_alarm(f"{OUTPUT_DOWN}/{self._name}", None)
        if not self._refused and message.event["reason"] not in OUTPUT_ALARMS:
            self._set_alarm(f"{OUTPUT_REFUSED}/{self._name}", None)

    def _refuse(self, message: Message, answer: Exception) -> None:
        """What is still wrong is never given up. Anything else is, once the fault is known to be the message's own."""
        if (message.parts or (message.incident and message.starts)) and not message.event.get("reminder"):
            log.warning(f"An output refused a message, whose parts are sent singly: {answer}", output=self._name)
            self._singly = True
            return
        refusal = self._refused.setdefault(message.event["id"], _Refusal(self._taken))
        refusal.retry_at = time.monotonic() + max(refusal.backoff.next_delay(), len(self._refused) / RETRIES_A_SECOND)
        if isinstance(answer, NotFound) and refusal.taken_before == self._taken and not message.event.get("reminder"):
            self._report(f"{answer}. Check the url")  # it may meet every message alike
            return
        if is_skipped := self._channel.pace.give_up(message, Instant.now()):
            del self._refused[message.event["id"]]
        text = f"refused a message, which {'is skipped' if is_skipped else 'waits'}: {answer}"
        log.warning(f"An output {text}", output=self._name, seq=message.event["seq"])
        self._outage = None
        self._set_alarm(f"{OUTPUT_DOWN}/{self._name}", None)
        if message.event["reason"] not in OUTPUT_ALARMS:  # or two outputs could raise each other's alarms for ever
            self._set_alarm(f"{OUTPUT_REFUSED}/{self._name}", f"Output {self._name} {text}.")

    def _report(self, cause: str, wait: float = 0) -> Outage:
        self._outage = self._outage or Outage(self._name, self._config, self._set_alarm)
        self._outage.report(cause, wait)
        return self._outage
