"""Subscribes to many filters at once, and leaves out one that the broker denies by closing the connection."""

from collections import Counter
from collections.abc import Mapping

import anyio

from headend.bridges.mqtt.client import Client, Options
from headend.bridges.mqtt.refusals import LOSSES_TO_BLAME


class Subscriptions:
    def __init__(self) -> None:
        self.unanswered: Counter[str] = Counter()
        """On how many connections in a row each filter got no answer. Clear it to try them all again."""
        self.was_interrupted = False

    async def add(self, client: Client, filters: Mapping[str, Options]) -> set[str]:
        """Returns the filters that the broker has refused."""
        refused = {each for each in filters if self.unanswered[each] >= LOSSES_TO_BLAME}
        at_once = anyio.Semaphore(1 if self.unanswered else len(filters) + 1)  # one by one shows which it is

        async def subscribe(topic_filter: str) -> None:
            async with at_once:
                self.unanswered[topic_filter] += 1
                refused.update(await client.subscribe([topic_filter], filters[topic_filter]))
                del self.unanswered[topic_filter]

        self.was_interrupted = True
        async with anyio.create_task_group() as tasks:
            for topic_filter in sorted(filters.keys() - refused):
                tasks.start_soon(subscribe, topic_filter)
        self.was_interrupted = False
        return refused
