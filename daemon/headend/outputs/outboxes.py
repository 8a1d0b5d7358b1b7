"""What each output has in the journal: its place among the events, what it holds back, and its alarms."""

from collections.abc import Mapping

from headend.config.outputs import OUTPUT_ALARMS, OutputConfig
from headend.journal.journal import Journal

OUTPUT = "output/"
"""Before an output's name, it names its outbox and its service."""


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
