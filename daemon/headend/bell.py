"""Wakes one task when there is work for it."""

import asyncio
import math


class Bell:
    """A ring is remembered until the next wait, so none is missed. Only one task may wait at a time."""

    __slots__ = ("_rung", "_waiter")

    def __init__(self) -> None:
        self._rung = False
        self._waiter: asyncio.Future[None] | None = None

    def ring(self) -> None:
        self._rung = True
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    async def wait(self, until: float = math.inf) -> None:
        """Returns when rung, or at the monotonic time `until`."""
        if self._rung:
            await asyncio.sleep(0)
        else:
            loop = asyncio.get_running_loop()
            self._waiter = loop.create_future()
            timer = loop.call_at(until, self.ring) if until < math.inf else None
            try:
                await self._waiter
            finally:
                if timer:
                    timer.cancel()
        self._rung = False
