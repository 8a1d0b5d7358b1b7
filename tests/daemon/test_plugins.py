"""A backend from another package, and what happens when it has a bug."""

import shutil
import time
from pathlib import Path

import pytest

from tests.daemon.plugin_backend import FilePort
from tests.rig import LOCKED, NO_SIGNAL


@pytest.fixture
def chips(daemon, tmp_path):
    """Installs the plug-in, and puts two equalizers on one of its buses."""
    packages = tmp_path / "site-packages"
    info = packages / "acme_headend-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: acme-headend\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[headend.backends]\nacme = acme_headend:FileBus\n")
    shutil.copy(Path(__file__).with_name("plugin_backend.py"), packages / "acme_headend.py")
    daemon.add_to_path(packages)

    daemon.config["buses"]["rack"] = {"type": "spi", "backend": "acme", "device": "-", "options": {"folder": tmp_path}}
    ports = {}
    for select, device in enumerate(["gate", "yard"]):
        daemon.config["devices"][device] = {"model": "ISL59605", "bus": "rack", "select": select}
        ports[device] = FilePort(tmp_path / device)
        ports[device].path.write_bytes(bytes([0x31, LOCKED, 0, 0x20, 0, 0]))
    return ports


def test_a_backend_plugs_in_through_its_entry_point(chips, start, watcher):
    start()
    chips["gate"].write(0x01, NO_SIGNAL)
    watcher.next_event("gate", "loss", reason="no_signal")
    watcher.set("yard", mode="manual")
    assert chips["yard"].read(0x05) == 0b11


def test_a_plug_in_keeps_its_thread_beside_a_bus_that_hangs(chips, start, daemon, watcher):
    daemon.config["buses"]["annex"] = {**daemon.config["buses"]["rack"], "device": "annex"}
    daemon.config["devices"]["yard"]["bus"] = "annex"
    start()
    chips["gate"].path.with_suffix(".hang").touch()
    watcher.next_event("gate", "error", reason="bus_stalled")
    chips["yard"].write(0x01, NO_SIGNAL)
    watcher.next_event("yard", "loss", reason="no_signal")


def test_an_unknown_backend_is_a_config_error_that_lists_the_known_ones(chips, daemon):
    daemon.config["buses"]["rack"]["backend"] = "zenith"
    assert daemon.launch().wait_exit() == 78
    assert "acme" in daemon.output


def test_a_crashing_actor_is_restarted_with_back_off_and_the_others_carry_on(chips, start, daemon, watcher):
    start()
    bug, crashes = (chips["gate"].path.with_suffix(suffix) for suffix in (".crash", ".crashes"))
    began = time.monotonic()
    bug.touch()
    daemon.wait_log("a bug in the plug-in")
    watcher.wait_state("gate", link="unknown", up=None)
    assert watcher.command("gate", "set/mode", "manual")["status"] == "error"

    chips["yard"].write(0x01, NO_SIGNAL)
    watcher.next_event("yard", "loss")
    chips["yard"].write(0x01, LOCKED)
    watcher.next_event("yard", "lock")
    daemon.wait_for(lambda: crashes.stat().st_size >= 3, "three crashes")
    assert crashes.stat().st_size < 5 + 2 * (time.monotonic() - began), "there is no back-off"

    bug.unlink()
    watcher.wait_state("gate", link="locked", alarms=[])
    assert "loss" not in [event["event_type"] for event in watcher.events("gate")]
    chips["gate"].write(0x01, NO_SIGNAL)
    watcher.wait_event("gate", "loss", reason="no_signal")
    watcher.wait_story("yard", ["lock", "loss no_signal", "lock"])
    assert [message.value for message in watcher.on("status")] == ["online"]
