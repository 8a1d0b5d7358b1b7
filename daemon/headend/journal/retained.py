"""What the daemon has left on the broker, so that it can take it back after a change of the config."""

from collections.abc import Iterable
from dataclasses import dataclass

from headend.journal.records import Records, Single

_NO_OWNER = ""


@dataclass(frozen=True)
class SignalLoss:
    """ONVIF's property of one link."""

    state: bool
    time: str


class Retained:
    def __init__(self, records: Records) -> None:
        self._owners = records.store("retained/", str)
        self.signal_loss = records.store("onvif/", lambda stored: SignalLoss(**stored))
        self.entities: Single[dict[str, list[str]]] = records.single("homeassistant/entities", dict, {})
        """What Home Assistant may still have: the discovery topics for each set of entity names, joined by spaces."""

    def own(self, owner: str, topics: Iterable[str]) -> list[str]:
        """Names all of an owner's topics. Returns the topics that nobody owns, which are to be cleared."""
        owned = set(topics)
        for topic, had_by in self._owners.items():
            if had_by == owner and topic not in owned:
                self._owners.put(topic, _NO_OWNER)
        for topic in owned:
            self._owners.put(topic, owner)
        return [topic for topic, had_by in self._owners.items() if had_by == _NO_OWNER]

    def cleared(self, topic: str) -> None:
        if self._owners.get(topic) == _NO_OWNER:
            self._owners.put(topic, None, lazily=True)
