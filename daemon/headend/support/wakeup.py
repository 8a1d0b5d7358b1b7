"""Wakes one task when there is work for it."""

import asyncio
import math


class Wakeup:
    """An event that clears itself when a wait returns, so no `set` is missed. Only one task may wait at a time."""

    __slots__ = ("_is_set", "_waiter")

    def __init__(self) -> None:
        self._is_set = False
        self._waiter: asyncio.Future[None] | None = None

    def set(self) -> None:
        self._is_set = True
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    async def wait(self, until: float = math.inf) -> None:
        """Returns when set, or at the monotonic time `until`."""
        if self._is_set:
            await asyncio.sleep(0)
        else:
            loop = asyncio.get_running_loop()
            self._waiter = loop.create_future()
            timer = loop.call_at(until, self.set) if until < math.inf else None
            try:
                await self._waiter
            finally:
                if timer:
                    timer.cancel()
        self._is_set = False
