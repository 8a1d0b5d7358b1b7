"""What an ISL5960x offers beyond lock and loss, through the daemon on the rig."""

from tests.rig import LOCKED, NO_SIGNAL
from tests.support import run_headend, wait_for, wait_polls

SIGNAL_ONLY, OVERLOADED = 0b00_0101, 0b11_1111  # register 0x01
EQ_DISABLED, FROZEN = 0b1100, 0b0011  # register 0x04


def losses(watcher, device):
    return [event for event in watcher.story(device) if event.startswith("loss")]


def test_overload_settings_registers_and_reset(rack, start, watcher):
    gate = rack.equalizer("gate", settings={"noise_filter": "min"})
    small = rack.equalizer("small", model="ISL59602")
    yard = rack.equalizer("yard")
    start()
    yard.reg[0x01] = OVERLOADED
    watcher.next_event("yard", "error", reason="overload")
    watcher.wait_state("yard", link="locked", overload=True, alarms=["overload"])
    yard.reg[0x01] = LOCKED
    watcher.next_event("yard", "clear", reason="overload")

    assert "only on the ISL59605" in watcher.command("small", "set/noise_filter", "min")["error"]
    assert small.written == []

    assert watcher.set("gate", mode="manual", manual_length_ft=3000) == {"mode": "manual", "manual_length_ft": 3024}
    assert gate.reg[0x02] == 36
    assert "1200" in watcher.command("gate", "set/manual_cable", "steel_coax")["error"]
    assert watcher.set("gate", manual_cable="steel_coax", manual_length_ft="610 ft")["manual_length_ft"] == 600
    assert (gate.reg[0x02], gate.reg[0x05]) == (10, 0b1_01_11)

    control = watcher.do("gate", "registers")["registers"]["0x05"]
    assert (control["value"], control["fields"]["Cable Type"]) == ("0x17", 1)

    watcher.set("gate", noise_filter="max")
    watcher.do("gate", "reset_settings")
    assert gate.reg[0x02:0x06] == [0x00, 0x20, 0x00, 0b0_01_00]


def test_an_upstream_window_ends_by_itself_and_hides_only_its_own_drop(rack, start, watcher):
    gate, yard = rack.equalizer("gate"), rack.equalizer("yard")
    start()
    for device, chip in [("gate", gate), ("yard", yard)]:
        watcher.do(device, "upstream_window", seconds=1)
        assert chip.reg[0x04] == EQ_DISABLED
        chip.reg[0x01] = NO_SIGNAL
    assert "under way" in watcher.command("yard", "do/upstream_window")["error"]
    wait_for(lambda: gate.reg[0x04] == 0, "the window to end")
    gate.reg[0x01] = LOCKED

    watcher.next_event("yard", "change", action="upstream_window", by="mqtt")
    watcher.next_event("yard", "loss", reason="no_signal")  # its cable was cut meanwhile
    assert gate.written == yard.written == [(0x04, EQ_DISABLED), (0x04, 0)]
    assert watcher.story("gate") == ["lock", "change action"]
    watcher.wait_state("gate", link="locked", glitches=0, settings={"eq_disable": "pin"})


def test_an_upstream_window_ends_at_a_stop_and_after_a_crash(rack, start, daemon, watcher):
    gate, yard = rack.equalizer("gate"), rack.equalizer("yard", loss_after=0.4)
    gate.reg[0x04] = before = 0b00_11_01_00
    start()
    watcher.do("gate", "upstream_window", seconds=60)
    assert daemon.stop() == 0
    assert gate.reg[0x04] == before

    daemon.start(watcher)
    watcher.wait_state("gate", settings={"eq_disable": "off"})
    watcher.do("gate", "upstream_window", seconds=60)
    gate.reg[0x01] = NO_SIGNAL
    daemon.kill()
    assert gate.reg[0x04] == before | EQ_DISABLED
    yard.reg[0x01] = NO_SIGNAL
    daemon.launch()
    wait_for(lambda: gate.reg[0x04] == before, "the window to end")
    watcher.next_event("yard", "loss")  # a clock: the gate takes this long to find its signal, as after any window
    gate.reg[0x01] = LOCKED
    watcher.wait_status("online")
    watcher.do("gate", "registers")
    wait_polls(gate)
    assert losses(watcher, "gate") == []


def test_the_configured_cable_counts(rack, start, daemon, watcher):
    quick = {"unlocked_after": 0.3}
    far = rack.equalizer("far", model="ISL59601", cable={"length": "1300 ft"}, **quick)
    mono = rack.equalizer("mono", cable={"length": "5000 ft"}, monochrome=True, **quick)
    colour = rack.equalizer("colour", cable={"length": "5000 ft"}, monochrome=False, **quick)
    start()
    daemon.wait_log("past the ISL59601's reach of 1000 ft")
    mono.reg[0x01] = far.reg[0x01] = colour.reg[0x01] = SIGNAL_ONLY
    assert "reach" in watcher.next_event("far", "loss", reason="unlocked")["message"]
    watcher.next_event("colour", "loss", reason="unlocked")
    wait_polls(mono)
    watcher.wait_state("mono", link="locked", settled=False, color=None)
    mono.reg[0x01] = NO_SIGNAL
    watcher.next_event("mono", "loss", reason="no_signal")


