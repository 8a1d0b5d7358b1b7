"""What a SLOC modem offers beyond lock and loss, through the daemon on the rig."""

import time

from headend.chips.registry import driver_for
from headend.config import load_config
from tests.rig import LINK_UP, NO_CARRIER
from tests.support import matches, wait_for, wait_polls

ON_DEMAND = {"error_interval": 0}


def writes(chip, *registers):
    """Without the PHY reads that go on in the background."""
    return [write for write in chip.written if write[0] in registers]


def test_carrier_data_link_ethernet_and_rate_are_told_apart(rack, start, watcher):
    lobby = rack.modem("lobby", **ON_DEMAND)
    start()
    for status, reason, carrier in [(NO_CARRIER, "no_carrier", False), (0x18, "no_data_link", True)]:
        lobby.reg[0x44] = status
        watcher.next_event("lobby", "loss", reason=reason)
        watcher.wait_state("lobby", up=0, carrier=carrier, data_link=False, ethernet=True, rx_rate_mbps=None)
        lobby.reg[0x44] = LINK_UP
        watcher.next_event("lobby", "lock")

    lobby.reg[0x14] = 0x13
    assert matches(watcher.next_event("lobby", "change", reason="rate"), {"from": 4, "to": 11})
    lobby.reg[0x44] = 0x30
    watcher.next_event("lobby", "error", reason="ethernet_down")
    watcher.wait_state("lobby", link="locked", ethernet=False)
    lobby.reg[0x44] = 0x00
    assert "Ethernet" in watcher.next_event("lobby", "loss", reason="no_carrier")["message"]
    lobby.reg[0x44] = LINK_UP
    watcher.wait_state("lobby", link="locked", alarms=[])


def test_the_transmit_rate_and_the_tw3811(rack, start, watcher):
    lobby = rack.modem("lobby", board={"io": "phy"}, **ON_DEMAND)
    bare = rack.modem("bare", **ON_DEMAND)
    through = rack.modem("through", board={"io": "passthrough"}, **ON_DEMAND)
    head = rack.modem("head", model="TW3811", board={"io": "phy"}, **ON_DEMAND)
    head.reg[0x14] = 0x13
    start()
    watcher.wait_state("lobby", config_source="pins", settings={"tx_rate_mbps": None})
    slow, unsafe = watcher.command("lobby", "set/tx_rate_mbps", "28")["warnings"]
    assert "Below 36" in slow
    assert "cut the link for good" in unsafe
    assert writes(lobby, 0x01, 0x0A) == [(0x0A, 0x11), (0x01, 0x61)]
    lobby.power_cycle()
    watcher.wait_event("lobby", "clear", reason="settings_lost")
    assert writes(lobby, 0x01, 0x0A) == [(0x0A, 0x11), (0x01, 0x61)] * 2

    watcher.set("through", tx_rate_mbps=36)
    assert writes(through, 0x01, 0x0A) == [(0x0A, 0x13), (0x01, 0x71)]
    watcher.wait_state("through", io="passthrough")

    assert "board" in watcher.command("bare", "set/tx_rate_mbps", "36")["error"]
    assert "TW3811" in watcher.command("head", "set/tx_rate_mbps", "36")["error"]
    assert writes(bare, 0x01, 0x0A) == writes(head, 0x01, 0x0A) == []
    watcher.wait_state("head", role="receiver", rx_rate_mbps=None)
    assert watcher.do("head", "registers")["registers"].keys() & {"0x0A", "0x19", "0x30"} == {"0x30"}


def test_only_allow_unsafe_lets_a_command_cut_the_link(rack, start, daemon, watcher):
    lobby = rack.modem("lobby", **ON_DEMAND)

    def refused(path, payload):
        return "allow_unsafe" in watcher.command("lobby", path, payload)["error"]

    def restart(allow_unsafe):
        daemon.config["allow_unsafe"] = allow_unsafe
        daemon.stop()
        daemon.start(watcher)
        wait_polls(lobby)

    start()
    assert refused("set", {"link_control": "manual", "receiver": False})
    watcher.set("lobby", link_control="manual")
    assert refused("set/transmitter", "off")
    assert refused("do/mdio_write", {"register": 4, "value": 0x0181})
    assert (writes(lobby, 0x26), lobby.phy[4]) == ([(0x26, 0x1F)], 0x01E1)
    lobby.power_cycle()
    watcher.wait_event("lobby", "clear", reason="settings_lost")
    watcher.do("lobby", "reset_settings")
    assert writes(lobby, 0x26) == [(0x26, 0x1F), (0x26, 0x1F), (0x26, 0x1E)]

    restart(allow_unsafe=True)
    assert watcher.do("lobby", "mdio_write", register=4, value="0x0181")["value"] == lobby.phy[4] == 0x0181
    watcher.set("lobby", link_control="manual", transmitter=False)
    assert lobby.reg[0x26] == 0x17
    watcher.set("lobby", link_control="auto")

    restart(allow_unsafe=False)
    assert refused("set/link_control", "manual")  # the transmitter is still set to off
    assert lobby.reg[0x26] == 0x16


