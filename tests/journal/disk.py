"""The disk under a daemon's journal, which can be made slow, hung or full."""

from pathlib import Path

from tests.rig.build import library

FOR_EVER = 10**6
_WRITES = {"work": 0, "hang": 1, "fail": 2, "fail when synced": 3}


class Disk:
    def __init__(self, daemon):
        """Before the daemon starts."""
        self._control = daemon.config_path.with_name("disk")
        preloaded = [daemon.env.get("LD_PRELOAD"), str(library(Path(__file__).with_name("slow_disk.c")))]
        daemon.env |= {"DISK_CONTROL": str(self._control), "LD_PRELOAD": " ".join(filter(None, preloaded))}

    def set(self, *, sync_seconds=0, writes="work"):
        (new := self._control.with_suffix(".new")).write_text(f"{sync_seconds} {_WRITES[writes]}")
        new.replace(self._control)
