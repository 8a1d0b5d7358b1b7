"""Publishes Home Assistant's discovery messages, and keeps them in step with the config."""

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
BIRTH_PAUSE = 1.0
DEVICES_AT_A_TIME = 20


async def run(site: Site, session: Session) -> None:
    config = site.config.homeassistant
    if not config.enabled:
        session.outgoing.own(OWNER, [])
        site.journal.retained.entities.put({})
        return
    birth = Wakeup()

    def on_status(message: Message) -> None:
        if message.payload == b"online" and not message.retain:  # a retained one comes as all is being sent anyway
            birth.set()

    async def republish_on_birth() -> None:
        while True:
            await birth.wait()
            session.outgoing.repeat_retained()
            await anyio.sleep(BIRTH_PAUSE)

    with session.subscribe(f"{config.prefix}/status", on_status), site.message_bus.subscribe(Inventory) as subscription:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(republish_on_birth)
            async for *_, inventory in subscription:
                assert isinstance(inventory, Inventory)
                await _announce(site, session, _announcements(site, session, inventory, config.prefix))


def _announcements(site: Site, session: Session, inventory: Inventory, prefix: str) -> dict[str, Announcement]:
    """By topic. The site is first, since the chips name it as their parent."""
    topics, name = session.topics, site.config.site
    chips = [
        Announcement(topics, name, chip, inventory.read_only, inventory.allow_unsafe)
        for chip in inventory.drivers.items()
    ]
    return {f"{prefix}/device/{each.id}/config": each for each in [Announcement(topics, name), *chips]}


async def _announce(site: Site, session: Session, wanted: dict[str, Announcement]) -> None:
    """An entity goes in two steps: it is announced with its platform alone, and then not at all."""
    before = {topic: names for names, topics in site.journal.retained.entities.get().items() for topic in topics}
    with_retired: dict[str, list[str]] = defaultdict(list)
    after: dict[str, list[str]] = defaultdict(list)
    names_by_shape: dict[Hashable, list[str]] = {}
    session.outgoing.own(OWNER, wanted)
    for count, (topic, announcement) in enumerate(wanted.items(), 1):
        if (shape := announcement.shape) not in names_by_shape:
            names_by_shape[shape] = announcement.entity_names()
        names = names_by_shape[shape]
        retired = tuple(sorted({*before.get(topic, "").split()} - {*names}))
        session.outgoing.retain_low_priority(topic, replace(announcement, retired=retired) if retired else announcement)
        with_retired[" ".join([*names, *retired])].append(topic)
        after[" ".join(names)].append(topic)
        if count % DEVICES_AT_A_TIME == 0:
            await anyio.lowlevel.checkpoint()
    site.journal.retained.entities.put(dict(with_retired))
    if with_retired == after:
        return
    while not session.has_delivered_low_priority:  # noqa: ASYNC110
        await anyio.sleep(0.2)
    await anyio.sleep(REMOVAL_PAUSE)
    for topic, announcement in wanted.items():
        session.outgoing.retain_low_priority(topic, announcement)
    site.journal.retained.entities.put(dict(after))
