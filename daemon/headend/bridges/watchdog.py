"""Tells whatever supervises the process how it is: systemd by sd_notify(3), a container by a heartbeat file."""

import os
import socket
import time
from collections.abc import Callable
from pathlib import Path

import anyio

from headend.bridges.mqtt.session import Session
from headend.bridges.summary import summarize
from headend.core.site import Site
from headend.support.log import log

STALE_AFTER = 2.0
"""The supervisor runs four times a second, whatever the buses and the broker do."""
HEARTBEAT_INTERVAL = 2.0
STATUS_INTERVAL = 1.0


def is_alive(site: Site) -> bool:
    return time.monotonic() - site.last_supervised < STALE_AFTER


def why_silent(site: Site, session: Session) -> str | None:
    """Why nobody could be told of a cut just now. A `heartbeat` output stops for as long."""
    if not is_alive(site):
        return "the daemon is stuck"
    if (cause := site.alarms.why_untold()) or site.alarms.recipients:
        return cause
    if not session.connected:
        return "the broker is out of reach"
    return "the broker refuses events" if "mqtt_refused/event" in site.journal.alarms.active else None


async def write_heartbeat(is_alive: Callable[[], bool]) -> None:
    """Touches $HEADEND_HEARTBEAT_FILE, if that is set, for as long as the supervisor runs."""
    if not (name := os.environ.get("HEADEND_HEARTBEAT_FILE")):
        return
    logged = None
    while True:
        if is_alive():
            try:
                await anyio.to_thread.run_sync(Path(name).touch, abandon_on_cancel=True)
                logged = None
            except OSError as error:
                if logged != (logged := f"$HEADEND_HEARTBEAT_FILE {name} cannot be written: {error.strerror}."):
                    log.error(logged)
        await anyio.sleep(HEARTBEAT_INTERVAL)


def status_line(site: Site, is_connected: bool) -> str:
    links = summarize(site.message_bus)
    broker = "connected" if is_connected else "not connected"
    off = f", {links['out_of_service']} out of service" if links["out_of_service"] else ""
    return f"Links: {links['up']} up, {links['down']} down, {links['unknown']} unknown{off}. Broker: {broker}."


class Notifier:
    """Does nothing without $NOTIFY_SOCKET. No method waits: what systemd cannot take now is sent next time."""

    def __init__(self) -> None:
        self._address = os.environ.get("NOTIFY_SOCKET", "")
        self._unsent: dict[str, str] = {}
        self._remark = ""
        self._logged_error: str | None = None

    def ready(self, remark: str = "") -> None:
        """`remark` stays on the status line until the next call."""
        self._remark = remark
        self._send(phase="READY=1")

    def reloading(self) -> None:
        self._send(phase=f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send(phase="STOPPING=1", status="STATUS=")

    async def report(self, status: Callable[[], str], is_alive: Callable[[], bool]) -> None:
        """Keeps the status line current, and feeds the watchdog. It runs on the loop, so it hangs if that does."""
        if not self._address:
            return
        timeout, shown = _watchdog_seconds(), None
        while True:
            lines = {}
            if shown != (shown := f"{status()} {self._remark}".rstrip()):
                lines["status"] = f"STATUS={shown}"
            if timeout and is_alive():
                lines["watchdog"] = "WATCHDOG=1"
            self._send(**lines)
            await anyio.sleep(min(STATUS_INTERVAL, timeout / 4) if timeout else STATUS_INTERVAL)

    def _send(self, **lines: str) -> None:
        self._unsent |= lines
        if not (self._address and self._unsent):
            return
        address = "\0" + self._address[1:] if self._address.startswith("@") else self._address
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.setblocking(False)
                sender.sendto("\n".join(self._unsent.values()).encode(), address)
        except OSError as error:
            self._unsent.pop("watchdog", None)  # a late one would be false
            if self._logged_error != str(error):
                self._logged_error = str(error)
                log.warning("systemd cannot be notified", socket=self._address, cause=error.strerror or str(error))
        else:
            self._unsent, self._logged_error = {}, None


def _watchdog_seconds() -> float | None:
    """As sd_watchdog_enabled(3): the variables may have been meant for a parent process."""
    microseconds, own = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
    if microseconds.isdecimal() and os.environ.get("WATCHDOG_PID", own) == own:
        return int(microseconds) / 1e6 or None
    return None
