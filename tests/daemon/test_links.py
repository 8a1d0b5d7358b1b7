"""Link states and events. Status values are those of the datasheets' register listings."""

import time
from datetime import UTC, datetime

import pytest

from tests.rig import LINK_UP, LOCKED, NO_CARRIER, NO_SIGNAL
from tests.support import wait_polls

SIGNAL_PRESENT_ONLY = 0x01
POLARITY_NOMINAL, COLOR, OVERLOADED = 0x04, 0x08, 0x10


@pytest.mark.parametrize("wiring", ["3-wire", "4-wire"])
def test_an_equalizer_reports_a_cut_cable_and_its_return(rack, start, watcher, wiring):
    gate = rack.equalizer("gate", wiring=wiring, name="North gate")
    rack.equalizer("yard")
    start()
    locked = watcher.wait_state("gate", up=1, alarms=[], glitches=0, polarity="nominal", color=True)

    gate.reg[0x01] = NO_SIGNAL
    loss = watcher.next_event("gate", "loss", reason="no_signal", severity="major", site="depot")
    assert "North gate" in loss["message"]
    assert watcher.wait_state("gate", link="no_signal", up=0)["since"] > locked["since"]
    assert watcher.latest("device/gate/availability") == "online"

    gate.reg[0x01] = LOCKED
    assert 0.2 <= watcher.next_event("gate", "lock")["down_seconds"] < 20
    watcher.wait_state("gate", link="locked", up=1, glitches=0)
    assert watcher.story("yard") == ["lock"]


@pytest.mark.parametrize(("status", "reason"), [(NO_CARRIER, "no_carrier"), (0x18, "no_data_link")])
def test_a_modem_reports_a_cut_cable_and_its_return(rack, start, watcher, status, reason):
    lobby = rack.modem("lobby")
    start()
    watcher.wait_state("lobby", up=1, ethernet=True, rx_rate_mbps=4)

    lobby.reg[0x44] = status
    watcher.next_event("lobby", "loss", reason=reason)
    watcher.wait_state("lobby", up=0, rx_rate_mbps=None)

    lobby.reg[0x44] = LINK_UP
    assert watcher.next_event("lobby", "lock")["down_seconds"] > 0
    watcher.wait_state("lobby", link="locked", up=1, rx_rate_mbps=4)


def test_events_are_numbered_stamped_and_sent_with_qos_1(rack, start, watcher):
    gate, lobby = rack.equalizer("gate"), rack.modem("lobby")
    began = datetime.now(UTC)
    start()
    gate.reg[0x01], lobby.reg[0x44] = NO_SIGNAL, NO_CARRIER
    assert watcher.next_event("gate", "loss")["device"] == "gate"
    assert watcher.next_event("lobby", "loss")["device"] == "lobby"

    events = watcher.events()
    assert [event["seq"] - events[0]["seq"] for event in events] == [0, 1, 2, 3]
    assert len({event["id"] for event in events}) == 4
    for event in events:
        assert len(event["time"]) == len("2026-12-20T04:45:00.123Z")
        assert began < datetime.fromisoformat(event["time"]) <= datetime.now(UTC)
    assert {message.qos for message in watcher.on("device/gate/event")} == {1}


@pytest.mark.parametrize("wiring", ["3-wire", "4-wire"])
@pytest.mark.parametrize("idle", [0, 1], ids=["floats-low", "floats-high"])
def test_a_dead_equalizer_is_an_error_and_never_a_loss(rack, start, watcher, wiring, idle):
    gate = rack.equalizer("gate", wiring=wiring, loss_after=0)
    rack.equalizer("yard")
    rack.rig.spi[0].idle = idle
    start()
    _dies_and_returns(watcher, "gate", gate)
    assert watcher.story("yard") == ["lock"]


def test_a_dead_modem_is_an_error_and_never_a_loss(rack, start, watcher):
    lobby = rack.modem("lobby", loss_after=0)
    rack.modem("dock")
    start()
    _dies_and_returns(watcher, "lobby", lobby)
    assert watcher.story("dock") == ["lock"]


def _dies_and_returns(watcher, device, chip):
    chip.powered = 0
    watcher.next_event(device, "error", reason="unreachable")
    watcher.wait_state(device, link="unknown", up=None, alarms=["unreachable"])
    watcher.wait_availability(device, "offline")

    chip.power_cycle()
    watcher.next_event(device, "clear", reason="unreachable")
    watcher.wait_state(device, link="locked", up=1, alarms=[], glitches=0)
    watcher.wait_availability(device, "online")
    assert "loss" not in [event["event_type"] for event in watcher.events(device)]


