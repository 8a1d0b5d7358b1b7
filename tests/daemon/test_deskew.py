"""Deskew chips, which can only be written."""

from tests.support import wait_for, wait_polls

RED, GREEN, BLUE = 1, 2, 3


def test_delays_are_set_and_restored_and_no_lock_is_claimed(rack, daemon, watcher):
    kvm = rack.deskew("kvm", settings={"red_ns": 10}, refresh_interval=0.2)
    fine = rack.deskew("fine", model="ISL59920", step_ns=1.5)
    gate = rack.equalizer("gate")  # on the same bus, with the other SPI mode and select level
    daemon.start(watcher)
    settings = {"red_ns": 10, "green_ns": None, "blue_ns": None}
    watcher.wait_state("kvm", link="unknown", up=None, verified=False, settings=settings)
    assert watcher.set("kvm", green_ns="49.5 ns") == {"green_ns": 50}
    assert "0 to 62" in watcher.command("kvm", "set", {"green_ns": 0, "blue_ns": 63})["error"]
    assert set(kvm.written) == {(RED, 5), (GREEN, 25)}
    assert fine.written == []
    assert watcher.set("fine", blue_ns=46.5) == {"blue_ns": 46.5}
    assert fine.reg[BLUE] == 31

    kvm.power_cycle()
    wait_for(lambda: kvm.reg[RED : BLUE + 1] == [5, 25, 0], "the delays to be written again")

    daemon.stop()
    kvm.power_cycle()
    fine.power_cycle()
    daemon.start(watcher)
    wait_for(lambda: (kvm.reg[RED], kvm.reg[GREEN], fine.reg[BLUE]) == (5, 25, 31), "the delays to be restored")
    assert watcher.do("kvm", "registers") == {"settings": settings | {"green_ns": 50}, "verified": False}

    watcher.set("kvm", red_ns=62)
    watcher.do("kvm", "reset_settings")
    assert kvm.reg[RED : BLUE + 1] == [5, 0, 0]
    wait_polls(gate)
    assert {register for register, _ in kvm.written} == {RED, GREEN}
    assert set(watcher.story("kvm")) == {"change settings"}
    assert (watcher.story("gate"), gate.written) == (["lock"], [])
