"""The rows that wait to be stored, and how they are. Storing a batch twice does no harm."""

import json
from collections import defaultdict
from itertools import chain
from operator import itemgetter
from typing import Any, NamedTuple

import pydantic_core
from sqlalchemy import Connection, text

from headend.office.events import SiteEvent
from headend.support.payloads import Json, to_json

Batch = defaultdict[str, list[Json]]
"""By statement, the parameters of each row."""
HEARD = "heard"
"""The run of the stretches in which the office itself has heard a site. Its clock is the wall clock."""
LONGEST_STRETCH = 86400.0
"""A report reads such a stretch from its opening, so each day has a new one."""
ATTENTION = "attention"
"""The kind of change that repeats an event which a report needs, so that it need not search the events."""
MOVED = 0.05
"""Seconds by which a site may date a run differently before its rows are moved."""
VALUES_AT_ONCE = 999
"""Any SQLite takes so many in a statement. Each statement waits for the interpreter lock, so a row apiece is slow."""


class _Insert(NamedTuple):
    table: str
    fields: str
    """Of a row, in the order of the table's columns."""
    key: str
    updated: str = ""
    """The columns that a later row replaces."""
    growing: str = ""
    """It replaces them only if it has more of this."""

    def sql(self, source: str) -> str:
        changes = ", ".join(f"{each} = excluded.{each}" for each in self.updated.split())
        action = f"UPDATE SET {changes}" if changes else "NOTHING"
        action += f" WHERE excluded.{self.growing} > {self.table}.{self.growing}" if self.growing else ""
        return f"INSERT INTO {self.table} {source} ON CONFLICT ({', '.join(self.key.split())}) DO {action}"

    def winners(self, rows: list[Json]) -> list[Json]:
        """PostgreSQL refuses a statement that changes a row twice."""
        key, rows = itemgetter(*self.key.split()), sorted(rows, key=itemgetter(self.growing)) if self.growing else rows
        return list({key(each): each for each in rows}.values()) if self.updated else rows


_EVENTS = "events", "site id seq time run clock device event_type reason payload", "site id"
_RUNS = "runs", "site run began ended wall_offset", "site run began", "ended"
_BINS = "bins", "site run clock device time seconds glitches errors segments", "site run clock device"
_INSERTS = {
    "live": _Insert(*_EVENTS),
    "events": _Insert(*_EVENTS, "time run clock"),
    "runs": _Insert(*_RUNS, growing="ended"),
    "cut_short": _Insert(*_RUNS),
    "links": _Insert("links", "site device run clock time value", "site device run clock", "state"),
    "changes": _Insert("changes", "site kind device run clock time value", "site kind device run clock", "value"),
    "bins": _Insert(*_BINS, "seconds glitches rs_errors rs_segments", growing="seconds"),
    "facts": _Insert("facts", "name site value", "name site", "value"),
}
_TYPES = dict.fromkeys(("seq", "glitches", "errors", "segments"), "BIGINT")
_TYPES |= dict.fromkeys(("time", "clock", "began", "ended", "wall_offset", "seconds"), "DOUBLE PRECISION")
_OF_RUN = "WHERE site = :site AND run = :run"


def event_row(site: str, event: SiteEvent, time: float, run: str | None = None, clock: float | None = None) -> Json:
    facts = event.payload
    return {
        "site": site,
        "id": facts["id"],
        "seq": facts["seq"],
        "time": time,
        "run": run,
        "clock": clock,
        "device": event.device,
        "event_type": event.event_type,
        "reason": event.reason,
        "payload": to_json(facts),
    }


def change_row(site: str, run: str, offset: float, clock: float, device: str, kind: str, value: str) -> Json:
    return {
        "site": site,
        "kind": kind,
        "device": device,
        "run": run,
        "clock": clock,
        "time": clock + offset,
        "value": value,
    }


def fact_row(site: str, name: str, value: str) -> Json:
    return {"site": site, "name": name, "value": value}


def store(connection: Connection, batch: dict[str, list[Json]]) -> None:
    write = _insert_values if connection.dialect.name == "sqlite" else _insert_json
    for name, insert in _INSERTS.items():
        if rows := batch.get(name):
            write(connection, insert, insert.winners(rows))
    offsets: dict[str, dict[str, float]] = defaultdict(dict)
    for each in batch.get("offsets", ()):
        offsets[each["site"]] |= each["offsets"]
    for site, of_runs in offsets.items():
        _move_runs(connection, site, of_runs)


def read_facts(connection: Connection, name: str) -> dict[str, Any]:
    """By site."""
    return {site: value for site, stored in read_texts(connection, name) if (value := json.loads(stored)) is not None}


def read_texts(connection: Connection, name: str) -> list[tuple[str, str]]:
    rows = connection.execute(text("SELECT site, value FROM facts WHERE name = :name"), {"name": name})
    return [(site, value) for site, value in rows]


def _insert_values(connection: Connection, insert: _Insert, rows: list[Json]) -> None:
    fields = insert.fields.split()
    values, marks, most = itemgetter(*fields), f"({', '.join('?' * len(fields))})", VALUES_AT_ONCE // len(fields)
    for some in (rows[start : start + most] for start in range(0, len(rows), most)):
        statement = insert.sql(f"VALUES {', '.join([marks] * len(some))}")
        connection.exec_driver_sql(statement, tuple(chain.from_iterable(map(values, some))))


def _insert_json(connection: Connection, insert: _Insert, rows: list[Json]) -> None:
    """The driver takes far longer over many parameters than the server does over one that has them all."""
    fields = ", ".join(f"{each} {_TYPES.get(each, 'TEXT')}" for each in insert.fields.split())
    statement = insert.sql(f"SELECT * FROM json_to_recordset(%s::json) AS rows ({fields})")
    connection.exec_driver_sql(statement, (pydantic_core.to_json(rows).decode(),))


def _move_runs(connection: Connection, site: str, offsets: dict[str, float]) -> None:
    """A site dates a whole run anew when its clock has been corrected."""
    known = connection.execute(text("SELECT DISTINCT run, wall_offset FROM runs WHERE site = :site"), {"site": site})
    for run in {run for run, offset in known if abs(offsets.get(run, offset) - offset) > MOVED}:
        moved = {"site": site, "run": run, "offset": offsets[run]}
        connection.execute(text(f"UPDATE runs SET wall_offset = :offset {_OF_RUN}"), moved)
        for table in ("events", "links", "changes", "bins"):
            connection.execute(text(f"UPDATE {table} SET time = clock + :offset {_OF_RUN}"), moved)
