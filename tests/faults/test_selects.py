"""Selects through a decoder and on several GPIO chips. The rig fails a test in which a wrong chip was selected."""

import pytest

from tests.rig import NO_SIGNAL
from tests.support import wait_polls


@pytest.mark.parametrize("active", ["high", "low"])
def test_a_decoder_selects_no_other_chip_from_a_crash_through_reloads_to_the_stop(
    rack, start, daemon, watcher, reload, active
):
    rack.decoder(enable_active=active)
    chips = {f"cam{output}": rack.equalizer(f"cam{output}", select=output) for output in (0, 1, 128, 200, 255)}
    unconfigured = rack.rig.equalizer(0, 127)
    rack.devices["cam200"]["settings"] = {"mode": "lock_until_reset"}
    beside = rack.equalizer("beside", gpio=0, select=17)
    lines = rack.rig.spi[0]
    lines.level[26] = active == "high"  # a crash has left output 255 enabled
    for line in rack.buses["spi0"]["decoder"]["address"]:
        lines.level[line] = 1
    rack.rig.gpio[0].reverts, lines.input[5], lines.input[6] = 1, 1, 1  # the Pi's own pulls
    start()
    chips["cam128"].reg[0x01] = NO_SIGNAL
    watcher.next_event("cam128", "loss", reason="no_signal")

    del rack.devices["cam1"]
    kvm = rack.deskew("kvm", select=7, settings={"green_ns": 50})
    reload()
    watcher.wait_state("kvm", settings={"green_ns": 50})
    rack.buses["spi0"]["speed_hz"] = 500_000  # the lines are released, and requested again
    reload()
    wait_polls(chips["cam0"])
    assert daemon.stop() == 0

    assert {name: chip.written for name, chip in chips.items() if chip.written} == {"cam200": [(0x05, 0b10)]}
    assert (kvm.reg[2], unconfigured.reads, beside.written) == (25, 0, [])
    assert lines.level[26] == (active == "low")
    assert watcher.story("cam255") == watcher.story("beside") == ["lock"]


def test_a_decoder_keeps_its_address_while_its_enable_cannot_be_lowered(rack, start, watcher):
    rack.decoder()
    gate, _ = rack.equalizer("gate", select=1), rack.equalizer("yard", select=2)
    start()
    rack.rig.gpio[0].failing_deselects = 10**9
    for device in ("gate", "yard"):
        assert "GPIO chip" in watcher.next_event(device, "error", reason="unreachable")["message"]
    rack.rig.gpio[0].failing_deselects = 0
    watcher.next_event("gate", "clear", reason="unreachable")
    gate.reg[0x01] = NO_SIGNAL
    watcher.wait_event("gate", "loss")


def test_a_frame_behind_a_decoder_sets_the_address_only_for_another_chip(rack, start, daemon):
    rack.decoder()
    gate = rack.equalizer("gate", select=9)
    start()
    assert daemon.stop() == 0
    assert rack.rig.gpio[0].set_calls == 1 + 2 * gate.reads


def test_an_expander_that_vanishes_is_named_and_fails_only_its_own_devices(rack, start, watcher, reload):
    gate, dock = rack.equalizer("gate", select=5), rack.equalizer("dock", gpio=3, select=5)
    rack.devices["dock"]["gpio"] = str(rack.rig.expander(3, 0x21))
    start()
    for number, lost, other in ((3, "dock", gate), (0, "gate", dock)):
        with rack.rig.unplugged(number):
            message = watcher.next_event(lost, "error", reason="unreachable")["message"]
            assert f"gpiochip{number}" in message
            assert "spidev" not in message
            wait_polls(other, 100)  # long enough for the bus to be opened again
        watcher.next_event(lost, "clear", reason="unreachable")
        watcher.wait_state(lost, link="locked")
    assert watcher.story("gate") == watcher.story("dock") == ["lock", "error unreachable", "clear unreachable"]

    rack.rig.gpio[3].failing_deselects = 1  # one lost acknowledge must not leave the chip selected
    wait_polls(dock)
    rack.equalizer("dock", gpio=4, select=5).reg[0x01] = NO_SIGNAL
    reload()
    watcher.wait_state("dock", link="no_signal")
