"""A bus that hangs at start-up does not keep the other buses from being watched."""

from tests.rig import LOCKED, NO_SIGNAL
from tests.support import wait_polls


def test_a_cut_is_reported_while_another_bus_hangs_at_start_up(rack, daemon, watcher):
    gate = rack.equalizer("gate", loss_after=0.05)
    rack.modem("lobby")
    rack.rig.i2c[1].stalled = 1
    daemon.launch()
    wait_polls(gate, 8)
    gate.reg[0x01] = NO_SIGNAL
    wait_polls(gate, 30)  # many times loss_after
    gate.reg[0x01] = LOCKED
    watcher.next_event("gate", "lock")
    watcher.next_event("gate", "loss", timeout=8, reason="no_signal")
    watcher.next_event("gate", "lock")
