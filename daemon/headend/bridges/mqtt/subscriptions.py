"""Subscribes to many filters at once, and leaves out one that the broker denies by closing the connection."""

from collections import Counter
from collections.abc import Mapping

import anyio

from headend.bridges.mqtt import refusals
from headend.bridges.mqtt.client import Client, Options


class Subscriptions:
    def __init__(self) -> None:
        self.unanswered: Counter[str] = Counter()
        """On how many connections in a row each filter got no answer. Clear it to try them all again."""
        self.was_interrupted = False
        self._closes_on_denial = False

    async def add(self, client: Client, filters: Mapping[str, Options]) -> set[str]:
        """Returns the filters that the broker has refused."""
        refused = {each for each in filters if self.unanswered[each] >= refusals.LOSSES_TO_BLAME}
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

    async def confirm(self, client: Client, refused: Mapping[str, Options]) -> set[str]:
        """Returns those that are really refused.

        A poor link or a duplicate client id closes connections too. So what was left out is tried on one that has
        lasted, until the broker has closed such a one.
        """
        confirmed, left_out = set(refused), sorted(refused.keys() & self.unanswered.keys())
        if left_out and not self._closes_on_denial:
            await anyio.sleep(refusals.RETRY_INTERVAL)
            self._closes_on_denial = self.was_interrupted = True
            for topic_filter in left_out:
                if not await client.subscribe([topic_filter], refused[topic_filter]):
                    confirmed.remove(topic_filter)
                del self.unanswered[topic_filter]
            self._closes_on_denial = self.was_interrupted = False
        return confirmed
