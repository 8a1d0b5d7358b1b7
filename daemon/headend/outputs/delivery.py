"""Carries the journal's events to each `[outputs.NAME]`, one at a time and in order."""

from collections.abc import Collection
from pkgutil import resolve_name

import anyio

from headend.config.outputs import OutputConfig
from headend.journal.journal import Journal
from headend.outputs.not_found import NotFoundQueue
from headend.outputs.sender import Sender
from headend.outputs.stages import DOWN, REFUSED, Filter, FlapHold, Retry, SkipRejected

OUTPUT = "output/"
"""Before an output's name, it names its outbox and its service."""


def make_sender(name: str, config: OutputConfig) -> Sender:
    """Each type is a module with a class of its name. It is imported only if it is used, which can be slow."""
    sender: Sender = resolve_name(f"headend.outputs.{config.type}:{config.type.capitalize()}")(name, config)
    return sender


async def run(journal: Journal, name: str, config: OutputConfig) -> None:
    outbox, set_alarm = journal.outboxes.get(OUTPUT + name), journal.alarms.set
    sender = await anyio.to_thread.run_sync(make_sender, name, config)
    retrying = SkipRejected(name, set_alarm, Retry(name, config, set_alarm, sender))
    reliable = NotFoundQueue(name, config, set_alarm, journal.outboxes.not_found, retrying)
    stages = FlapHold(name, journal.outboxes.held, Filter(name, config, reliable))

    def is_settled(device: str) -> bool:
        link = journal.links.get(device)
        return not outbox.is_behind and not (link and "flapping" in link.alarms)

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(reliable.keep_trying)
        while True:
            await stages.release_settled(is_settled)
            for event in await outbox.next():
                await stages.send(event.payload)
                outbox.acknowledge(event.seq)
            await anyio.lowlevel.checkpoint()


def match_outboxes(journal: Journal, names: Collection[str]) -> None:
    """Gives each of these outputs its place in the journal, and forgets all that was kept for any other."""
    journal.outboxes.keep_only(lambda outbox: not outbox.startswith(OUTPUT) or outbox.removeprefix(OUTPUT) in names)
    for store in (journal.outboxes.held, journal.outboxes.not_found):
        store.keep_only(lambda key: key.partition("/")[0] in names)
    for name in names:
        journal.outboxes.get(OUTPUT + name)
    for key in journal.alarms.active:
        reason, _, name = key.partition("/")
        if reason in (DOWN, REFUSED) and name not in names:
            journal.alarms.set(key, None)
