"""What the daemon tells systemd, as sd_notify(3) has it, and its heartbeat file."""

import os
import signal
import socket
import time
from contextlib import suppress

import pytest

from tests.rig.world import NO_SIGNAL
from tests.support import free_port, wait_for, wait_polls

# Loaded into the daemon: its supervisor stands still while a file exists, though the event loop goes on.
STALLING = """
import os, anyio
from headend.core.site import Site
supervise = Site.supervise
async def stalling(site):
    while True:
        with anyio.move_on_after(0.3):
            await (anyio.sleep_forever() if os.path.exists(os.environ["STALL"]) else supervise(site))
Site.supervise = stalling
"""


class Systemd:
    def __init__(self, daemon, address):
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(address.replace("@", "\0", 1) if address.startswith("@") else address)
        self.socket.setblocking(False)
        self._daemon, self._lines = daemon, []
        daemon.env |= {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "400000"}
        daemon.env.pop("WATCHDOG_PID", None)

    @property
    def lines(self):
        with suppress(BlockingIOError):
            while True:
                self._lines += self.socket.recv(4096).decode().splitlines()
        return self._lines

    def wait(self, line, count=1):
        self._daemon.wait_for(lambda: self.lines.count(line) >= count, f"{count} of {line}")

    def wait_fed(self, times=3):
        self.wait("WATCHDOG=1", self.lines.count("WATCHDOG=1") + times)

    def wait_status(self, text):
        def latest():
            return next((line for line in reversed(self.lines) if line.startswith("STATUS=")), None)

        wait_for(lambda: latest() == f"STATUS={text}", text, seen=latest)


@pytest.fixture
def systemd(daemon):
    systemd = Systemd(daemon, f"@headend-test-{os.urandom(8).hex()}")
    with systemd.socket:
        yield systemd


def test_ready_and_fed_with_no_broker_and_a_dead_bus(daemon, tmp_path_factory):
    systemd = Systemd(daemon, str(tmp_path_factory.mktemp("s") / "notify"))
    daemon.config["mqtt"]["port"] = free_port()
    daemon.config["buses"]["modems"] = {"type": "i2c", "device": daemon.state_dir / "i2c-9"}
    daemon.config["devices"]["lobby"] = {"model": "TW3801", "bus": "modems", "address": 0x1C}
    with systemd.socket:
        daemon.launch()
        systemd.wait_fed()
        status = "STATUS=Links: 0 up, 0 down, 1 unknown. Broker: not connected."
        assert [line for line in systemd.lines if line != "WATCHDOG=1"] == ["READY=1", status]
        assert daemon.stop() == 0
        assert systemd.lines[-2:] == ["STOPPING=1", "STATUS="]


def test_the_status_follows_links_and_broker_and_a_hung_bus_starves_nothing(rack, start, broker, systemd):
    gate = rack.equalizer("gate")
    rack.modem("lobby")
    start()
    systemd.wait_status("Links: 2 up, 0 down, 0 unknown. Broker: connected.")
    gate.reg[0x01] = NO_SIGNAL
    rack.rig.i2c[1].stalled = 1
    broker.stop()
    systemd.wait_status("Links: 0 up, 1 down, 1 unknown. Broker: not connected.")
    systemd.wait_fed()


def test_every_reload_ends_ready_and_a_refusal_shows(daemon, systemd):
    fine = "Links: 0 up, 0 down, 0 unknown. Broker: connected."
    daemon.start()
    began = time.monotonic()
    for count, (site, status) in enumerate(
        [("other", f"{fine} The last reload was refused: see the log."), ("depot", fine)]
    ):
        daemon.config["site"] = site
        daemon.write_config()
        daemon.signal(signal.SIGHUP)
        systemd.wait("READY=1", count + 2)
        systemd.wait_status(status)
    phases = [line.split("=") for line in systemd.lines if not line.startswith(("STATUS", "WATCHDOG"))]
    assert [name for name, _ in phases] == ["READY", *["RELOADING", "MONOTONIC_USEC", "READY"] * 2]
    assert began < int(phases[2][1]) / 1e6 < time.monotonic()


def test_a_supervisor_that_stands_still_stops_watchdog_and_heartbeat(daemon, systemd, tmp_path):
    heartbeat, stall = tmp_path / "heartbeat", tmp_path / "stall"
    (tmp_path / "sitecustomize.py").write_text(STALLING)
    daemon.add_to_path(tmp_path)
    daemon.env |= {"HEADEND_HEARTBEAT_FILE": str(heartbeat), "STALL": str(stall)}
    daemon.start()
    systemd.wait_fed()
    daemon.wait_for(heartbeat.exists, "the heartbeat")

    stall.touch()
    first_seen = {}

    def is_silent():
        signs = len(systemd.lines), heartbeat.stat().st_mtime_ns
        return time.monotonic() - first_seen.setdefault(signs, time.monotonic()) > 3

    daemon.wait_for(is_silent, "both to stop")
    heartbeat.unlink()
    stall.unlink()
    systemd.wait_fed()
    daemon.wait_for(heartbeat.exists, "the heartbeat to return")


def test_another_process_s_watchdog_is_not_fed(daemon, systemd):
    daemon.env["WATCHDOG_PID"] = str(os.getpid())
    daemon.start()
    systemd.wait_status("Links: 0 up, 0 down, 0 unknown. Broker: connected.")
    assert "WATCHDOG=1" not in systemd.lines


def test_a_full_socket_holds_nothing_up_and_ready_comes_later(rack, start, daemon, systemd, tmp_path):
    gate = rack.equalizer("gate")
    daemon.env["HEADEND_HEARTBEAT_FILE"] = str(tmp_path / "missing/heartbeat")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as filler, suppress(BlockingIOError):
        filler.setblocking(False)
        while True:
            filler.sendto(b"X_FILLER=1", systemd.socket.getsockname())
    start()
    daemon.wait_log("systemd cannot be notified")
    daemon.wait_log("HEADEND_HEARTBEAT_FILE", level="error")
    wait_polls(gate)
    systemd.wait("READY=1")
    systemd.wait_status("Links: 1 up, 0 down, 0 unknown. Broker: connected.")
