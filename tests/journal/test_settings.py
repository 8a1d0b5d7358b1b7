"""Settings outlast the daemon and the chip's power."""

from tests.support import wait_polls

MODE, LOCK_UNTIL_RESET, MANUAL, FILTER_MIN = 0x05, 0b10, 0b11, 0b100
CVBS_GAIN = 0x19


def test_a_commanded_setting_outlasts_restarts_until_its_key_is_edited(rack, start, daemon, watcher):
    gate = rack.equalizer("gate", settings={"mode": "lock_until_signal_loss"})
    start()
    watcher.set("gate", mode="lock_until_reset", noise_filter="min")

    def restart(mode, register):
        daemon.kill()
        gate.power_cycle()
        rack.devices["gate"]["settings"]["mode"] = mode
        daemon.start(watcher)
        daemon.wait_for(lambda: gate.reg[MODE] == register, f"register 0x05 to be {register:#x}")
        watcher.set("gate", freeze="pin")  # its result comes after a commit

    restart("Lock until signal loss", LOCK_UNTIL_RESET | FILTER_MIN)  # another spelling is no edit
    restart("manual", MANUAL | FILTER_MIN)
    restart("lock_until_signal_loss", 0b01 | FILTER_MIN)  # undoing the edit does not revive the command


def test_a_brown_out_is_noticed_and_the_settings_are_put_back(rack, start, watcher):
    gate = rack.equalizer("gate", settings={"noise_filter": "min"})
    lobby = rack.modem("lobby")
    start()
    watcher.set("gate", mode="lock_until_reset")
    watcher.set("lobby", cvbs_gain=40)
    watcher.wait_event("gate", "change", by="mqtt")
    watcher.wait_event("lobby", "change", by="mqtt")
    gate.power_cycle()
    lobby.power_cycle()
    for device in ("gate", "lobby"):
        watcher.next_event(device, "error", reason="settings_lost")
        watcher.next_event(device, "clear", reason="settings_lost")
    assert (gate.reg[MODE], lobby.reg[CVBS_GAIN]) == (LOCK_UNTIL_RESET | FILTER_MIN, 40)
    writes = gate.writes
    wait_polls(gate, 70)
    assert gate.writes == writes
    assert watcher.story("gate")[-1] == watcher.story("lobby")[-1] == "clear settings_lost"
