"""Starts and stops the outputs of a site or of the office, and gives each its place in the journal."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Protocol

import anyio

from headend.config.outputs import OUTPUT_ALARMS, OutputConfig
from headend.core.alerting import Alerting
from headend.core.message_bus import MessageBus
from headend.core.service import Services, Wanted, import_and_run
from headend.journal.journal import Journal

MESSAGE_DRAIN_SECONDS = 4.0
OUTPUT = "output/"
"""Before an output's name, it names its outbox and its service."""


class Owner(Protocol):
    journal: Journal
    message_bus: MessageBus

    @property
    def alarms(self) -> Alerting: ...


def output_services(owner: Owner, outputs: Mapping[str, OutputConfig], why_silent: Callable[[], str | None]) -> Wanted:
    """`why_silent` says why nobody could be told of a cut just now."""
    wanted: Wanted = {}
    for name, section in outputs.items():
        recipients = [each.id for each in owner.alarms.recipients.get(name, ())]  # its url_file may have changed
        run = partial(import_and_run, "outputs.delivery", owner, name, section)
        if section.type == "heartbeat":
            run = partial(import_and_run, "outputs.heartbeat", owner, name, section, why_silent)
        wanted[OUTPUT + name] = (section, recipients), run
    return wanted


async def change_outputs(
    owner: Owner, services: Services, old: Mapping[str, OutputConfig], new: Mapping[str, OutputConfig]
) -> None:
    """Stops those that a reload changes, once what they are sending has gone out."""
    changed = [name for name, section in old.items() if new.get(name) != section]
    await owner.alarms.recipients.drain(changed, anyio.current_time() + MESSAGE_DRAIN_SECONDS)
    for name in changed:
        await services.stop(OUTPUT + name)
    match_outboxes(owner.journal, new)


def match_outboxes(journal: Journal, outputs: Mapping[str, OutputConfig]) -> None:
    """Gives each output that is sent events its place in the journal, and forgets what was kept for any other."""
    names = [name for name, config in outputs.items() if not config.sends_incidents and config.type != "heartbeat"]
    journal.outboxes.keep_only(lambda outbox: not outbox.startswith(OUTPUT) or outbox.removeprefix(OUTPUT) in names)
    for held in (journal.outboxes.held, journal.outboxes.held_for_maintenance, journal.outboxes.not_found):
        held.keep_only(lambda key: key.partition("/")[0] in names)
    journal.outboxes.tries.keep_only(outputs.__contains__)
    for name in names:
        journal.outboxes.get(OUTPUT + name)
    for key in journal.alarms.active:
        reason, _, name = key.partition("/")
        if reason in OUTPUT_ALARMS and name not in outputs:
            journal.alarms.set(key, None, is_removed=True)
