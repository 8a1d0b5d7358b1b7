"""Typed values that outlast restarts. Each is held in memory, and saved as one JSON row of the `notes` table."""

import json
import sqlite3
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any, Generic, TypeVar

from pydantic import TypeAdapter

from headend.journal.changes import LAZY_DELAY, Changes, Row
from headend.journal.formats import read_records
from headend.journal.instants import with_present_clocks
from headend.journal.runs import LIVENESS_INTERVAL

T = TypeVar("T")
_ENCODER = json.JSONEncoder(default=vars)


def decoder(kind: type[T]) -> Callable[[Any], T]:
    """For dataclasses. It is built only once there is something to decode, as that slows the start."""
    adapter = cache(lambda: TypeAdapter(kind))
    return lambda stored: adapter().validate_python(stored)


class Store(Mapping[str, T]):
    """Values of one type, by name. They must not be changed in place."""

    def __init__(self, changes: Changes, prefix: str, decode: Callable[[Any], T]) -> None:
        self._changes, self._prefix, self._decode = changes, prefix, decode
        self._values: dict[str, T] = {}

    def __getitem__(self, name: str) -> T:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        """It may be changed meanwhile."""
        return iter(list(self._values))

    def __len__(self) -> int:
        return len(self._values)

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def put(self, name: str, value: T | None, *, lazily: bool = False, is_minor: bool = False) -> None:
        """It is saved together with the events recorded before it. None deletes it, and no change costs no write.

        `lazily` lets it wait a second, and `is_minor` until something else is written.
        """
        if self._values.get(name) == value:
            return
        if value is None:
            del self._values[name]
        else:
            self._values[name] = value
        self._save(name, LIVENESS_INTERVAL if is_minor else LAZY_DELAY if lazily else 0)

    def keep_only(self, is_wanted: Callable[[str], bool]) -> None:
        for name in self:
            if not is_wanted(name):
                self.put(name, None)

    def correct_times(self) -> None:
        for name, value in self.items():
            self.put(name, with_present_clocks(value))

    def _save(self, name: str, delay: float) -> None:
        key = self._prefix + name
        self._changes.put("notes", key, record_row(key, self[name]) if name in self._values else None, delay)

    def _load(self, stored: Mapping[str, Any]) -> None:
        for key, value in stored.items():
            if key.startswith(self._prefix):
                self._values[key.removeprefix(self._prefix)] = self._decode(value)


class Single(Generic[T]):
    """A store of one value."""

    def __init__(self, store: Store[T], default: T) -> None:
        self._store, self._default = store, default

    def get(self) -> T:
        return self._store.get("", self._default)

    def put(self, value: T, *, is_minor: bool = False) -> None:
        self._store.put("", None if value == self._default else value, is_minor=is_minor)


class Records:
    """Makes the stores, and loads and saves them all together. A key's prefix is part of the storage format."""

    def __init__(self) -> None:
        self.changes = Changes()
        self._stores: list[Store[Any]] = []

    def store(self, prefix: str, decode: Callable[[Any], T]) -> Store[T]:
        self._stores.append(store := Store(self.changes, prefix, decode))
        return store

    def single(self, key: str, decode: Callable[[Any], T], default: T) -> Single[T]:
        return Single(self.store(key, decode), default)

    def load(self, db: sqlite3.Connection) -> None:
        stored = read_records(db)
        for store in self._stores:
            store._load(stored)

    def save_all(self) -> None:
        for store in self._stores:
            for name in store:
                store._save(name, 0)


def record_row(key: str, value: object) -> Row:
    return key, _ENCODER.encode(value)


def read_record(db: sqlite3.Connection, key: str, default: Any) -> Any:
    row = db.execute("SELECT value FROM notes WHERE key = ?", (key,)).fetchone()
    return json.loads(row[0]) if row else default


def write_record(db: sqlite3.Connection, key: str, value: object) -> None:
    db.execute("REPLACE INTO notes VALUES (?, ?)", record_row(key, value))
