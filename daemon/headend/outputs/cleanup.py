"""What an output keeps in the journal, and its removal."""

from headend.core.messages import SiteAlarms
from headend.core.site import Site

DOWN, REFUSED = "output_down", "output_refused"
HELD_NOTE = "held/"
OUTPUT = "output/"
"""Before an output's name, it names its outbox and its service."""


def forget_removed_outputs(site: Site) -> None:
    journal, names = site.journal, site.config.outputs
    for key in journal.note_keys(HELD_NOTE):
        if key.removeprefix(HELD_NOTE) not in names:
            journal.set_note(key, None)
    for key in [alarm for each in site.message_bus.latest(SiteAlarms) for alarm in each.alarms]:
        reason, _, name = key.partition("/")
        if reason in (DOWN, REFUSED) and name not in names:
            journal.site_alarm(key, None)
