"""Gives each recipient of each output with `send = "incidents"` its ledger, which follows it through a rename."""

import hashlib
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import anyio

from headend.alarms.ledger import Facts, Ledger
from headend.alarms.pace import Pace
from headend.config.apprise_url import recipient_addresses
from headend.config.outputs import OutputConfig
from headend.journal.told import EVERY_OUTPUT, Recipient, ToldStores
from headend.support.errors import ConfigError
from headend.support.wakeup import Wakeup


@dataclass
class Channel:
    """What a recipient's delivery loop works with."""

    id: str
    pace: Pace
    changed: Wakeup = field(default_factory=Wakeup)
    is_sending: bool = False
    """It has a message that is likely to go out."""
    has_crashed: bool = False
    """Its loop has, and has not caught up since."""


class Recipients(dict[str, list[Channel]]):
    """By output. Most have one, and an Apprise URL with several topics or addresses has one for each."""

    def __init__(self, stores: ToldStores, facts: Facts) -> None:
        self._stores, self._facts = stores, facts

    def ledgers(self) -> Iterator[Ledger]:
        return (channel.pace.ledger for channels in self.values() for channel in channels)

    def wake(self) -> None:
        for channels in self.values():
            for channel in channels:
                channel.changed.set()

    async def drain(self, outputs: Iterable[str], deadline: float) -> None:
        """Waits for what is likely to go out, as a message that is cut short may be sent twice."""
        channels = [channel for name in outputs for channel in self.get(name, ())]
        with anyio.CancelScope(deadline=deadline):
            while any(each.is_sending for each in channels):  # noqa: ASYNC110 (only at a stop or a reload)
                await anyio.sleep(0.02)

    def reconfigure(self, outputs: Mapping[str, OutputConfig]) -> None:
        stored, before = self._stores.recipients, {each.id: each for channels in self.values() for each in channels}
        wanted = [
            Recipient(name, address)
            for name, config in outputs.items()
            if config.sends_incidents
            for address in _addresses(name, config)
        ]
        ids, unused = _match(wanted, stored)
        self.clear()
        for recipient in wanted:
            name, config = recipient.output, outputs[recipient.output]
            key = ids.get(recipient) or uuid.uuid4().hex[:8]
            stored.put(key, replace(stored.get(key, recipient), output=name, address=recipient.address))
            channel = before.get(key)
            if not channel or (channel.pace.ledger.output, channel.pace.ledger.config) != (name, config):
                ledger = Ledger(key, name, config, self._stores, self._facts)
                channel = Channel(key, Pace(key, stored, ledger, self._facts.composer))
            self.setdefault(name, []).append(channel)
            if recipient not in ids:
                self._inherit(channel.pace.ledger, unused)
        for key in unused:
            if key in before:
                before[key].pace.ledger.discard()
            stored.put(key, None)
        for store in (self._stores.entries, self._stores.incidents):
            store.keep_only(lambda key: key.partition("/")[0] in stored)

    def _inherit(self, ledger: Ledger, unused: Mapping[str, Recipient]) -> None:
        """Format 2 had one record for all outputs, and one of its own for an output with waiting messages."""
        left = {each.output: key for key, each in unused.items() if not each.address}
        if key := left.get(ledger.output) or left.get(EVERY_OUTPUT):
            ledger.inherit(Ledger(key, ledger.output, ledger.config, self._stores, self._facts))


def _match(
    wanted: list[Recipient], stored: Mapping[str, Recipient]
) -> tuple[dict[Recipient, str], dict[str, Recipient]]:
    """Each one's id, and those left over. A recipient is the same with a new name, or with a new address."""
    ids, unused = dict[Recipient, str](), dict(stored)
    for keys in (("output", "address"), ("address",), ("output",)):
        for new in (each for each in wanted if each not in ids):
            for key, old in unused.items():
                if old.address and all(getattr(old, each) == getattr(new, each) for each in keys):
                    ids[new] = key
                    del unused[key]
                    break
    return ids, unused


def _addresses(name: str, config: OutputConfig) -> list[str]:
    if config.is_for_people:
        with suppress(ConfigError):  # its delivery will say so
            return recipient_addresses(config.find_url(name))
    place = config.type, config.url and config.url.get_secret_value(), config.host, config.port
    return [hashlib.sha256(repr(place).encode()).hexdigest()[:8]]