def test_reed_solomon_counts(rack, start, watcher):
    timed = rack.modem("timed", error_interval=0.1)
    lobby = rack.modem("lobby", **ON_DEMAND)
    stuck = rack.modem("stuck", error_timeout=0.3, **ON_DEMAND)
    timed.rs_ms, lobby.rs_errors, stuck.rs_ms = 10, 0x010203, 600_000
    start()
    for errors, alarms in [(99, []), (100, ["rs_errors"]), (50, ["rs_errors"]), (49, [])]:
        timed.rs_errors = errors
        watcher.wait_state("timed", rs_errors=errors)
        wait_polls(timed, 100)
        watcher.wait_state("timed", alarms=alarms)
    watcher.wait_story("timed", ["lock", "error rs_errors", "clear rs_errors"])

    assert writes(lobby, 0x27) == []
    assert matches(watcher.do("lobby", "count_errors"), {"rs_errors": 0x010203, "rs_segments": 65536})
    assert "timed out" in watcher.command("stuck", "do/count_errors")["error"]
    assert (stuck.reg[0x27], watcher.state("stuck")["rs_errors"]) == (0, None)

    lobby.rs_ms = 600_000
    watcher.publish("device/lobby/do/count_errors")
    wait_for(lambda: len(writes(lobby, 0x27)) == 4, "the count to begin")
    stuck.reg[0x44] = NO_CARRIER
    watcher.next_event("stuck", "loss", reason="no_carrier")  # the bus is free meanwhile
    assert watcher.set("lobby", cvbs_gain=9) == {"cvbs_gain": 9}
    lobby.reg[0x44] = NO_CARRIER
    assert "dropped" in watcher.take("device/lobby/result").value["error"]


def test_the_phy_and_its_speed(rack, start, watcher):
    lobby = rack.modem("lobby", address=0x1D, board={"phy_address": 5}, **ON_DEMAND)
    lobby.phy_address = 5
    slow = rack.modem("slow", **ON_DEMAND)
    slow.phy[5] = 0x4061  # its partner offers only 10 Mb/s
    start()
    assert "10 Mb/s" in watcher.next_event("slow", "error", reason="ethernet_speed")["message"]
    slow.phy[1] = 0x7809  # it drops its link to negotiate again
    slow.reg[0x44] = 0x30
    watcher.wait_state("slow", ethernet=False)
    slow.phy[1], slow.phy[5], slow.reg[0x44] = 0x782D, 0x45E1, LINK_UP
    watcher.wait_state("lobby", phy={"name": "LAN8710", "link": True, "speed_mbps": 100, "duplex": "full"}, alarms=[])
    assert watcher.do("lobby", "mdio_read", register=3) == {"register": 3, "value": 0xC0F1}
    assert "0 to 31" in watcher.command("lobby", "do/mdio_read", {"register": 32})["error"]
    watcher.wait_state("slow", phy={"speed_mbps": 100}, alarms=[])


def test_an_idle_modem_takes_no_more_accesses_than_the_capacity_check_counts(rack, start, daemon, watcher):
    """Polls count as twenty a second, since a busy machine misses some."""
    chips = {name: rack.modem(name, model="TW3811", poll_interval=None) for name in ("idle", "counting")}
    chips["counting"].rs_ms = 600_000
    start()
    wait_for(lambda: chips["idle"].status_reads > 40, "the first PHY read and error count to end")

    def other_accesses():
        return {name: chip.reads + chip.writes - chip.status_reads for name, chip in chips.items()}

    began, before, polls = time.monotonic(), other_accesses(), chips["idle"].status_reads
    wait_for(lambda: chips["idle"].status_reads >= polls + 140, "7 s of polls", timeout=30)
    after, seconds = other_accesses(), time.monotonic() - began
    rates = {name: 20 + (after[name] - before[name]) / seconds for name in chips}
    counted = driver_for(load_config(daemon.config_path).devices["idle"]).accesses_per_second()
    assert 27 < rates["idle"] <= counted <= 30
    assert rates["counting"] < rates["idle"] + 2.5


def test_a_tw3811_that_reads_like_a_tw3801_is_monitored(rack, start, watcher):
    head = rack.modem("head", model="TW3811", settings={"cvbs_gain": 9}, **ON_DEMAND)
    head.reg[0x01] = 0x60
    start()
    watcher.wait_state("head", role=None, alarms=[], settings={"cvbs_gain": 9})
    assert writes(head, 0x01, 0x19, 0x30) == [(0x30, 9)]
    head.reg[0x44] = NO_CARRIER
    watcher.wait_event("head", "loss", reason="no_carrier")
