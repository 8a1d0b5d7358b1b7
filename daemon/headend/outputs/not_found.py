"""The stage for a 404 or 405. Only another device's event can tell a wrong address from one unknown camera."""

import json
import time
from itertools import count

from headend.config.outputs import OutputConfig
from headend.journal.records import Store
from headend.outputs.sender import NotFound
from headend.outputs.stages import Outage, SetAlarm, SkipRejected
from headend.support.payloads import Json, to_json
from headend.support.wakeup import Wakeup

TRIED_ALONE_SECONDS = 2.0
"""Seconds for which the oldest event is tried alone, so that a short restart changes no order."""
LONGEST_QUEUE = 10_000
"""Further events stay in the output's outbox."""


class NotFoundQueue:
    """Stores an event that is not found, and all after it. It is skipped only if the server takes a later one."""

    def __init__(
        self, name: str, config: OutputConfig, set_alarm: SetAlarm, store: Store[str], then: SkipRejected
    ) -> None:
        self._name, self._config, self._set_alarm, self._store, self._then = name, config, set_alarm, store, then
        positions = sorted(int(key.partition("/")[2]) for key in store if key.startswith(f"{name}/"))
        self._queue: dict[int, Json] = {each: json.loads(store[f"{name}/{each}"]) for each in positions}
        self._positions = count(max(positions, default=0) + 1)
        self._new_device, self._room = Wakeup(), Wakeup()

    async def send(self, event: Json) -> None:
        while len(self._queue) >= LONGEST_QUEUE:
            await self._room.wait()
        if self._queue or await self._try(event):
            if all(each["device"] != event["device"] for each in self._queue.values()):
                self._new_device.set()
            self._queue[position := next(self._positions)] = event
            # It is saved no later than the cursor that has passed it.
            self._store.put(f"{self._name}/{position}", to_json(event), lazily=True)

    async def keep_trying(self) -> None:
        while True:
            while not self._queue:
                await self._new_device.wait()
            oldest, outage = next(iter(self._queue)), Outage(self._name, self._config, self._set_alarm)
            while answer := await self._try_queued(oldest):
                if outage.seconds >= TRIED_ALONE_SECONDS and await self._try_other_devices(oldest):
                    break
                outage.report(f"{answer}. Check the url")
                await self._new_device.wait(until=time.monotonic() + outage.backoff.next_delay())

    async def _try_other_devices(self, oldest: int) -> bool:
        """Tries the first event of each, so that no device's events change their order."""
        tried = {self._queue[oldest]["device"]}
        for position, event in list(self._queue.items()):
            if event["device"] not in tried:
                tried.add(event["device"])
                if not await self._try_queued(position):
                    await self._skip_before(position)
                    return True
        return False

    async def _skip_before(self, taken: int) -> None:
        """Each gets one more try. If that works, the server has just come back, and no more is skipped."""
        for position in [each for each in self._queue if each < taken]:
            if not (answer := await self._try_queued(position)):
                return
            self._then.skip(self._remove(position), answer)

    async def _try_queued(self, position: int) -> NotFound | None:
        if not (answer := await self._try(self._queue[position])):
            self._remove(position)
        return answer

    async def _try(self, event: Json) -> NotFound | None:
        try:
            await self._then.send(event)
        except NotFound as answer:
            return answer
        return None

    def _remove(self, position: int) -> Json:
        self._store.put(f"{self._name}/{position}", None, lazily=True)
        self._room.set()
        return self._queue.pop(position)
