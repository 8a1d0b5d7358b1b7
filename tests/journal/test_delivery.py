"""Every committed event arrives, in order and unchanged, whatever happens to the broker or the daemon."""

import re
import time
from pathlib import Path

import pytest

from tests.journal.records import assert_nothing_lost, fill, received, stored, toggle, wait_acknowledged
from tests.rig import LINK_UP, NO_CARRIER, NO_SIGNAL
from tests.support import HOST, Daemon, Process, Watcher, wait_polls


@pytest.mark.parametrize("killed", [False, True], ids=["running", "killed"])
@pytest.mark.parametrize("outage", ["down", "silent"])
def test_events_outlast_an_outage(rack, relay, start, daemon, watcher, outage, killed):
    gate = rack.equalizer("gate", loss_after=0.05)
    start()
    relay.mode = outage
    toggle(daemon, gate, 4)
    committed = stored(daemon)
    if outage == "silent":  # sent, but never acknowledged
        daemon.wait_for(lambda: committed[-1]["id"].encode() in relay.swallowed, "the last event to be sent")
    assert (len(received(watcher)), len(committed)) == (1, 5)
    if killed:
        daemon.kill()
        daemon.launch()
    relay.mode = "up"
    assert_nothing_lost(daemon, watcher)
    assert [event for event in received(watcher) if event["reason"] != "unwatched"] == committed


def test_an_event_that_has_been_seen_is_on_the_disk(rack, start, daemon, watcher):
    gate = rack.equalizer("gate", loss_after=0.05)
    start()
    gate.reg[0x01] = NO_SIGNAL
    loss = watcher.next_event("gate", "loss")
    daemon.kill()
    assert stored(daemon)[-1] == loss
    daemon.start(watcher)
    toggle(daemon, gate)
    assert_nothing_lost(daemon, watcher)
    assert [event["event_type"] for event in received(watcher)] == ["lock", "loss", "change", "lock"]


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_a_restart_reports_only_the_links_that_have_changed(rack, start, daemon, watcher, end):
    steady, dark, cut = (rack.equalizer(device) for device in ("steady", "dark", "cut"))
    mended = rack.modem("mended")
    start()
    before_cut = time.monotonic()
    dark.reg[0x01], mended.reg[0x44] = NO_SIGNAL, NO_CARRIER
    watcher.next_event("dark", "loss")
    watcher.next_event("mended", "loss")
    after_cut = time.monotonic()
    since = watcher.wait_state("dark", up=0)["since"]
    wait_acknowledged(daemon)
    getattr(daemon, end)()

    cut.reg[0x01], mended.reg[0x44] = NO_SIGNAL, LINK_UP
    before_start = time.monotonic()
    daemon.start(watcher)
    watcher.next_event("cut", "loss", reason="no_signal")
    down_seconds = watcher.next_event("mended", "lock")["down_seconds"]
    assert before_start - after_cut < down_seconds < time.monotonic() - before_cut
    wait_polls(steady, 40)
    assert_nothing_lost(daemon, watcher)
    assert (watcher.story("steady"), watcher.story("dark")) == (["lock"], ["lock", "loss no_signal"])
    assert watcher.wait_state("dark", up=0)["since"] == since


def peak_megabytes(daemon):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{daemon.pid}/status").read_text())[1]) / 1024


@pytest.mark.mosquitto
@pytest.mark.deploy
@pytest.mark.fresh_python  # it measures memory
@pytest.mark.timeout(300)
def test_a_backlog_of_100_000_drains_in_order_beside_commands_and_state(rack, daemon, broker, tmp_path):
    gate = rack.equalizer("gate")
    topic = "headend/depot/device/old/event"
    command = ["mosquitto_sub", "-h", HOST, "-p", str(broker.port), "-t", topic, "-t", "headend/depot/status"]
    with Watcher(broker, only=["status", "device/gate/#"]) as watcher, Process(command, tmp_path / "taken") as taker:
        daemon.start(watcher)
        watcher.next_event("gate", "lock")
        without_backlog = peak_megabytes(daemon)
        daemon.stop()
        fill(daemon, 100_000)
        taker.launch().wait_output("offline")

        daemon.start(watcher)
        assert watcher.set("gate", mode="manual") == {"mode": "manual"}
        gate.reg[0x01] = NO_SIGNAL
        watcher.wait_state("gate", up=0)
        assert 0 < taker.output.count('"seq"') < 100_000

        watcher.wait_event("gate", "loss", timeout=240, seq=100_003)
        taker.wait_output('"seq": 100001,')
        assert [int(seq) for seq in re.findall(r'"seq": (\d+)', taker.output)] == list(range(2, 100_002))
        print(f"peak memory: {without_backlog:.1f} MB without the backlog, {peak_megabytes(daemon):.1f} MB with it")
        assert peak_megabytes(daemon) - without_backlog < 15  # the backlog's text alone is 24 MB


def test_a_second_daemon_on_the_same_state_is_refused(rack, start, daemon, broker, watcher, tmp_path):
    gate = rack.equalizer("gate")
    start()
    devices = {"yard": {"model": "ISL59605", "bus": "other", "select": 1}}
    buses = {"other": {"type": "spi", "backend": "sim"}}
    with Daemon(tmp_path / "second", broker, state_dir=daemon.state_dir, buses=buses, devices=devices) as second:
        assert second.launch().wait_exit() != 0
        second.wait_log(f"{daemon.state_dir} is in use")
    toggle(daemon, gate)
    assert_nothing_lost(daemon, watcher)
    assert watcher.story("gate") == ["lock", "loss no_signal"]
    assert [message.value for message in watcher.on("status")] == ["online"]
