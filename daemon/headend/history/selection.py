"""Which devices a selector means in the journal, where one that has left the config still has a history."""

import re
from collections.abc import Iterable, Mapping

from headend.journal.events import EventFilter
from headend.journal.reader import JournalReader
from headend.support.selectors import Attributes, select


def select_recorded(selectors: Iterable[str], configured: Mapping[str, Attributes], reader: JournalReader) -> list[str]:
    """A device that has left is picked as it was last described. Raises Refused for a selector that picks none."""
    found = []
    for each in selectors:
        could_be_gone = each not in configured and re.fullmatch(r"[\w-]+", each)
        if could_be_gone and any(reader.events(EventFilter([each]), 1, newest=True)):
            found.append(each)
        else:
            found += select(
                each, {**{device: member.attributes for device, member in reader.members.items()}, **configured}
            )
    return found
