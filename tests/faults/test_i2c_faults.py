"""I2C lines that are held low, adapters' quirks, and muxes."""

import pytest

from tests.support import run_headend, wait_for, wait_polls


@pytest.mark.parametrize("pi4", [False, True])
def test_a_clock_held_low_is_one_alarm_for_each_device_on_the_wire(rack, start, watcher, pi4):
    chips = [rack.modem(f"cam{bus}{n}", bus=bus) for bus in (2, 3, 4, 5, 6) for n in range(3)]
    rack.rig.mux(1, channels=[2, 3, 4, 5])  # bus 6 has a controller of its own, so it never waits for another
    start()
    wire, alone = rack.rig.adapter[1], rack.rig.adapter[6]
    wire.pi4 = alone.pi4 = pi4
    wire.scl_low_ms = alone.scl_low_ms = 600
    for device in rack.devices:
        message = watcher.next_event(device, "error", reason="bus_stalled")["message"]
        assert "holds SCL low" in message or not pi4  # a transfer that hangs may be noticed before it ends
    wait_for(lambda: wire.time_outs >= 10, "every channel to time out twice", timeout=30)
    wire.scl_low_ms = alone.scl_low_ms = 0
    for device, chip in zip(rack.devices, chips, strict=True):
        watcher.wait_state(device, link="locked", alarms=[])
        wait_polls(chip, 5)
        watcher.wait_story(device, ["lock", "error bus_stalled", "clear bus_stalled"])


def test_a_clock_that_a_pi_4_finds_held_just_once_is_no_alarm(rack, start, watcher):
    lobby, wire = rack.modem("lobby"), rack.rig.adapter[1]
    start()
    wire.pi4 = wire.released_after = wire.scl_low_ms = 1
    wait_for(lambda: wire.time_outs, "the time-out")
    wait_polls(lobby)
    assert watcher.story("lobby") == ["lock"]


def test_all_zeros_and_a_usb_adapters_time_out_get_their_true_cause(rack, start, watcher):
    rack.modem("shorted", settings={"cvbs_gain": 0}).reg[0x26] = 0x1E
    gone, beside = rack.modem("gone", bus=2), rack.modem("beside", bus=2)
    rack.rig.adapter[2].usb = 1
    start()
    rack.rig.adapter[1].sda_low, gone.powered = 1, 0
    assert "SDA is held low" in watcher.next_event("shorted", "error", reason="unreachable")["message"]
    assert "nothing acknowledges at 0x1C" in watcher.next_event("gone", "error", reason="unreachable")["message"]
    rack.rig.adapter[1].sda_low = 0
    watcher.next_event("shorted", "clear", reason="unreachable")
    wait_polls(beside)
    assert (len(watcher.story("shorted")), watcher.story("beside")) == (3, ["lock"])


def test_a_missing_channel_link_is_blamed_on_the_mux(rig):
    mux = rig.mux(1, channels=[])
    result = run_headend(
        "scan", "--i2c", mux / "channel-0", "--i2c", mux.with_name("1-0071") / "channel-0", env=rig.env
    )
    assert "1-0070 has no channel-0" in result.stderr
    assert "1-0071/channel-0 does not exist, as the kernel knows no mux there" in result.stderr
    assert "Enable I2C" not in result.stderr
