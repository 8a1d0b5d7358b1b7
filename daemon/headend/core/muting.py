"""Which devices are meant to be off just now: those under maintenance, and those that are out of service."""

import math
from collections.abc import Callable, Mapping

from headend.chips.device import DeviceConfig
from headend.journal.instants import Instant
from headend.journal.journal import Journal
from headend.journal.problems import Maintenance, Plan
from headend.support import wire
from headend.support.hours import STARTING_SECONDS, Calendar, Hours
from headend.support.payloads import Json, timestamp
from headend.support.wording import spoken_duration

OnChange = Callable[[str, tuple[str, str, Json] | None], None]
"""Gets the device, and the reason, text and details of the `change` event, if there is one."""


class Muting:
    def __init__(self, journal: Journal, calendar: Calendar, on_change: OnChange) -> None:
        self.deadline = -math.inf
        """When `advance` next has something to do."""
        self._maintenance, self._plans, self._roster = (
            journal.problems.maintenance,
            journal.problems.plans,
            journal.roster,
        )
        self._calendar, self._on_change = calendar, on_change
        self._walks = journal.walks
        self._hours: dict[str, Hours] = {}
        self._out_of_service: set[str] = set()
        self._starting: set[str] = set()

    def __contains__(self, device: object) -> bool:
        return device in self._out_of_service or self._is_worked_on(device)

    def marks(self, device: str) -> Json:
        """What its events carry."""
        marks: Json = {"maintenance": True} if self._is_worked_on(device) else {}
        return {**marks, "in_service": False} if device in self._out_of_service else marks

    def status(self, device: str) -> wire.Muted:
        """Its part of a device's state."""
        maintenance, plans = self._maintenance.get(device) or self._walks.maintenance(device), self._plans.get(device)
        return {
            "maintenance": _shown(maintenance) if maintenance else None,
            "planned_maintenance": _shown_plan(plans[0]) if plans else None,
            "in_service": device not in self._out_of_service,
        }

    def reconfigure(self, devices: Mapping[str, DeviceConfig], now: Instant) -> None:
        for gone in {*self._maintenance, *self._plans} - devices.keys():
            self.end_maintenance(gone, "config", None)
        before = self._hours
        self._hours = {
            device: each.in_service for device, each in devices.items() if isinstance(each.in_service, Hours)
        }
        self._out_of_service &= devices.keys()
        self._starting &= self._hours.keys()
        for device, config in devices.items():
            if isinstance(config.in_service, bool):
                self._set_in_service(device, config.in_service)
            elif device not in before:  # it gets its time to start, if its hours have only just begun
                self._out_of_service.add(device)
        self._follow_hours(now)
        self.deadline = -math.inf

    def advance(self, now: Instant, is_well: Callable[[str], bool]) -> None:
        if now.monotonic >= self.deadline:
            self._follow_hours(now)
            self._follow_plans(now)
            for device in [device for device, each in self._maintenance.items() if each.end <= now.monotonic]:
                self._end(device, "has come to the end of its maintenance", None, None)
            next_minute = [60 - now.wall % 60] if self._hours else []
            waits = [*next_minute, *(plans[0].start - now.wall for plans in self._plans.values())]
            ends = [each.end for each in self._maintenance.values()]
            self.deadline = min([*ends, *(now.monotonic + wait for wait in waits)], default=math.inf)
        for device in list(filter(is_well, self._starting)):
            self._set_in_service(device, True)

    def begin_maintenance(self, device: str, seconds: float, by: str, note: str | None) -> bool:
        """Tells whether it has begun. If the device's present maintenance ends later, that one holds."""
        maintenance = Maintenance(Instant.now(), seconds, by, note)
        if device in self._maintenance and self._maintenance[device].end > maintenance.end:
            return False
        self._maintenance.put(device, maintenance)
        self.deadline = min(self.deadline, maintenance.end)
        self._roster.record_maintenance(device, seconds)
        text = f"was put under maintenance for {spoken_duration(seconds)} by {by}"
        self._on_change(device, ("maintenance", text, {**_shown(maintenance)}))
        return True

    def plan_maintenance(self, device: str, plan: Plan) -> None:
        self._plans.put(device, tuple(sorted({*self.plans(device), plan}, key=lambda each: each.start)))
        self.deadline = -math.inf
        when = f"from {self._calendar.spoken(plan.start)}, for {spoken_duration(plan.seconds)}"
        text = f"has maintenance planned by {plan.by} {when}"
        self._on_change(device, ("planned_maintenance", text, {**_shown_plan(plan)}))

    def plans(self, device: str) -> tuple[Plan, ...]:
        return self._plans.get(device, ())

    def end_maintenance(self, device: str, by: str, note: str | None) -> bool:
        """It cancels what is planned too. Tells whether there was either."""
        if is_planned := device in self._plans:
            self._plans.put(device, None)
            details = {"by": by, "from": None, "until": None, "note": note}
            self._on_change(device, ("planned_maintenance", f"had its planned maintenance cancelled by {by}", details))
        if device not in self._maintenance:
            return is_planned
        self._roster.record_maintenance(device, 0)
        self._end(device, f"was taken out of maintenance by {by}", by, note)
        return True

    def _is_worked_on(self, device: object) -> bool:
        return device in self._maintenance or self._walks.maintenance(device) is not None

    def _end(self, device: str, text: str, by: str | None, note: str | None) -> None:
        self._maintenance.put(device, None)
        self._on_change(device, ("maintenance", text, {"by": by, "until": None, "note": note}))

    def _follow_plans(self, now: Instant) -> None:
        for device, plans in self._plans.items():
            self._plans.put(device, tuple(each for each in plans if each.start > now.wall) or None)
            for plan in (each for each in plans if each.start <= now.wall):
                left = plan.start + plan.seconds - now.wall
                if not (left > 0 and self.begin_maintenance(device, left, plan.by, plan.note)):
                    self._on_change(device, None)

    def _follow_hours(self, now: Instant) -> None:
        for device, hours in self._hours.items():
            if not self._calendar.is_within(hours, now.wall):
                self._set_in_service(device, False)
            elif self._calendar.is_within(hours, now.wall - STARTING_SECONDS):
                self._set_in_service(device, True)
            elif device in self._out_of_service:
                self._starting.add(device)

    def _set_in_service(self, device: str, in_service: bool) -> None:
        self._starting.discard(device)
        if in_service == (device in self._out_of_service):
            (self._out_of_service.discard if in_service else self._out_of_service.add)(device)
            self._on_change(device, None)


def _shown(maintenance: Maintenance) -> wire.Maintenance:
    return {
        "by": maintenance.by,
        "until": timestamp(maintenance.began.wall + maintenance.seconds),
        "note": maintenance.note,
    }


def _shown_plan(plan: Plan) -> wire.PlannedMaintenance:
    return {
        "by": plan.by,
        "from": timestamp(plan.start),
        "until": timestamp(plan.start + plan.seconds),
        "note": plan.note,
    }
