"""Cuts a journal into pages for the office. A page is a stretch of one run, and holds all that a report needs of it."""

import json
import math
import os
import sqlite3
import time
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from headend.journal.counts import BIN_SECONDS
from headend.journal.reader import JournalReader, connect
from headend.journal.roster import ServiceRule
from headend.journal.runs import Run
from headend.journal.spans import Span, SpanReader
from headend.support.limits import PAGE_EVENTS
from headend.support.payloads import Json

LINK, MEMBER, SERVICE, MAINTENANCE, OPENING = "link", "member", "service", "maintenance", "opening"
"""The kinds of change. An opening has all of the others, as they were at the start of a run."""
HAS_LINK = "has_link"
"""Said of a device that joins, as its link may never change its state."""
OUTAGE = "outage"
"""In an opening: the outages that were going on, and whether each began under maintenance."""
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
    """The next page, with about so many events. It blocks, and raises HeadendError.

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
                    changes.append((began, "", OPENING, _opening(db, reader, run, began)))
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
    rows: list[tuple[int, float, bytes]] = []
    for row in db.execute(query, (first, limit + PAGE_EVENTS)):
        if row[1] > ended:
            break
        rows.append(row)
        if len(rows) == limit:
            ended = row[1]  # a coarse clock may give the next ones the same time
    for _, clock, payload in rows:
        with suppress(ValueError):  # a garbled row must not hold up those after it
            found.append((clock, json.loads(payload)))
    return ended, found


def _changes(
    db: sqlite3.Connection, reader: JournalReader, run: Run, began: float, ended: float, backdating: float
) -> Iterator[Change]:
    earliest = max(run.began, began - backdating)
    for device, member in reader.members.items():
        has_link = reader.spans.has(device)
        for clock, state in _link_states(reader.spans, device, earliest) if has_link else ():
            if clock >= ended:
                break
            if clock >= earliest:
                yield clock, device, LINK, state
        for number, clock in enumerate(member.changes):
            if began < clock <= ended:
                if number % 2:  # it may have been renamed since it joined
                    yield math.nextafter(clock, 0), device, MEMBER, member[:2]
                elif has_link:
                    yield clock, device, HAS_LINK, True
                yield clock, device, MEMBER, None if number % 2 else member[:2]
        for *_, rule in reader.service_rules(device):
            if began < rule.clock <= ended:
                yield rule.clock, device, SERVICE, _with_zone(rule)
    period = max(run.began, began - LONGEST_WALK_STEP), ended
    for clock, device, seconds in db.execute("SELECT * FROM maintenance WHERE clock > ? AND clock <= ?", period):
        yield clock, device, MAINTENANCE, seconds


def _link_states(spans: SpanReader, device: str, since: float) -> Iterator[tuple[float, str]]:
    """A change that was dated back can leave a state that lasted no time. It counts, so each has its own clock."""
    last = -math.inf
    before: tuple[float, Span] | None = None
    for end, span in spans.after(device, math.nextafter(since, -math.inf)):
        states = [(span.began, span.state)]
        if before and _was_up_between(*before, span):
            states.insert(0, (before[0], "up"))
        for clock, state in states:
            yield (last := max(clock, math.nextafter(last, math.inf))), state
        before = end, span


def _was_up_between(ended: float, first: Span, second: Span) -> bool:
    """Time spent up has no span, and shows as a gap or as the end of an outage."""
    has_ended = first.outage_from is not None and (second.outage_from is None or second.outages > first.outages)
    return second.state != "up" and (ended < second.began or has_ended)


def _with_zone(rule: ServiceRule) -> tuple[bool | str, str | None]:
    """Hours with no zone go by this box's own, which the office does not know."""
    if rule.timezone or isinstance(rule.in_service, bool):
        return rule[1:]
    path = os.environ.get("TZ", "").removeprefix(":") or "/etc/localtime"
    name = (os.path.realpath(path) if path.startswith("/") else path).rpartition("zoneinfo/")[2].removeprefix("posix/")
    with suppress(KeyError, ValueError, OSError):
        return rule.in_service, ZoneInfo(name).key
    return rule.in_service, None if time.timezone or time.daylight else "UTC"


def _opening(db: sqlite3.Connection, reader: JournalReader, run: Run, clock: float) -> Json:
    opening: Json = {LINK: {}, OUTAGE: {}, MEMBER: {}, SERVICE: {}, MAINTENANCE: {}}
    just_before = math.nextafter(clock, 0)
    for device, member in reader.members.items():
        if reader.spans.has(device):
            opening[LINK][device] = reader.spans.at(device, just_before).state
            if clock and (began := reader.spans.outage_began(device, just_before)) is not None:
                wall = reader.wall_at(began)
                opening[OUTAGE][device] = any(a <= wall < b for a, b in reader.maintenance.get(device, ()))
        if sum(each <= clock for each in member.changes) % 2:
            opening[MEMBER][device] = member[:2]
        for rule in (rule for *_, rule in reader.service_rules(device) if rule.clock <= clock):
            opening[SERVICE][device] = _with_zone(rule)
    query = "SELECT max(clock), device, seconds FROM maintenance WHERE clock <= ? GROUP BY device"
    for began, device, seconds in db.execute(query, (clock,)):
        if (left := reader.wall_at(began) + seconds - run.wall_at(clock)) > 0:
            opening[MAINTENANCE][device] = left
    return opening
