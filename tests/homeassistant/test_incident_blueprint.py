"""The blueprint for incidents, in a real Home Assistant. It is slow to start, so the steps share one test."""

import signal

import pytest

from tests.homeassistant import test_real_core
from tests.homeassistant.home import Home
from tests.homeassistant.test_real_core import ODD_NAME, UNRELATED
from tests.rig import LOCKED, NO_SIGNAL

pytestmark = [*test_real_core.pytestmark, pytest.mark.deploy]


def test_a_dead_rack_is_one_message_and_hides_nothing(tmp_path, rack, broker, daemon, watcher):
    a, b, c = three = [rack.equalizer(f"cam_{name}", name=name.upper()) for name in "abc"]
    yard = rack.equalizer("yard", name=ODD_NAME)
    daemon.config |= {"incidents": {"within": 0.2, "intermittent_count": 0}, "homeassistant": {"entities": "essential"}}
    daemon.start(watcher)
    inputs, sent = {"incidents": "sensor.depot_incidents", "wait_seconds": 2.5}, []

    def expect(*messages):
        sent.extend(messages)
        home.expect_notifications(*sent)

    with Home(tmp_path / "home", broker, blueprint="incident-alert.yaml", inputs=inputs) as home:
        home.start().expect({"binary_sensor.a_link": "on", "switch.yard_6_7_o_maintenance": "off"})

        # A lone cut is told, even if it is over before its message is due.
        a.reg[1] = NO_SIGNAL
        home.expect({"binary_sensor.a_link": "off"})
        a.reg[1] = LOCKED
        expect("A is down", "Recovered: A")

        for chip in three:
            chip.powered = 0
        home.expect({"sensor.depot_incidents": "1"})
        home.until("entities", lambda all: all["sensor.depot_incidents"]["open"], "the incident")
        expect(f"{home['entities']['sensor.depot_incidents']['open'][0]['message']}: A, B, C")

        # A later fault joins that incident. It waits for the end of maintenance, and no longer.
        home.call("switch.yard_6_7_o_maintenance", "turn_on")
        home.expect({"switch.yard_6_7_o_maintenance": "on"})
        yard.reg[1] = NO_SIGNAL
        a.powered = 1
        expect("Recovered: A")
        home.call("switch.yard_6_7_o_maintenance", "turn_off")
        expect(f"{ODD_NAME} is down")

        # A restart of the daemon ends nothing, and repeats nothing.
        daemon.kill()
        home.expect({"sensor.depot_incidents": "unavailable"})
        daemon.start()
        home.expect({"binary_sensor.a_link": "on"})
        b.powered = c.powered = 1
        expect("Recovered: B, C")

        del daemon.config["devices"]["yard"]
        daemon.write_config()
        daemon.signal(signal.SIGHUP)
        expect(f"No longer watched: {ODD_NAME}")

        new = rack.equalizer("new", bus=3)
        daemon.write_config()
        daemon.signal(signal.SIGHUP)
        home.expect({"binary_sensor.new_link": "on"})
        new.reg[1] = NO_SIGNAL
        expect("new is down")

        home.stop()
        home.start().expect_notifications("new is down")
        assert [line for line in home.complaints if not UNRELATED.search(line)] == []
