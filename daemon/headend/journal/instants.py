"""A point in time that can be stored, and that a step of the wall clock does not move."""

import time
from contextlib import suppress
from pathlib import Path

from headend.support.payloads import Json, timestamp


def _boot_id() -> str | None:
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return None


BOOT_ID = _boot_id()


def moment(monotonic: float) -> Json:
    wall = time.time() - (time.monotonic() - monotonic)
    return {"time": timestamp(wall), "wall": wall, "monotonic": monotonic, "boot": BOOT_ID}


def on_this_boot(stored: Json) -> Json:
    """The monotonic clock outlasts a restart of the daemon. Across a reboot only the wall clock can tell."""
    now = time.monotonic()
    if BOOT_ID and stored["boot"] == BOOT_ID and stored["monotonic"] <= now:
        return stored
    return {**stored, "monotonic": now - max(0.0, time.time() - stored["wall"]), "boot": BOOT_ID}
