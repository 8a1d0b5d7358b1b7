"""Gathers the parts of the zip. Each that cannot be had is named, and the others are still written."""

import json
import platform
import subprocess
import time
import zipfile
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from importlib.metadata import distributions
from pathlib import Path
from typing import Any, BinaryIO

from headend.client.sites import RETAINED
from headend.client.view import open_view
from headend.core.box_health import measure
from headend.diagnostics.masking import Masker
from headend.diagnostics.site_config import SiteConfig
from headend.journal.events import EventFilter
from headend.journal.formats import read_records
from headend.journal.reader import connect, open_reader
from headend.support.errors import HeadendError
from headend.support.payloads import timestamp
from headend.support.version import __version__

RECENT_EVENTS, LOG_LINES = 2000, 5000
JOURNALCTL_TIMEOUT = 20


class Bundle:
    def __init__(self, site: SiteConfig) -> None:
        self.missing: list[str] = []
        self._site, self._masker = site, Masker(site.secrets, f"headend {site.text}")
        self._files: dict[str, str] = {}

    async def collect(self, log: Path | None) -> None:
        with self._part("config.toml"):
            if self._site.text is None:
                raise HeadendError(f"{self._site.problems[0]}, so its secrets cannot be told from the rest.")
            self._files["config.toml"] = self._site.text
        with self._part("status.json"):
            await self._add_status()
        with self._part("journal.json and events.jsonl"):
            self._add_journal()
        with self._part("log.txt"):
            lines = _read_log(log) if log else _read_service_log()
            self._files["log.txt"] = "".join(f"{self._masker.mask_log_line(line.rstrip())}\n" for line in lines)
        self._add_about()

    def write(self, file: BinaryIO) -> None:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, text in sorted(self._files.items()):
                entry = zipfile.ZipInfo(name, max(time.localtime()[:6], (1980, 1, 1, 0, 0, 0)))  # for an unset clock
                entry.external_attr = 0o644 << 16
                archive.writestr(entry, text.encode(errors="replace"), zipfile.ZIP_DEFLATED)

    @contextmanager
    def _part(self, name: str) -> Iterator[None]:
        try:
            yield
        except HeadendError as error:
            self.missing.append(self._masker.mask(f"The zip lacks {name}: {error}"))

    def _add_json(self, name: str, value: object) -> None:
        self._files[name] = json.dumps(self._masker.mask(value), indent=2, ensure_ascii=False) + "\n"

    def _add_about(self) -> None:
        about = {
            "version": __version__,
            "time": timestamp(time.time()),
            "python": platform.python_version(),
            "system": platform.platform(),
            "box": asdict(measure(self._site.state_dir or Path("/"))),
            "config_problems": self._site.problems,
            "missing": self.missing,
            "packages": sorted(f"{each.name} {each.version}" for each in distributions()),
        }
        self._add_json("about.json", about)

    async def _add_status(self) -> None:
        """What the broker retains. It is current only if `status` is `online`."""
        if not (remote := self._site.remote):
            raise HeadendError("the config does not say which site and broker are meant.")
        async with open_view(remote, prepare=lambda view: view.fetch(RETAINED)) as view:
            site = view.sites[remote.site or ""]
        status = {
            "status": site.status,
            "info": site.info,
            "summary": site.summary,
            "incidents": site.incidents or [],
            "states": site.states,
        }
        self._add_json("status.json", status)

    def _add_journal(self) -> None:
        if not (folder := self._site.state_dir):
            raise HeadendError("the config does not say where the journal is.")
        with connect(folder) as db:
            records = read_records(db)

        def under(prefix: str) -> dict[str, Any]:
            return {key.removeprefix(prefix): value for key, value in records.items() if key.startswith(prefix)}

        with open_reader(folder) as reader:
            events = [
                self._masker.mask(each.payload) for each in reader.events(EventFilter(), RECENT_EVENTS, newest=True)
            ]
            known = {"is_daemon_running": reader.is_live, "site_alarms": records.get("site/alarms", {})}
        self._add_json(
            "journal.json",
            known | {"outputs": under("tries/"), "links": under("link/"), "settings": under("settings/")},
        )
        self._files["events.jsonl"] = "".join(f"{json.dumps(each, ensure_ascii=False)}\n" for each in events)


def _read_log(path: Path) -> list[str]:
    try:
        with path.open(encoding="utf-8", errors="replace") as file:
            return list(deque(file, LOG_LINES))
    except OSError as error:
        raise HeadendError(f"{path} cannot be read: {error.strerror}.") from None


def _read_service_log() -> list[str]:
    command = ["journalctl", "--unit=headend", f"--lines={LOG_LINES}", "--output=short-iso", "--no-pager", "--quiet"]
    try:
        text = subprocess.run(command, capture_output=True, timeout=JOURNALCTL_TIMEOUT, check=False).stdout
    except (OSError, subprocess.TimeoutExpired):
        text = b""
    if not text.strip():
        raise HeadendError("journalctl shows no log of the service. Try sudo, or give --log FILE.")
    return text.decode(errors="replace").rstrip().split("\n")
