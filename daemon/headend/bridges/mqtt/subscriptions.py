"""Subscribes to many filters at once, and leaves out one that the broker denies by closing the connection."""

from collections import Counter
from collections.abc import Mapping

import anyio

from headend.bridges.mqtt import refusals
from headend.bridges.mqtt.client import Client, Options
from headend.support.log import log


class Subscriptions:
    def __init__(self) -> None:
        self.losses: Counter[str] = Counter()
        """How many lost connections in a row left each filter unanswered. Clear it to try them all again."""
        self._unanswered: set[str] = set()

    async def add(self, client: Client, filters: Mapping[str, Options]) -> set[str]:
        """Returns the filters that the broker has refused, or that were left out."""
        refused = {each for each in filters if self.losses[each] >= refusals.LOSSES_TO_BLAME}
        async with anyio.create_task_group() as tasks:
            for each in sorted(filters.keys() - refused):
                if self.losses:  # one by one shows which it is
                    await self._subscribe(client, each, filters[each], refused)
                else:
                    tasks.start_soon(self._subscribe, client, each, filters[each], refused)
        return refused

    async def report(self, client: Client, topic_filter: str, options: Options) -> None:
        """A poor link closes connections too, so a filter that was left out is first tried on one that has lasted."""
        refused = {topic_filter}
        if self.losses[topic_filter] == refusals.LOSSES_TO_BLAME:
            await anyio.sleep(refusals.RETRY_INTERVAL)
            await self._subscribe(client, topic_filter, options, refused := set())
        if refused:
            log.warning("The broker refused a subscription. Check its ACL.", topic=topic_filter)

    def connection_lost(self) -> bool:
        """Returns whether a subscription may have been the cause."""
        unanswered, self._unanswered = self._unanswered, set()
        self.losses.update(unanswered)
        return bool(unanswered)

    async def _subscribe(self, client: Client, topic_filter: str, options: Options, refused: set[str]) -> None:
        """In a clean session QoS 1 repeats nothing. A NATS cluster, which speaks 3.1.1, holds an election for each
        subscription that has it, and while a node is down that takes longer than the connection waits.
        """
        options = options if client.connection.is_v5 else options._replace(qos=0)
        self._unanswered.add(topic_filter)
        refused.update(await client.subscribe([topic_filter], options))
        self._unanswered.remove(topic_filter)
        del self.losses[topic_filter]
