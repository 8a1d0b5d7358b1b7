"""Measures the box itself, and raises `disk_low`."""

import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from headend.journal.site_alarms import SiteAlarmStore
from headend.support.clock import is_synced

DISK_LOW = "disk_low"
LOW_BYTES, LOW_SHARE = 500_000_000, 0.1
"""The disk is low when less than both is free."""
CLEARS_ABOVE = 1.2
THERMAL_ZONES = Path("/sys/class/thermal")
_PROCESSORS = ("cpu", "soc", "x86_pkg")


@dataclass(frozen=True)
class BoxHealth:
    """None is unknown."""

    clock_synced: bool | None = None
    cpu_celsius: float | None = None
    free_bytes: int | None = None
    total_bytes: int = 0


def measure(state_dir: Path) -> BoxHealth:
    """It blocks for as long as the disk does."""
    try:
        total, _, free = shutil.disk_usage(state_dir)
    except OSError:
        return BoxHealth(is_synced(), _cpu_celsius())
    return BoxHealth(is_synced(), _cpu_celsius(), free if total else None, total)


def update_disk_alarm(health: BoxHealth, state_dir: Path, alarms: SiteAlarmStore) -> None:
    if health.free_bytes is None:
        return
    limit = min(LOW_BYTES, LOW_SHARE * health.total_bytes)
    if health.free_bytes < limit:
        text = f"The disk of {state_dir} is nearly full, with less than {limit / 1e6:.3g} MB free."
        alarms.set(DISK_LOW, f"{text} Make room on it, or the journal will not be written.", "minor")
    elif health.free_bytes > limit * CLEARS_ABOVE:
        alarms.set(DISK_LOW, None)


def _cpu_celsius() -> float | None:
    for zone in sorted(THERMAL_ZONES.glob("thermal_zone*")):
        with suppress(OSError, ValueError):
            if (zone / "type").read_text().casefold().startswith(_PROCESSORS):
                return round(int((zone / "temp").read_text()) / 1000, 1)
    return None
