"""A site's life, seen from a real Home Assistant. It is slow to start, so the steps share one test."""

import re
import signal
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from tests.homeassistant.home import EXAMPLES, PYTHON, Home
from tests.rig import LOCKED, NO_SIGNAL
from tests.support import Watcher, wait_for

pytestmark = [
    pytest.mark.slow,
    pytest.mark.mosquitto,
    pytest.mark.timeout(400),
    pytest.mark.skipif(not PYTHON.exists(), reason="needs Home Assistant: run `make homeassistant`"),
]

LINK, PROBLEM, EVENT = "binary_sensor.north_gate_link", "binary_sensor.north_gate_problem", "event.north_gate_event"
DOWN, BACK = "North gate Link is down", "North gate Link is back"
WATCHED = [LINK, "binary_sensor.yard_6_7_o_link"]
ON_THE_DASHBOARD = re.findall(r"- (\w+\.\w+)", (EXAMPLES / "dashboard.yaml").read_text())
ALARM_CONTROLS = ("_acknowledge", "_maintenance")
ODD_NAME = "Yard {{ 6 * 7 }} ø"
UNRELATED = re.compile(
    r"aiohttp_fast_zlib"  # an optional speed-up is not installed
    r"|mqtt\.client .*[Cc]onnect"  # the broker restarts
    r"|calls async_forward_entry_setups"  # a race in Home Assistant, when any retained discovery meets its set-up
    r"|No device components to cleanup"  # a removal is repeated, by the daemon and by Home Assistant itself
)
# An entity, its new value, and the chip's register, mask and bits by the datasheet.
SETTINGS = [
    ("select.north_gate_lock_mode", "lock_until_reset", "gate", 0x05, 0x03, 0x02),
    ("select.north_gate_noise_filter", "min", "gate", 0x05, 0x0C, 0x04),
    ("number.north_gate_manual_length", 840, "gate", 0x02, 0x3F, 10),
    ("number.north_gate_manual_gain", -3, "gate", 0x03, 0x3F, 0x3F),
    ("select.north_gate_manual_cable_type", "steel_coax", "gate", 0x05, 0x10, 0x10),
    ("select.north_gate_freeze", "off", "gate", 0x04, 0x03, 0x01),
    ("select.north_gate_disable_equalizer", "off", "gate", 0x04, 0x0C, 0x04),
    ("select.north_gate_force_colour", "on", "gate", 0x04, 0x30, 0x30),
    ("select.north_gate_force_inversion", "off", "gate", 0x04, 0xC0, 0x40),
    ("select.lobby_transmit_rate_mb_s", "28", "lobby", 0x0A, 0x1F, 0x11),
    ("number.lobby_analog_video_gain", 77, "lobby", 0x19, 0x7F, 77),
    ("select.lobby_link_control", "manual", "lobby", 0x26, 0x19, 0x19),
    ("switch.lobby_transmitter_manual_control", "off", "lobby", 0x26, 0x08, 0x00),
    ("switch.lobby_receiver_manual_control", "off", "lobby", 0x26, 0x10, 0x00),
    ("switch.lobby_receiver_manual_control", "on", "lobby", 0x26, 0x10, 0x10),
    ("number.kvm_red_delay", 10, "kvm", 1, 0x1F, 5),
    ("number.kvm_green_delay", 20, "kvm", 2, 0x1F, 10),
    ("number.kvm_blue_delay", 62, "kvm", 3, 0x1F, 31),
]
# A button, its chip, and a register that pressing it must write.
BUTTONS = [
    ("button.north_gate_re_equalize", "gate", 0x05),
    ("button.north_gate_open_an_upstream_data_window", "gate", 0x04),
    ("button.north_gate_reset_settings_to_the_config", "gate", 0x02),
    ("button.lobby_count_errors", "lobby", 0x27),
    ("button.lobby_soft_reset", "lobby", 0x00),
    ("button.lobby_reset_settings_to_the_config", "lobby", 0x19),
    ("button.kvm_reset_settings_to_the_config", "kvm", 1),
]


