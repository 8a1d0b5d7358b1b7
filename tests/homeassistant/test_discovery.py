"""The discovery messages, as a broker sees them."""

import pytest

from tests.support import Daemon, Watcher


@pytest.fixture
def home(broker):
    with Watcher(broker, only=["/homeassistant/#", "#"]) as watcher:
        yield watcher


def announcements(home, name):
    """All that have been sent for the device of this name."""
    sent = (each for each in home.messages if each.topic.endswith("/config") and each.payload)
    return [each for each in sent if each.value["dev"]["name"] == name]


def components(home, name):
    return home.wait_for(lambda: announcements(home, name), f"the announcement of {name}")[-1].value["cmps"]


def test_controls_are_the_safe_ones_and_offer_the_public_values(rack, daemon, home):
    rack.equalizer("gate")
    rack.modem("lobby", board={"io": "phy", "interface": "mii"})
    daemon.start()
    gate, lobby = components(home, "gate"), components(home, "lobby")
    assert {key: each["ops"] for key, each in (gate | lobby).items() if each["p"] == "select"} == {
        "set_mode": ["continuous", "lock_until_signal_loss", "lock_until_reset", "manual"],
        "set_noise_filter": ["off", "min", "max"],
        "set_manual_cable": ["cat5", "steel_coax"],
        **{f"set_{key}": ["pin", "on", "off"] for key in ("freeze", "eq_disable", "force_color", "force_invert")},
        "set_tx_rate_mbps": ["36", "28", "25", "21"],
        "set_link_control": ["auto", "manual"],
    }
    assert {key for key, each in lobby.items() if each["p"] in ("switch", "button")} == {
        "acknowledge",
        "maintenance",
        "do_soft_reset",
        "do_count_errors",
        "do_reset_settings",
    }
    # Users' entities hang on this id, so it must never change.
    assert gate["link"]["uniq_id"] == "headend_depot_gate_8fce21cc29_link"


def test_the_essential_entities_are_few_and_keep_their_ids(rack, daemon, home):
    rack.equalizer("gate")
    rack.modem("lobby", board={"io": "phy", "interface": "mii"})
    rack.deskew("kvm")
    daemon.config |= {"allow_unsafe": True, "homeassistant": {"entities": "essential"}}
    daemon.start()
    found = {name: components(home, name) for name in ("depot", "gate", "lobby", "kvm")}
    assert max(map(len, found.values())) <= 6
    assert found["gate"].keys() == found["lobby"].keys() >= {"link", "problem", "event"}
    assert found["depot"].keys() >= {"daemon", "problem", "event"}
    assert found["gate"]["link"]["uniq_id"] == "headend_depot_gate_8fce21cc29_link"


def test_a_birth_repeats_everything_with_the_parent_first(rack, daemon, home):
    rack.deskew("kvm")
    daemon.start(home)
    components(home, "kvm")
    home.forget()
    home.publish("/homeassistant/status", "online")
    home.wait_status("online")
    components(home, "kvm")
    assert [each.value["dev"]["name"] for each in home.messages if each.topic.endswith("/config")] == ["depot", "kvm"]
    assert home.state("kvm")
    assert home.latest("device/kvm/availability") == "online"


def test_what_went_while_the_daemon_was_stopped_is_taken_back(rack, daemon, home):
    rack.deskew("kvm")
    rack.deskew("old")
    daemon.start()
    components(home, "old")
    daemon.stop()
    del rack.devices["old"]
    daemon.config["read_only"] = True
    daemon.start()
    home.wait_latest(announcements(home, "old")[0].topic, "")
    home.publish("/homeassistant/status", "online")
    home.wait_for(lambda: "set_red_ns" not in components(home, "kvm"), "the second step")
    assert announcements(home, "kvm")[-2].value["cmps"]["set_red_ns"] == {"p": "number"}


def test_sites_do_not_collide(tmp_path, broker, home):
    places = [("headend", "a_b", "c"), ("headend", "a", "b_c"), ("other", "a", "b_c"), ("headend", "a_b_c", "c")]
    for number, (prefix, site, device) in enumerate(places):
        config = {
            "site": site,
            "mqtt": {"prefix": prefix},
            "buses": {"rack": {"type": "i2c", "backend": "sim", "device": "simulated"}},
            "devices": {device: {"name": f"chip {number}", "model": "TW3801", "bus": "rack", "address": 0x1C}},
        }
        with Daemon(tmp_path / str(number), broker, **config) as daemon:
            daemon.start()
            components(home, f"chip {number}")
    sent = {each.topic: each.value for each in home.messages if each.topic.endswith("/config")}
    ids = [each["uniq_id"] for message in sent.values() for each in message["cmps"].values()]
    assert len(sent) == len({message["dev"]["ids"][0] for message in sent.values()}) == 8
    assert len(ids) == len(set(ids))
