"""The queue of each output with `send = "incidents"`. It is in the journal, so it outlasts a kill."""

import json
from collections import deque
from collections.abc import Mapping

from headend.config.outputs import OutputConfig
from headend.journal.problems import Notice
from headend.journal.records import Store
from headend.support.log import log
from headend.support.wakeup import Wakeup

LONGEST_QUEUE = 5000


class NoticeQueue:
    def __init__(self, name: str, config: OutputConfig, store: Store[Notice]) -> None:
        self.config, self.added = config, Wakeup()
        self.is_failing = False
        """Its output's latest try has failed."""
        self._name, self._store, self._removed = name, store, Wakeup()
        self._keys = deque(sorted(key for key in store if key.startswith(f"{name}/")))
        self._number = int(self._keys[-1].partition("/")[2]) if self._keys else 0

    def __len__(self) -> int:
        return len(self._keys)

    def first(self) -> tuple[str, Notice] | None:
        return (self._keys[0], self._store[self._keys[0]]) if self._keys else None

    def waiting(self) -> dict[str, Notice]:
        """By key, oldest first."""
        return {key: self._store[key] for key in self._keys}

    def wants(self, notice: Notice) -> bool:
        return self.config.takes(self._name, json.loads(notice.event))

    def add(self, notice: Notice) -> None:
        self._number += 1
        self._keys.append(key := f"{self._name}/{self._number:012}")
        self._store.put(key, notice)
        if len(self._keys) > LONGEST_QUEUE:
            log.warning(f"More than {LONGEST_QUEUE} messages wait, so the oldest is dropped", output=self._name)
            self.remove_through(self._keys[0])
        self.added.set()

    def remove_through(self, key: str) -> None:
        while self._keys and self._keys[0] <= key:
            self._store.put(self._keys.popleft(), None)
        self._removed.set()

    async def drain(self) -> None:
        """Waits for what is likely to go out."""
        while self._keys and not self.is_failing:
            await self._removed.wait()


class NoticeQueues(dict[str, NoticeQueue]):
    """By the output's name."""

    def __init__(self, store: Store[Notice]) -> None:
        self._store = store

    def reconfigure(self, outputs: Mapping[str, OutputConfig]) -> None:
        wanted = {name: config for name, config in outputs.items() if config.sends_incidents}
        self._store.keep_only(lambda key: key.partition("/")[0] in wanted)
        for name in self.keys() - wanted.keys():
            del self[name]
        for name, config in wanted.items():
            self.setdefault(name, NoticeQueue(name, config, self._store)).config = config

    def add(self, notice: Notice) -> None:
        for queue in self.values():
            if queue.wants(notice):
                queue.add(notice)