def test_the_life_of_a_site(tmp_path, rack, broker, daemon, watcher):
    chips = {
        "gate": rack.equalizer("gate", name="North gate"),
        "lobby": rack.modem("lobby", name="Lobby", board={"io": "phy", "interface": "mii"}, error_interval=0),
        "kvm": rack.deskew("kvm"),
    }
    pins = rack.standalone("yard", name=ODD_NAME, pins={"locked": 5})
    daemon.config["allow_unsafe"] = True
    daemon.start(watcher)
    with Home(tmp_path / "home", broker, WATCHED) as home:
        home.start()
        site = SimpleNamespace(
            home=home, rack=rack, broker=broker, daemon=daemon, watcher=watcher, chips=chips, pins=pins
        )
        for step in (
            everything_appears,
            cuts_are_followed_and_notified,
            a_dead_chip_is_a_problem_and_no_loss,
            maintenance_holds_the_blueprint_back,
            a_spare_is_no_fault,
            repeated_events_count_once,
            every_control_reaches_its_chip,
            entities_go_with_the_daemon,
            the_broker_restarts_empty,
            both_restart,
            an_id_changes,
            an_id_changes_during_a_broker_outage,
            the_config_changes,
        ):
            step(site)
            assert [line for line in home.complaints if not UNRELATED.search(line)] == [], step.__name__


def everything_appears(site):
    home = site.home
    home.expect(
        {
            LINK: {"state": "on", "device_class": "connectivity", "category": None},
            PROBLEM: {"state": "off", "device_class": "problem"},
            "sensor.north_gate_polarity": {"state": "nominal", "category": "diagnostic"},
            "select.north_gate_lock_mode": {"state": "continuous", "category": "config"},
            "select.north_gate_freeze": {"disabled": True},
            "sensor.lobby_receive_rate": {"state": "4", "unit_of_measurement": "Mbit/s", "device_class": "data_rate"},
            "sensor.lobby_reed_solomon_errors": "unknown",
            "number.kvm_red_delay": {"state": "unknown", "max": 62, "step": 2, "unit_of_measurement": "ns"},
            "binary_sensor.depot_daemon": "on",
            "binary_sensor.depot_problem": "off",
            "sensor.depot_links_up": "3",
            "sensor.depot_incidents": {"state": "0", "open": []},
        }
    )
    assert home["parents"] == {"depot": None} | dict.fromkeys(["North gate", "Lobby", "kvm", ODD_NAME], "depot")
    home.expect({entity: {"disabled": False} for entity in ON_THE_DASHBOARD})
    assert [entity for entity in home["entities"] if "kvm_link" in entity] == []

    home.ask("enable_all")
    home.until("entities", all_available, "every entity to be available")
    home.expect({"sensor.lobby_ethernet_speed": "100", "select.lobby_transmit_rate_mb_s": "unknown"})


def all_available(entities):
    return all(each["state"] not in (None, "unavailable") for each in entities.values())


def cuts_are_followed_and_notified(site):
    home, gate = site.home, site.chips["gate"]
    gate.reg[0x01] = NO_SIGNAL
    home.expect(
        {
            LINK: {"state": "off", "reason": "no_signal"},
            EVENT: {"event_type": "loss", "reason": "no_signal"},
            "sensor.north_gate_link_state": "no_signal",
            "sensor.north_gate_polarity": "unknown",
            "binary_sensor.north_gate_colour": "unknown",
            "sensor.depot_links_down": "1",
        }
    )
    home.expect_notifications(DOWN)
    site.pins[5] = 0
    home.expect_notifications(DOWN, f"{ODD_NAME} Link is down")
    site.pins[5] = 1
    home.expect_notifications(DOWN, f"{ODD_NAME} Link is down", f"{ODD_NAME} Link is back")
    gate.reg[0x01] = LOCKED
    home.expect({LINK: "on", EVENT: {"event_type": "lock"}})
    home.expect_notifications(DOWN, f"{ODD_NAME} Link is down", f"{ODD_NAME} Link is back", BACK)


def a_dead_chip_is_a_problem_and_no_loss(site):
    home, gate, lobby = site.home, site.chips["gate"], site.chips["lobby"]
    before = home["notifications"]
    gate.powered = lobby.powered = 0
    home.expect(
        {
            LINK: "unavailable",
            PROBLEM: {"state": "on", "alarms": ["unreachable"]},
            EVENT: {"event_type": "error", "reason": "unreachable"},
            "select.north_gate_lock_mode": "unavailable",
            "sensor.lobby_ethernet_speed": "unavailable",
            "sensor.depot_devices_with_alarms": "2",
        }
    )
    home.call("button.north_gate_acknowledge", "press")
    site.watcher.wait_state("gate", acknowledged={"by": "Home Assistant"})
    gate.powered = lobby.powered = 1
    home.expect({LINK: "on", PROBLEM: "off", "binary_sensor.lobby_link": "on", EVENT: {"event_type": "clear"}})
    assert home["notifications"] == before


