"""Stand-alone equalizer boards on a gpio bus."""

LOCKED, COLOR, INVERT = 5, 6, 7
PINS = {"locked": LOCKED, "color": COLOR, "invert": INVERT}


def test_the_pins_give_lock_colour_and_polarity(rack, start, watcher):
    pins = rack.standalone("gate", pins=PINS)
    rack.standalone("mono", pins={"locked": 8}, cable={"length": "5000 ft"}, monochrome=True)
    rack.rig.gpio[2].pulled_up = 0b1_1111_1111  # a Pi boots with pull-ups on lines 0 to 8
    start()
    assert rack.rig.gpio[2].pulled_up == 0b0_0001_1111
    watcher.wait_state("gate", polarity="nominal", color=True)
    watcher.wait_state("mono", polarity=None, color=None)
    pins[INVERT] = 1
    watcher.next_event("gate", "change", reason="polarity", to="inverted")
    pins[COLOR] = 0
    watcher.next_event("gate", "change", reason="color", to=False)
    assert watcher.do("gate", "registers")["pins"] == {"locked": 1, "color": 0, "invert": 1}

    pins[8] = pins[LOCKED] = 0
    assert "dead chip" in watcher.next_event("gate", "loss", reason="no_signal")["message"]
    pins[LOCKED] = 1
    watcher.next_event("gate", "lock")
    watcher.wait_state("mono", link="unknown", up=None)
    assert watcher.story("mono") == ["lock"]

    assert "serial interface" in watcher.command("gate", "set/mode", "manual")["error"]
    assert "serial interface" in watcher.command("gate", "do/upstream_window")["error"]
    assert "pins.invert" in watcher.command("mono", "do/reequalize")["error"]


def test_reequalize_drives_invert_the_other_way_and_lets_go(rack, start, watcher):
    pins, driven = rack.standalone("gate", pins=PINS, unlocked_after=60), rack.rig.spi[2].level
    rack.standalone("yard", pins={"locked": 8}, loss_after=0.5)
    start()
    assert driven[INVERT] == 0
    watcher.do("gate", "reequalize")
    assert driven[INVERT] == 1
    watcher.wait_state("gate", polarity="nominal")

    pins[LOCKED] = pins[8] = 0  # the gate is re-equalizing, and the yard's loss shows how long that took
    watcher.next_event("yard", "loss")
    pins[LOCKED] = pins[INVERT] = 1
    watcher.do("gate", "reequalize")
    assert driven[INVERT] == 0
    watcher.wait_state("gate", link="locked", polarity="inverted", glitches=0)  # so the line is an input again
    assert "loss no_signal" not in watcher.story("gate")
