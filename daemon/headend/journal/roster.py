"""Which devices the config has had and when, and when each was in service or under maintenance."""

import sqlite3
from collections.abc import Callable, Container, Iterable, Mapping
from typing import Any, NamedTuple

from headend.journal.formats import format_of, read_records
from headend.journal.records import Records
from headend.journal.runs import SiteClock
from headend.support.hours import Hours

MEMBER, SERVICE = "member/", "service/"
_WALK = "/walk"
_ROUNDING = 0.001  # so that a drop lies within the step that it has begun, on either clock

Interval = tuple[float, float]


class Member(NamedTuple):
    """A device as the config last described it."""

    name: str
    attributes: Mapping[str, str]
    """Its labels, and its `bus`."""
    changes: tuple[float, ...]
    """The site clock at which it joined the config, left it, joined it again, and so on."""

    @property
    def is_present(self) -> bool:
        return len(self.changes) % 2 == 1

    @classmethod
    def decode(cls, stored: Any) -> "Member":
        name, attributes, changes = stored
        return cls(name, attributes, tuple(changes))


class ServiceRule(NamedTuple):
    """A device's `in_service`, from a time of the site clock until the next rule."""

    clock: float
    in_service: bool | str
    timezone: str | None


def decode_rules(stored: Any) -> tuple[ServiceRule, ...]:
    return tuple(ServiceRule(*each) for each in stored)


class Roster:
    def __init__(self, records: Records, clock: SiteClock) -> None:
        self._changes, self._clock = records.changes, clock
        self._members = records.store(MEMBER, Member.decode)
        self._service = records.store(SERVICE, decode_rules)

    def members(self) -> dict[str, Member]:
        """Every device that the daemon has had in its config."""
        return dict(self._members.items())

    def join(self, device: str, name: str, attributes: Mapping[str, str], monotonic: float) -> None:
        """For a device that is there already, only its description changes."""
        member = self._members.get(device, Member(name, attributes, ()))
        joined = () if member.is_present else (self._clock.at(monotonic),)
        self._members.put(device, Member(name, attributes, member.changes + joined))

    def keep_only(self, configured: Container[str]) -> None:
        for device, member in self._members.items():
            if member.is_present and device not in configured:
                self._members.put(device, member._replace(changes=(*member.changes, self._clock.now())))

    def record_service(self, device: str, in_service: bool | Hours, timezone: str | None) -> None:
        """Only the rule is kept, so a night costs no write. A device that has none is in service."""
        rule = (in_service, None) if isinstance(in_service, bool) else (in_service.text, timezone)
        rules = self._service.get(device, ())
        if rule != (rules[-1][1:] if rules else (True, None)):
            self._service.put(device, (*rules, ServiceRule(self._clock.now(), *rule)))

    def record_maintenance(self, device: str, seconds: float) -> None:
        """It lasts this long from now, in place of any earlier one. So 0 ends it."""
        now = self._clock.now()
        self._changes.put("maintenance", (now, device), (now, device, seconds))

    def record_walk(self, device: str, since: float, until: float) -> None:
        """Maintenance between two monotonic times. It replaces that of an earlier step, and not the device's own."""
        began, key = self._clock.at(since) - _ROUNDING, device + _WALK
        self._changes.put("maintenance", (began, key), (began, key, until - since))


def read_members(db: sqlite3.Connection) -> dict[str, Member]:
    records = read_records(db).items()
    return {key.removeprefix(MEMBER): Member.decode(value) for key, value in records if key.startswith(MEMBER)}


def read_maintenance(db: sqlite3.Connection, wall_at: Callable[[float], float]) -> dict[str, list[Interval]]:
    rows = db.execute("SELECT * FROM maintenance ORDER BY clock").fetchall() if format_of(db) > 1 else []
    return maintenance_periods(rows, wall_at)


def maintenance_periods(
    rows: Iterable[tuple[float, str, float]], wall_at: Callable[[float], float]
) -> dict[str, list[Interval]]:
    """By device, in order and in wall time, as it goes on while the daemon is down."""
    found: dict[str, list[Interval]] = {}
    for clock, device, seconds in rows:
        began, periods = wall_at(clock), found.setdefault(device, [])
        if periods and periods[-1][1] > began:
            periods[-1] = periods[-1][0], began
        periods.append((began, began + seconds))
    for key in [key for key in found if key.endswith(_WALK)]:
        device = key.removesuffix(_WALK)
        found[device] = united([*found.get(device, ()), *found.pop(key)])
    return found


def united(periods: list[Interval]) -> list[Interval]:
    found: list[Interval] = []
    for began, ended in sorted(periods):
        if found and began <= found[-1][1]:
            found[-1] = found[-1][0], max(ended, found[-1][1])
        else:
            found.append((began, ended))
    return found
