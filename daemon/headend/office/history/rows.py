"""The rows that wait to be stored, and how they are. Storing a batch twice does no harm."""

import json
from collections import defaultdict
from typing import Any

from sqlalchemy import Connection, text

from headend.office.events import SiteEvent
from headend.support.payloads import Json, to_json

Batch = defaultdict[str, list[Json]]
"""By statement, the parameters of each row."""
HEARD = "heard"
"""The run of the stretches in which the office itself has heard a site. Its clock is the wall clock."""
ATTENTION = "attention"
"""The kind of change that repeats an event which a report needs, so that it need not search the events."""
MOVED = 0.05
"""Seconds by which a site may date a run differently before its rows are moved."""

_EVENT = """INSERT INTO events VALUES (:site, :id, :seq, :time, :run, :clock, :device, :event_type, :reason, :payload)
    ON CONFLICT (site, id) DO"""
_STATEMENTS = {
    "live": f"{_EVENT} NOTHING",
    "events": f"{_EVENT} UPDATE SET time = excluded.time, run = excluded.run, clock = excluded.clock",
    "runs": """INSERT INTO runs VALUES (:site, :run, :began, :ended, :wall_offset) ON CONFLICT (site, run, began)
        DO UPDATE SET ended = excluded.ended WHERE excluded.ended > runs.ended""",
    "cut_short": "UPDATE runs SET ended = :ended WHERE site = :site AND run = :run AND began = :began",
    "links": """INSERT INTO links VALUES (:site, :device, :run, :clock, :time, :value)
        ON CONFLICT (site, device, run, clock) DO UPDATE SET state = excluded.state""",
    "changes": """INSERT INTO changes VALUES (:site, :kind, :device, :run, :clock, :time, :value)
        ON CONFLICT (site, kind, device, run, clock) DO UPDATE SET value = excluded.value""",
    "bins": """INSERT INTO bins VALUES (:site, :run, :clock, :device, :time, :seconds, :glitches, :errors, :segments)
        ON CONFLICT (site, run, clock, device) DO UPDATE SET seconds = excluded.seconds,
        glitches = excluded.glitches, rs_errors = excluded.rs_errors, rs_segments = excluded.rs_segments
        WHERE excluded.seconds > bins.seconds""",
    "facts": """INSERT INTO facts VALUES (:name, :site, :value)
        ON CONFLICT (name, site) DO UPDATE SET value = excluded.value""",
}
_SQL = {name: text(sql) for name, sql in _STATEMENTS.items()}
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
    for name, statement in _SQL.items():
        rows = batch.get(name, [])
        if name == "facts":
            rows = list({(each["name"], each["site"]): each for each in rows}.values())
        if rows:
            connection.execute(statement, rows)
    for each in batch.get("offsets", ()):
        _move_runs(connection, each["site"], each["offsets"])


def read_facts(connection: Connection, name: str) -> dict[str, Any]:
    """By site."""
    return {site: value for site, stored in read_texts(connection, name) if (value := json.loads(stored)) is not None}


def read_texts(connection: Connection, name: str) -> list[tuple[str, str]]:
    rows = connection.execute(text("SELECT site, value FROM facts WHERE name = :name"), {"name": name})
    return [(site, value) for site, value in rows]


def _move_runs(connection: Connection, site: str, offsets: dict[str, float]) -> None:
    """A site dates a whole run anew when its clock has been corrected."""
    known = connection.execute(text("SELECT DISTINCT run, wall_offset FROM runs WHERE site = :site"), {"site": site})
    for run in {run for run, offset in known if abs(offsets.get(run, offset) - offset) > MOVED}:
        moved = {"site": site, "run": run, "offset": offsets[run]}
        connection.execute(text(f"UPDATE runs SET wall_offset = :offset {_OF_RUN}"), moved)
        for table in ("events", "links", "changes", "bins"):
            connection.execute(text(f"UPDATE {table} SET time = clock + :offset {_OF_RUN}"), moved)
