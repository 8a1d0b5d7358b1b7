"""Carries the journal's events to each `[outputs.NAME]`, one at a time and in order."""

from contextlib import suppress
from pkgutil import resolve_name

import anyio

from headend.config.outputs import OutputConfig
from headend.core.site import Site
from headend.journal.journal import Journal
from headend.outputs.not_found import NotFoundQueue
from headend.outputs.notices import Reminders, Summarizer, as_event
from headend.outputs.outboxes import OUTPUT
from headend.outputs.sender import NotFound, Rejected, Sender, TryAgain, send_within
from headend.outputs.stages import Filter, FlapHold, MaintenanceHold, Retry, SkipRejected, Stage


def make_sender(name: str, config: OutputConfig) -> Sender:
    """Each type is a module with a class of its name. It is imported only if it is used, which can be slow."""
    sender: Sender = resolve_name(f"headend.outputs.{config.type}:{config.type.capitalize()}")(name, config)
    return sender


async def run(site: Site, name: str, config: OutputConfig) -> None:
    journal, set_alarm = site.journal, site.journal.alarms.set
    sender = await anyio.to_thread.run_sync(make_sender, name, config)
    summarizer = Summarizer(site.alarms.notices[name], sender) if config.sends_incidents else None
    retrying = SkipRejected(name, set_alarm, Retry(name, config, set_alarm, summarizer or sender))
    reliable = NotFoundQueue(name, config, set_alarm, journal.outboxes.not_found, retrying)
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(reliable.keep_trying)
        if summarizer:
            await _send_notices(site, name, summarizer, reliable, sender)
        else:
            await _send_events(journal, name, config, reliable)


async def _send_events(journal: Journal, name: str, config: OutputConfig, reliable: Stage) -> None:
    outbox = journal.outboxes.get(OUTPUT + name)
    flap_hold = FlapHold(name, journal.outboxes.held, Filter(name, config, reliable))
    stages = MaintenanceHold(name, journal.outboxes.held_for_maintenance, flap_hold)

    def is_settled(device: str) -> bool:
        link = journal.links.get(device)
        return not outbox.is_behind and not (link and "flapping" in link.alarms)

    while True:
        await stages.release(lambda device: not outbox.is_behind and device not in journal.problems.maintenance)
        await flap_hold.release_settled(is_settled)
        for event in await outbox.next():
            await stages.send(event.payload)
            outbox.acknowledge(event.seq)
        await anyio.lowlevel.checkpoint()


async def _send_notices(site: Site, name: str, summarizer: Summarizer, reliable: Stage, sender: Sender) -> None:
    queue = site.alarms.notices[name]
    config, reminders = queue.config, Reminders(site.alarms, queue)
    while True:
        if first := queue.first():
            await site.journal.writer.flush()
            summarizer.last_key, notice = first
            await reliable.send(as_event(notice, config))
            queue.remove_through(summarizer.last_key)
            reminders.told(notice)
        elif reminder := reminders.next():
            with suppress(TryAgain, Rejected, NotFound):  # the next one says the same
                await send_within(config.timeout, sender, as_event(reminder, config))
            reminders.told(reminder)
        else:
            await queue.added.wait(reminders.due)