def maintenance_holds_the_blueprint_back(site):
    home, gate, switch = site.home, site.chips["gate"], "switch.north_gate_maintenance"
    before = home["notifications"]
    for is_left_cut in (False, True):
        home.call(switch, "turn_on")
        home.expect({switch: "on"})
        gate.reg[0x01] = NO_SIGNAL
        home.expect({LINK: "off"})
        if not is_left_cut:
            gate.reg[0x01] = LOCKED
            home.expect({LINK: "on"})
        assert home["notifications"] == before
        home.call(switch, "turn_off")
        home.expect({switch: "off"})
    home.expect_notifications(*before, DOWN)
    home.call(switch, "turn_on")
    home.expect({switch: "on"})
    gate.reg[0x01] = LOCKED
    home.expect_notifications(*before, DOWN, BACK)
    home.call(switch, "turn_off")
    home.expect({switch: "off"})


def a_spare_is_no_fault(site):
    home, gate, table = site.home, site.chips["gate"], site.daemon.config["devices"]["gate"]
    before = home["notifications"]
    table["in_service"] = False
    reload(site)
    home.expect({LINK: {"state": "on", "in_service": False}})
    gate.reg[0x01] = NO_SIGNAL
    home.expect({LINK: "off", "sensor.depot_links_down": "0", "sensor.depot_devices_out_of_service": "1"})
    gate.powered = 0
    home.expect({PROBLEM: {"state": "off", "alarms": ["unreachable"]}})
    gate.powered = 1
    gate.reg[0x01] = NO_SIGNAL
    home.expect({LINK: "off"})
    assert home["notifications"] == before
    del table["in_service"]
    reload(site)
    home.expect_notifications(*before, DOWN)
    gate.reg[0x01] = LOCKED
    home.expect_notifications(*before, DOWN, BACK)


def repeated_events_count_once(site):
    home, events = site.home, site.watcher.events("gate")
    before = home["events"], home["notifications"]
    for event in events:
        site.watcher.publish("device/gate/event", event)
    site.watcher.set("gate", noise_filter="max")
    change = site.watcher.wait_event("gate", "change", reason="settings")
    home.expect({EVENT: {"id": change["id"]}})
    assert [seq for seq in home["events"][len(before[0]) :] if seq in {each["seq"] for each in events}] == []
    site.watcher.do("gate", "reequalize", by="kim")
    home.expect({EVENT: {"event_type": "change", "action": "reequalize", "by": "kim via mqtt"}})
    assert home["notifications"] == before[1]


def every_control_reaches_its_chip(site):
    home = site.home
    controls = {entity for entity in home["entities"] if entity.startswith(("select", "number", "switch", "button"))}
    controls = {entity for entity in controls if not entity.endswith(ALARM_CONTROLS)}
    assert controls == {row[0] for row in SETTINGS + BUTTONS}
    for entity, value, device, register, mask, bits in SETTINGS:
        if entity.startswith("select"):
            home.call(entity, "select_option", option=value)
        elif entity.startswith("number"):
            home.call(entity, "set_value", value=value)
        else:
            home.call(entity, f"turn_{value}")
        home.expect({entity: "-3.0" if value == -3 else str(value)})
        assert site.chips[device].reg[register] & mask == bits, entity
    for entity, device, register in BUTTONS:
        chip, topic = site.chips[device], f"device/{device}/result"
        writes, results = chip.writes, len(site.watcher.on(topic))
        home.call(entity, "press")
        wait_for(lambda: len(site.watcher.on(topic)) > results, f"the result of {entity}")  # noqa: B023
        assert site.watcher.latest(topic)["status"] == "ok", entity
        assert register in [each for each, _ in chip.written[::-1][: chip.writes - writes]], entity

    site.watcher.set("gate", freeze="on")
    home.call("button.north_gate_re_equalize", "press")
    home.expect({"sensor.north_gate_last_command": "error"})
    home.until("entities", lambda all: "freeze" in (all["sensor.north_gate_last_command"]["error"] or ""), "the cause")
    site.watcher.set("gate", freeze="pin")


def entities_go_with_the_daemon(site):
    """A loss that spans a restart is still notified once, and so is its end. No old event fires again."""
    home, gate = site.home, site.chips["gate"]
    before = home["notifications"]
    gate.reg[0x01] = NO_SIGNAL
    home.expect_notifications(*before, DOWN)
    home.expect({EVENT: {"event_type": "loss"}})
    site.daemon.kill()
    following = [entity for entity in home["entities"] if not entity.startswith("event.")]
    home.expect(dict.fromkeys(following, "unavailable") | {"binary_sensor.depot_daemon": "off"})
    fired = home["events"]
    site.watcher.publish("device/gate/event", site.watcher.events("gate")[0])
    site.daemon.start()
    home.expect({LINK: "off"})
    assert [seq for seq in home["events"][len(fired) :] if seq <= max(fired)] == []  # `unwatched` is new
    gate.reg[0x01] = LOCKED
    home.expect_notifications(*before, DOWN, BACK)


