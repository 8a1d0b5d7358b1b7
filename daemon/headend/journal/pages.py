"""Cuts a journal into pages for the office. A page is a stretch of one run, and holds all that a report needs of it."""

import json
import sqlite3
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from headend.journal.counts import BIN_SECONDS
from headend.journal.reader import JournalReader, connect
from headend.journal.runs import Run
from headend.support.payloads import Json

LINK, MEMBER, SERVICE, MAINTENANCE, OPENING = "link", "member", "service", "maintenance", "opening"
"""The kinds of change. An opening has all of the others, as they were at the start of a run."""
BINS_FOR_AN_EVENT = 6
"""So many take about the same room."""
PLACED_RUNS = 20
LONGEST_WALK_STEP = 3600.0

Change = tuple[float, str, str, object]
"""The site clock, the device, the kind and the new value."""


class Cursor(NamedTuple):
    run: str | None
    clock: float


def read_page(folder: Path, after: Cursor, events: int, backdating: float) -> Json:
    """The next page, with at most so many events. It blocks, and raises HeadendError.

    A link's change is recorded up to `backdating` seconds after it happened. A cursor that this journal does not know,
    as after a restore, starts from the beginning.
    """
    with connect(folder) as db:
        db.execute("BEGIN")
        reader = JournalReader(db, is_up_to_date=False)  # so that it ends at the last write, and a kill takes none back
        runs = reader.runs_by_id
        ids = list(runs)[list(runs).index(after.run) if after.run in runs else 0 :]
        page: Json = {"offsets": {name: runs[name].wall_at(0) for name in list(runs)[-PLACED_RUNS:]}, "more": False}
        for name in ids:
            run = runs[name]
            began = max(run.began, reader.horizon, after.clock if name == after.run else 0)
            if began < run.ended:
                ended, found = _events(db, reader, began, _end_for_bins(db, began, run.ended, events), events)
                changes = list(_changes(db, reader, run, began, ended, backdating))
                if (name, began) != after:
                    changes.append((began, "", OPENING, _opening(reader, run, began)))
                in_page = "began BETWEEN ?1 - ?3 AND ?2 AND last > ?1 AND last <= ?2"
                bins = db.execute(f"SELECT * FROM bins WHERE {in_page}", (began, ended, BIN_SECONDS)).fetchall()
                page["offsets"][name], page["more"] = run.wall_at(0), ended < run.ended or name != ids[-1]
                return page | {
                    "run": name,
                    "began": began,
                    "ended": ended,
                    "events": found,
                    "changes": changes,
                    "bins": bins,
                }
        return page


def _end_for_bins(db: sqlite3.Connection, began: float, ended: float, events: int) -> float:
    query = "SELECT began FROM bins WHERE began > ? ORDER BY began LIMIT 1 OFFSET ?"
    return min([ended, *(clock for (clock,) in db.execute(query, (began, events * BINS_FOR_AN_EVENT)))])


def _events(
    db: sqlite3.Connection, reader: JournalReader, began: float, ended: float, limit: int
) -> tuple[float, list[tuple[float, Json]]]:
    """Also where the page ends."""
    query = "SELECT seq, clock, CAST(payload AS BLOB) FROM events WHERE seq >= ? ORDER BY seq LIMIT ?"

    def is_reached(seq: int) -> bool:
        return all(clock > began for _, clock, _ in db.execute(query, (seq, 1)))

    first, found = bisect_left(range(reader.last_seq + 1), True, key=is_reached), []
    rows = [row for row in db.execute(query, (first, limit)) if row[1] <= ended]
    for _, clock, payload in rows:
        with suppress(ValueError):  # a garbled row must not hold up those after it
            found.append((clock, json.loads(payload)))
    return rows[-1][1] if len(rows) == limit else ended, found


def _changes(
    db: sqlite3.Connection, reader: JournalReader, run: Run, began: float, ended: float, backdating: float
) -> Iterator[Change]:
    earliest = max(run.began, began - backdating)
    for device, member in reader.members.items():
        states: dict[float, str] = {}
        for end, span in reader.spans.after(device, earliest):
            states |= {span.began: span.state, end: "up"}  # time spent up has no span
            if end > ended:
                break
        yield from ((clock, device, LINK, state) for clock, state in states.items() if earliest < clock <= ended)
        for number, clock in enumerate(member.changes):
            if began < clock <= ended:
                yield clock, device, MEMBER, None if number % 2 else member[:2]
        for *_, rule in reader.service_rules(device):
            if began < rule.clock <= ended:
                yield rule.clock, device, SERVICE, rule[1:]
    period = max(run.began, began - LONGEST_WALK_STEP), ended
    for clock, device, seconds in db.execute("SELECT * FROM maintenance WHERE clock > ? AND clock <= ?", period):
        yield clock, device, MAINTENANCE, seconds


def _opening(reader: JournalReader, run: Run, clock: float) -> Json:
    opening: Json = {LINK: {}, MEMBER: {}, SERVICE: {}, MAINTENANCE: {}}
    wall = run.wall_at(clock)
    for device, member in reader.members.items():
        if reader.spans.has(device):
            opening[LINK][device] = reader.spans.at(device, clock).state
        if sum(each <= clock for each in member.changes) % 2:
            opening[MEMBER][device] = member[:2]
        for rule in (rule for *_, rule in reader.service_rules(device) if rule.clock <= clock):
            opening[SERVICE][device] = rule[1:]
        for until in (until for since, until in reader.maintenance.get(device, ()) if since <= wall < until):
            opening[MAINTENANCE][device] = until - wall
    return opening