@pytest.mark.parametrize("idle", [0, 1], ids=["reads-as-before", "reads-as-locked"])
def test_an_equalizer_that_dies_with_its_cable_cut_is_noticed(rack, start, watcher, idle):
    gate = rack.equalizer("gate")
    rack.rig.spi[0].idle = idle
    start()
    gate.reg[0x01] = NO_SIGNAL
    watcher.next_event("gate", "loss")

    gate.powered = 0
    watcher.next_event("gate", "error", reason="unreachable")
    watcher.wait_state("gate", link="unknown")


def test_a_cut_is_seen_in_lock_until_reset_where_the_lock_bits_stay_up(rack, start, watcher):
    gate = rack.equalizer("gate")
    gate.reg[0x05] = 0b10
    start()
    gate.reg[0x01] = LOCKED & ~0x01
    watcher.next_event("gate", "loss", reason="no_signal")


def test_drops_shorter_than_loss_after_are_counted_as_glitches(rack, start, watcher):
    gate, lobby = rack.equalizer("gate", loss_after=60), rack.modem("lobby", loss_after=60)
    start()
    for device, chip, register, down, up in [
        ("gate", gate, 0x01, NO_SIGNAL, LOCKED),
        ("lobby", lobby, 0x44, NO_CARRIER, LINK_UP),
    ]:
        for count in (1, 2):
            chip.reg[register] = down
            wait_polls(chip, 30)
            chip.reg[register] = up
            watcher.wait_state(device, link="locked", glitches=count)
        assert watcher.story(device) == ["lock"]
        assert 0 not in [message.value["up"] for message in watcher.on(f"device/{device}/state")]


def test_loss_after_and_lock_after_hold_their_events_back(rack, start, watcher):
    gate = rack.equalizer("gate", loss_after="600 ms", lock_after=0.8)
    start()
    for status, event_type, delay in [(NO_SIGNAL, "loss", 0.6), (LOCKED, "lock", 0.8)]:
        changed = time.monotonic()
        gate.reg[0x01] = status
        watcher.next_event("gate", event_type)
        assert watcher.on("device/gate/event")[-1].arrived - changed >= delay
    links = [message.value["link"] for message in watcher.on("device/gate/state")]
    assert "acquiring" in links[links.index("no_signal") :]


def test_a_signal_that_never_settles_is_a_loss_but_a_brief_reequalization_is_not(rack, start, watcher):
    gate = rack.equalizer("gate")
    start()
    gate.reg[0x01] = SIGNAL_PRESENT_ONLY
    wait_polls(gate, 40)  # past loss_after, and well short of unlocked_after
    gate.reg[0x01] = LOCKED
    wait_polls(gate, 30)
    watcher.wait_state("gate", link="locked")
    assert watcher.story("gate") == ["lock"]

    unsettled = time.monotonic()
    gate.reg[0x01] = SIGNAL_PRESENT_ONLY
    watcher.next_event("gate", "loss", reason="unlocked")
    assert time.monotonic() - unsettled >= 3
    watcher.wait_state("gate", up=0)

    gate.reg[0x01] = LOCKED
    watcher.next_event("gate", "lock")


def test_polarity_colour_and_rate_give_change_events(rack, start, watcher):
    gate, lobby = rack.equalizer("gate"), rack.modem("lobby")
    start()

    gate.reg[0x01] &= ~POLARITY_NOMINAL
    watcher.next_event("gate", "change", reason="polarity")
    gate.reg[0x01] &= ~COLOR
    watcher.next_event("gate", "change", reason="color")
    watcher.wait_state("gate", link="locked", polarity="inverted", color=False)

    lobby.reg[0x14] = 0x13
    watcher.next_event("lobby", "change", reason="rate")
    watcher.wait_state("lobby", link="locked", rx_rate_mbps=11)


def test_a_pair_that_was_swapped_during_a_repair_is_reported(rack, start, watcher):
    gate = rack.equalizer("gate")
    start()
    gate.reg[0x01] = NO_SIGNAL
    watcher.next_event("gate", "loss")
    gate.reg[0x01] = LOCKED & ~POLARITY_NOMINAL
    watcher.wait_event("gate", "change", reason="polarity")


def test_an_overload_is_an_error_that_clears_and_leaves_the_link_up(rack, start, watcher):
    gate = rack.equalizer("gate")
    start()
    gate.reg[0x01] = LOCKED | OVERLOADED
    watcher.next_event("gate", "error", reason="overload")
    watcher.wait_state("gate", link="locked", alarms=["overload"])
    gate.reg[0x01] = LOCKED
    watcher.next_event("gate", "clear", reason="overload")
    watcher.wait_state("gate", alarms=[])