def the_broker_restarts_empty(site):
    before = site.home["notifications"]
    site.broker.kill()
    site.home.expect({LINK: "unavailable"})
    site.chips["gate"].reg[0x01] = NO_SIGNAL
    site.broker.start()
    site.home.expect({LINK: "off"})
    site.home.expect_notifications(*before, DOWN)


def both_restart(site):
    home, before = site.home, site.home["entities"].keys()
    home.stop()
    site.broker.restart()
    home.start()
    home.until("entities", all_available, "every entity to be available")
    assert home["entities"].keys() == before
    home.expect_notifications(DOWN)
    site.chips["gate"].reg[0x01] = LOCKED
    home.expect_notifications(DOWN, BACK)


def reload(site):
    site.daemon.write_config()
    site.daemon.signal(signal.SIGHUP)


@contextmanager
def new_id(site, old, new):
    """The device must come back with the entity ids that it had, and the blueprint must still follow it."""
    home, devices = site.home, site.daemon.config["devices"]
    entities, notified = home["entities"].keys(), home["notifications"]
    devices[new] = devices.pop(old)
    yield
    home.until("entities", lambda all: f"_{new}_" in all.get(LINK, {}).get("unique_id", ""), "the new device")
    home.until("entities", lambda all: all.keys() == entities, "the same entity ids")
    home.expect({LINK: "on"})
    site.chips["gate"].reg[0x01] = NO_SIGNAL
    home.expect_notifications(*notified, DOWN)
    site.chips["gate"].reg[0x01] = LOCKED
    home.expect_notifications(*notified, DOWN, BACK)


def an_id_changes(site):
    with new_id(site, "gate", "north"):
        reload(site)


def an_id_changes_during_a_broker_outage(site):
    """The daemon is back first, so Home Assistant misses the removal."""
    with new_id(site, "north", "gate"), site.home.frozen():
        site.daemon.stop()
        site.broker.restart()
        with Watcher(site.broker, only=["status", "/homeassistant/device/#"]) as watcher:
            site.daemon.start(watcher)
            watcher.wait_for(lambda: any("_kvm_" in each.topic for each in watcher.messages), "discovery")


def the_config_changes(site):
    home, config = site.home, site.daemon.config
    before, notified = home["entities"], home["notifications"]
    kept = {entity for entity, each in before.items() if each["device"] != "Lobby"}
    site.rack.equalizer("spare", bus=3)  # unlike the others, it still has disabled entities when it goes
    reload(site)
    home.expect({"binary_sensor.spare_link": "on", "select.spare_freeze": {"disabled": True}})

    config["devices"]["gate"]["name"] = "South gate"
    del config["devices"]["lobby"], config["devices"]["spare"]
    reload(site)
    home.until("parents", lambda names: names.keys() == {"depot", "South gate", "kvm", ODD_NAME}, "the new devices")
    home.until("entities", lambda entities: entities.keys() == kept, "the other devices' entities alone")

    config["read_only"] = True
    reload(site)
    kept = {each for each in kept if not re.match(r"select|number|button|switch|.*last_command", each)}
    home.until("entities", lambda entities: enabled(entities) == kept & enabled(before), "the controls to go")
    home.expect({LINK: {"state": "on", "friendly_name": "South gate Link"}})

    config["read_only"], config["homeassistant"] = False, {"entities": "essential"}
    reload(site)
    dashboard = {each for each in ON_THE_DASHBOARD if "lobby" not in each}
    home.until("entities", lambda entities: len(enabled(entities)) == 22, "the essential entities alone")
    assert dashboard <= {each for each in enabled(home["entities"]) if not each.endswith(ALARM_CONTROLS)} <= kept
    assert home["notifications"] == notified

    config["homeassistant"] = {"enabled": False}
    reload(site)
    home.until("entities", lambda entities: not entities, "every entity to go")
    home.until("parents", lambda devices: not devices, "every device to go")
    home.expect_notifications(*notified, *(f"{link} is missing, so its link is not watched" for link in WATCHED))


def enabled(entities):
    return {entity for entity, each in entities.items() if not each["disabled"]}
