"""Runs each `[outputs.NAME]`, and keeps track of how its tries go."""

import time
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name

import anyio

from headend.config.outputs import OutputConfig
from headend.core.messages import SiteChanged
from headend.journal.outboxes import Tries
from headend.outputs.not_found import NotFoundQueue
from headend.outputs.running import OUTPUT, Owner
from headend.outputs.sender import NotFound, Rejected, Sender, TryAgain, send_within
from headend.outputs.stages import Filter, FlapHold, MaintenanceHold, Retry, SkipRejected, Stage, log_step
from headend.outputs.telling import OutputAlarms, Teller
from headend.support import wire
from headend.support.payloads import Json, timestamp

RELEASE_INTERVAL = 1.0
"""No event marks the start of a device's hours, so what is held back for it is looked at this often."""


def make_sender(name: str, config: OutputConfig, *recipient: int) -> Sender:
    """Each type is a module with a class of its name. It is imported only if it is used, which can be slow."""
    sender: Sender = resolve_name(f"headend.outputs.{config.type}:{config.type.capitalize()}")(name, config, *recipient)
    return sender


class Tracked:
    """Holds a sender to its `timeout`, and records its last success and its last failure."""

    def __init__(self, owner: Owner, name: str, config: OutputConfig, sender: Sender) -> None:
        self._owner, self._name, self._config, self._sender = owner, name, config, sender

    async def send(self, event: Json) -> str | None:
        log_step("Trying a delivery", self._name, event)
        try:
            sent = self._owner.alarms.for_output(event, self._config)
            answer = await send_within(self._config.timeout, self._sender, sent)
        except (TryAgain, Rejected, NotFound) as failure:
            log_step("A delivery failed", self._name, event, cause=str(failure))
            last: wire.Failure = {"time": timestamp(time.time()), "cause": str(failure)}
            self._record(replace(self._tries, last_failure=last, failing=True))
            raise
        log_step("A delivery succeeded", self._name, event, answer=answer)
        self._record(replace(self._tries, last_success=timestamp(time.time()), failing=False))
        return answer

    @property
    def _tries(self) -> Tries:
        return self._owner.journal.outboxes.tries.get(self._name, Tries())

    def _record(self, tries: Tries) -> None:
        self._owner.journal.outboxes.tries.put(self._name, tries, is_minor=tries.failing == self._tries.failing)
        self._owner.message_bus.publish(SiteChanged())


async def run(owner: Owner, name: str, config: OutputConfig) -> None:
    journal, set_alarm = owner.journal, owner.journal.alarms.set

    async def sender(*recipient: int) -> Sender:
        return Tracked(owner, name, config, await anyio.to_thread.run_sync(make_sender, name, config, *recipient))

    async with anyio.create_task_group() as tasks:
        if config.sends_incidents:
            alarms = OutputAlarms(name, channels := owner.alarms.recipients[name], journal.alarms)
            for index, channel in enumerate(channels):
                own = await (sender(index) if len(channels) > 1 else sender())
                tasks.start_soon(
                    Teller(name, config, channel, own, partial(alarms.set, index)).run, journal, owner.alarms.calendar
                )
        else:
            retrying = SkipRejected(name, set_alarm, Retry(name, config, set_alarm, await sender()))
            reliable = NotFoundQueue(name, config, set_alarm, journal.outboxes.not_found, retrying)
            tasks.start_soon(reliable.keep_trying)
            await _send_events(owner, name, config, reliable)


async def _send_events(owner: Owner, name: str, config: OutputConfig, reliable: Stage) -> None:
    journal = owner.journal
    outbox = journal.outboxes.get(OUTPUT + name)
    flap_hold = FlapHold(name, journal.outboxes.held, Filter(name, config, reliable))
    stages = MaintenanceHold(name, journal.outboxes.held_for_maintenance, flap_hold)

    def is_settled(device: str) -> bool:
        return not (outbox.is_behind or owner.alarms.is_flapping(device))

    while True:
        await stages.release(lambda device: not outbox.is_behind and not owner.alarms.is_muted(device))
        await flap_hold.release_settled(is_settled)
        if journal.outboxes.held_for_maintenance and not outbox.is_behind:
            with anyio.move_on_after(RELEASE_INTERVAL) as waiting:
                await journal.events.wait_beyond(outbox.cursor)
            if waiting.cancelled_caught:
                continue
        for event in await outbox.next():
            await stages.send(event.payload)
            outbox.acknowledge(event.seq)
        await anyio.lowlevel.checkpoint()
