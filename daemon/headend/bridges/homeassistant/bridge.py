"""Publishes Home Assistant's discovery messages, and keeps them in step with the config."""

import math
import time
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace

import anyio
import anyio.lowlevel
from aiomqtt import Message

from headend.bridges.homeassistant.discovery import Announcement
from headend.bridges.mqtt.session import Session
from headend.core.messages import Inventory
from headend.core.site import Site
from headend.support.wakeup import Wakeup

OWNER = "homeassistant"
REMOVAL_PAUSE = 2.0  # Home Assistant drops most of a message that comes while it is working on the last
PAUSE_PER_REMOVED_DEVICE = 0.1
RECONNECT_TIME = 12.0  # Home Assistant tries a lost broker every 10 s
BIRTH_PAUSE = 1.0
DEVICES_AT_A_TIME = 20


async def run(site: Site, session: Session) -> None:
    if site.config.homeassistant.enabled:
        await _Bridge(site, session).run()
    else:
        session.outgoing.own(OWNER, [])
        site.journal.retained.entities.put({})


class _Bridge:
    def __init__(self, site: Site, session: Session) -> None:
        self._site, self._session, self._outgoing = site, session, session.outgoing
        self._config = site.config.homeassistant
        self._birth, self._last_birth = Wakeup(), -math.inf
        self._removed: set[str] = set()
        """The topics of removed devices. No broker retains a removal, so Home Assistant may have missed it."""

    async def run(self) -> None:
        with (
            self._session.subscribe(f"{self._config.prefix}/status", self._on_status),
            self._site.message_bus.subscribe(Inventory) as subscription,
        ):
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._republish_on_birth)
                async for *_, inventory in subscription:
                    assert isinstance(inventory, Inventory)
                    await self._announce(self._announcements(inventory))

    def _on_status(self, message: Message) -> None:
        if message.payload == b"online" and not message.retain:  # a retained one comes as all is being sent anyway
            self._last_birth = time.monotonic()
            self._birth.set()

    async def _republish_on_birth(self) -> None:
        while True:
            await self._birth.wait()
            self._repeat_removals()
            self._outgoing.repeat_retained()
            await anyio.sleep(BIRTH_PAUSE)

    def _repeat_removals(self) -> None:
        while self._removed:
            self._outgoing.send(self._removed.pop(), "")

    def _announcements(self, inventory: Inventory) -> dict[str, Announcement]:
        """By topic. The site is first, since the chips name it as their parent."""
        essential = self._config.entities == "essential"
        parent = Announcement(self._session.topics, self._site.config.site, essential_only=essential)
        chips = [
            replace(parent, chip=chip, read_only=inventory.read_only, allow_unsafe=inventory.allow_unsafe)
            for chip in inventory.drivers.items()
        ]
        return {f"{self._config.prefix}/device/{each.id}/config": each for each in [parent, *chips]}

    async def _announce(self, wanted: dict[str, Announcement]) -> None:
        """Removes first, and announces the rest once Home Assistant has had time for that.

        An entity is removed by announcing it with its platform alone. A new device waits for the removed ones: if it
        has the name of one that is still there, its entity ids end in `_2`, and automations lose it.
        """
        stored = self._site.journal.retained.entities
        before = {topic: names for names, topics in stored.get().items() for topic in topics}
        after = await _entity_names(wanted)
        removed = {topic: names for topic, names in before.items() if topic not in wanted}
        self._removed = (self._removed | removed.keys()) - wanted.keys()
        meanwhile = dict(removed)
        self._outgoing.own(OWNER, wanted)
        for topic, announcement in wanted.items():
            if topic in before or not removed:
                retired = tuple(sorted({*before.get(topic, "").split()} - {*after[topic].split()}))
                self._outgoing.retain_low_priority(topic, replace(announcement, retired=retired))
                meanwhile[topic] = " ".join([after[topic], *retired])
        stored.put(_topics_by_names(meanwhile))
        if meanwhile == after:
            return

        if not self._may_be_listening():
            while not self._may_be_listening():  # noqa: ASYNC110
                await anyio.sleep(0.2)
            self._repeat_removals()
        while self._outgoing.has_low_priority or not self._session.connected:  # noqa: ASYNC110
            await anyio.sleep(0.2)
        await anyio.sleep(REMOVAL_PAUSE + PAUSE_PER_REMOVED_DEVICE * len(removed))
        was_delivered = self._session.has_delivered_low_priority
        for topic, announcement in wanted.items():
            self._outgoing.retain_low_priority(topic, announcement)
        stored.put(_topics_by_names(after if was_delivered else after | meanwhile))  # or the next change tries again

    def _may_be_listening(self) -> bool:
        """Whether Home Assistant has had its chance to connect, if the broker has only just come up."""
        since = self._session.connected_since
        return self._session.connected and (self._last_birth > since or time.monotonic() > since + RECONNECT_TIME)


async def _entity_names(announcements: dict[str, Announcement]) -> dict[str, str]:
    """By topic, joined by spaces."""
    by_shape: dict[Hashable, str] = {}
    by_topic = {}
    for count, (topic, announcement) in enumerate(announcements.items(), 1):
        if (shape := announcement.shape) not in by_shape:
            by_shape[shape] = " ".join(announcement.entity_names())
        by_topic[topic] = by_shape[shape]
        if count % DEVICES_AT_A_TIME == 0:
            await anyio.lowlevel.checkpoint()
    return by_topic


def _topics_by_names(names_by_topic: dict[str, str]) -> dict[str, list[str]]:
    topics = defaultdict(list)
    for topic, names in names_by_topic.items():
        topics[names].append(topic)
    return dict(topics)
