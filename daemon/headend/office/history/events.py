"""Finds stored events."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sqlalchemy import Connection, column, literal, select, table, tuple_

from headend.journal.events import Event
from headend.office.site import SIMULATED

_EVENTS = table("events", *map(column, ("site", "seq", "time", "device", "event_type", "payload")))


@dataclass(frozen=True)
class Wanted:
    sites: Sequence[str] = ()
    devices: Sequence[str] = ()
    event_types: Sequence[str] = ()
    since: float | None = None
    until: float | None = None
    before: tuple[float, int] | None = None
    """The `place` of an event, to page back from it."""


@dataclass(frozen=True)
class Stored:
    place: tuple[float, int]
    text: str
    """Its payload, with the time at which it really happened."""


def find_events(connection: Connection, wanted: Wanted, newest: int | None = None) -> Iterator[Stored]:
    """Oldest first. A simulation's are among them, and are marked."""
    each = _EVENTS.c
    query = select(each.time, each.seq, each.payload)
    keys = [site + ending for site in wanted.sites for ending in ("", SIMULATED)]
    for field, options in ((each.site, keys), (each.device, wanted.devices), (each.event_type, wanted.event_types)):
        query = query.where(field.in_(options)) if options else query
    query = query if wanted.since is None else query.where(each.time >= wanted.since)
    query = query if wanted.until is None else query.where(each.time < wanted.until)
    query = query.where(tuple_(each.time, each.seq) < tuple_(*map(literal, wanted.before))) if wanted.before else query
    if newest:
        rows = reversed(connection.execute(query.order_by(each.time.desc(), each.seq.desc()).limit(newest)).all())
    else:
        rows = iter(connection.execute(query.order_by(each.time, each.seq), execution_options={"yield_per": 1000}))
    for wall, seq, payload in rows:
        event = Event(seq, 0, "", None, "", payload)
        yield Stored((wall, seq), Event(seq, 0, event.payload["time"], None, "", payload).dated(wall).text)