def test_freeze_is_restored_only_once_the_chip_has_settled(rack, daemon, watcher, subtests):
    keys = {"settings": {"freeze": "on", "mode": "lock_until_reset"}, "unlocked_after": 60}
    chips = {
        "short": rack.equalizer("short", **keys),
        "long": rack.equalizer("long", cable={"length": "5000 ft"}, **keys),
        "reset": rack.equalizer("reset", **keys),
    }
    for chip in chips.values():
        chip.reg[0x01] = SIGNAL_ONLY
    daemon.start(watcher)
    for device, chip in chips.items():
        with subtests.test(device):
            watcher.wait_state(device, settings={"mode": "lock_until_reset"})
            if device == "reset":
                watcher.do(device, "reset_settings")
            wait_polls(chip)
            assert chip.reg[0x04] == 0
            chip.reg[0x01] = LOCKED
            watcher.wait_state(device, timeout=5, settings={"freeze": "on"})
            assert chip.reg[0x04] == FROZEN


def test_a_setting_that_nobody_named_and_that_changes_by_itself_is_told_and_left(rack, start, watcher):
    gate = rack.equalizer("gate")
    yard = rack.equalizer("yard", settings={"mode": "continuous"})
    start()
    gate.reg[0x04], yard.reg[0x05] = 0xF3, 0b01_10
    change = watcher.next_event("gate", "change", reason="settings", by="chip")
    assert change["changes"]["freeze"] == {"from": "pin", "to": "on"}
    assert watcher.next_event("yard", "change", by="chip")["changes"] == {"noise_filter": {"from": "off", "to": "min"}}
    watcher.wait_event("yard", "clear", reason="settings_lost")
    watcher.set("yard", mode="manual")
    assert watcher.wait_event("yard", "change")["by"] != "chip"
    assert (watcher.story("gate"), gate.written) == (["lock", "change settings"], [])
    assert yard.written == [(0x05, 0b01_00), (0x05, 0b01_11)]


def test_a_disabled_equalizer_is_down_and_its_cable_is_not_blamed(rack, start, daemon, watcher):
    chips = {
        "plain": rack.equalizer("plain"),
        "manual": rack.equalizer("manual", settings={"mode": "manual"}),
        "long": rack.equalizer("long", cable={"length": "5000 ft"}, monochrome=True),
        "silent": rack.equalizer("silent", loss_after=1),
    }
    daemon.start(watcher)
    for device, chip in chips.items():
        watcher.wait_state(device, up=1)
        watcher.set(device, eq_disable="on")
        assert chip.reg[0x04] == EQ_DISABLED
    chips["silent"].reg[0x01] = NO_SIGNAL  # the datasheet does not say what a disabled chip reports
    for device in chips:
        error = watcher.wait_event(device, "error", reason="eq_disabled", severity="major")
        assert "equalizer is disabled" in error["message"]
        [problem] = watcher.wait_state(device, up=None, condition="alarm", alarms=["eq_disabled"])["problems"]
        assert (problem["title"], "eq_disable" in problem["advice"]) == ("Equalizer disabled", True)
        assert "cable" not in error["message"] + problem["advice"]
    shown = run_headend("status", "--config", daemon.config_path).stdout
    assert (shown.count("Equalizer disabled"), "cable" in shown) == (4, False)

    for device in chips:
        watcher.set(device, eq_disable="pin")
    watcher.wait_state("silent", up=0, reason="no_signal")
    for device in ("plain", "manual", "long"):
        watcher.wait_state(device, condition="up", glitches=0)
        assert losses(watcher, device) == []


def test_the_mode_is_written_before_the_freeze(rack, daemon, watcher):
    both = {"freeze": "on", "mode": "lock_until_reset"}
    configured, commanded = rack.equalizer("configured", settings=both), rack.equalizer("commanded")
    daemon.start(watcher)
    watcher.wait_state("commanded", up=1)
    result = watcher.command("commanded", "set", both)
    assert result == {"status": "ok", "data": both}
    assert commanded.written == [(0x05, 0b10), (0x04, FROZEN)]
    watcher.wait_state("configured", settings=both)
    assert configured.written == commanded.written
    assert "error settings_lost" not in watcher.story("configured")


def test_a_freeze_waits_until_the_chip_has_settled_in_its_new_mode(daemon, watcher):
    """A simulated chip, unlike the rig's, starts to equalize again when it leaves manual mode or is enabled."""
    before = {"gate": {"mode": "manual"}, "yard": {"eq_disable": "on"}}
    after = {"gate": {"mode": "continuous", "freeze": "on"}, "yard": {"eq_disable": "off", "freeze": "on"}}
    daemon.config["buses"] = {"rack": {"type": "spi", "backend": "sim"}}
    for select, (device, settings) in enumerate(before.items()):
        daemon.config["devices"][device] = {"model": "ISL59605", "bus": "rack", "select": select, "settings": settings}
    daemon.start(watcher)
    for device in before:
        watcher.wait_state(device, settings=before[device])
        watcher.do(device, "simulate", fault="noise")
        assert "freeze" in watcher.command(device, "set", after[device])["warnings"][0]
        watcher.do(device, "simulate", fault="restore")
        watcher.wait_state(device, settled=True, settings=after[device])
        assert "error settings_lost" not in watcher.story(device)
