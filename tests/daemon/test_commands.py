"""Commands over MQTT, down to the registers that they write."""

import pytest

from tests.support import wait_for, wait_polls

QUIET_MODEM = {"board": {"io": "mac"}, "error_interval": 0}  # no PHY reads or error counts, which also write


def test_modes_are_taken_as_people_type_them(rack, start, watcher):
    gate = rack.equalizer("gate")
    start()
    for path, payload, mode, code in [
        ("set/mode", "manual", "manual", 0b11),
        ("set/mode", "Lock Until Reset", "lock_until_reset", 0b10),
        ("set/mode", "lock-until-signal-loss\n", "lock_until_signal_loss", 0b01),
        ("set/mode", "  CONTINUOUS\r\n", "continuous", 0b00),
        ("set/mode", '"manual"', "manual", 0b11),
        ("set", '{"mode": "Lock-Until-Reset"}\n', "lock_until_reset", 0b10),
    ]:
        result = watcher.command("gate", path, payload)
        assert (result["status"], result.get("data")) == ("ok", {"mode": mode}), (payload, result)
        assert gate.reg[0x05] == code
    assert [register for register, _ in gate.written] == [0x05] * 6


def test_the_state_is_current_before_the_result_comes(rack, start, watcher):
    rack.equalizer("gate")
    rack.modem("lobby")
    start()
    for device, settings in [
        ("gate", {"mode": "manual"}),
        ("lobby", {"cvbs_gain": 99}),
        ("gate", {"mode": "continuous"}),
    ]:
        watcher.set(device, **settings)
        before = watcher.messages[: watcher.messages.index(watcher.on(f"device/{device}/result")[-1])]
        states = [message.value for message in before if message.topic == f"device/{device}/state"]
        assert settings.items() <= states[-1]["settings"].items()


def test_a_changed_setting_is_an_event_with_both_values(rack, start, watcher):
    rack.equalizer("gate")
    start()
    watcher.set("gate", mode="manual")
    event = str(watcher.next_event("gate", "change", reason="settings"))
    assert "continuous" in event
    assert "manual" in event


@pytest.mark.parametrize(("model", "register"), [("TW3801", 0x19), ("TW3811", 0x30)])
def test_cvbs_gain_goes_to_the_models_own_register(rack, start, watcher, model, register):
    lobby = rack.modem("lobby", model=model, **QUIET_MODEM)
    start()
    assert watcher.command("lobby", "set/cvbs_gain", "127\n")["data"] == {"cvbs_gain": 127}
    assert watcher.set("lobby", cvbs_gain="0x20") == {"cvbs_gain": 32}
    assert lobby.written == [(register, 0x7F), (register, 0x20)]


def test_reequalize_passes_through_continuous_mode_and_back(rack, start, watcher):
    gate = rack.equalizer("gate")
    gate.reg[0x05] = 0b1010
    start()
    watcher.do("gate", "reequalize")
    assert gate.written == [(0x05, 0b1000), (0x05, 0b1010)]
    assert watcher.state("gate")["settings"]["mode"] == "lock_until_reset"


def test_soft_reset_resets_once(rack, start, watcher):
    lobby = rack.modem("lobby", **QUIET_MODEM)
    start()
    assert watcher.command("lobby", "do/soft_reset", "\n")["status"] == "ok"
    assert (lobby.resets, lobby.written) == (1, [(0x00, 0x01)])


def test_every_command_gets_one_result_with_its_transaction(rack, start, watcher):
    rack.equalizer("gate")
    start()
    watcher.publish("device/gate/set", {"mode": "manual", "transaction": "a1"})
    watcher.publish("device/gate/set", {"mode": "sideways", "transaction": "a2"})
    watcher.publish("device/gate/do/reequalize", {"transaction": "a3"})
    results = [watcher.take("device/gate/result").value for _ in range(3)]
    assert {result["transaction"]: result["status"] for result in results} == {"a1": "ok", "a2": "error", "a3": "ok"}

    unknown = watcher.command("gaet", "set", {"mode": "manual", "transaction": "a4"})
    assert (unknown["status"], unknown["transaction"]) == ("error", "a4")
    assert "gaet" in unknown["error"]
    assert len(watcher.on("device/gate/result")) == 3


BAD_COMMANDS = [  # device, topic, payload, and what the error must name
    ("gate", "set/mode", "sideways", "lock_until_reset"),
    ("gate", "set/mode", "", "mode"),
    ("gate", "set/mode", b"\xff\xfe\xfd", ""),
    ("gate", "set/mood", "manual", "mood"),
    ("gate", "set/cvbs_gain", "5", "cvbs_gain"),
    ("gate", "set", "manual", "JSON"),
    ("gate", "set", '{"mode": "manual"', "JSON"),
    ("gate", "set", '["mode", "manual"]', "JSON"),
    ("gate", "set", "{}", ""),
    ("gate", "set", {"mode": None}, "mode"),
    ("gate", "set", {"mode": ["manual"]}, "mode"),
    ("gate", "set", {"mode": "manual", "noise_filter": "loud"}, "noise_filter"),
    ("gate", "set", {"mode": "manual", "colour": "red"}, "colour"),
    ("gate", "do/explode", "", "explode"),
    ("gate", "do/soft_reset", "", "soft_reset"),
    ("gate", "do/reequalize", {"seconds": 1}, "seconds"),
    ("gate", "do/simulate", {"fault": "cut"}, "simulate"),
    ("lobby", "set/cvbs_gain", "128", "127"),
    ("lobby", "set/cvbs_gain", "-1", "cvbs_gain"),
    ("lobby", "set/cvbs_gain", "loud", "cvbs_gain"),
    ("lobby", "set/cvbs_gain", "NaN", "cvbs_gain"),
    ("lobby", "set", {"cvbs_gain": True}, "cvbs_gain"),
    ("lobby", "set", {"cvbs_gain": 5, "mode": "manual"}, "mode"),
    ("lobby", "do/reequalize", "", "reequalize"),
]


def test_a_bad_command_gets_an_error_and_writes_nothing(rack, start, watcher, subtests):
    gate, lobby = rack.equalizer("gate"), rack.modem("lobby", **QUIET_MODEM)
    start()
    for device, path, payload, named in BAD_COMMANDS:
        with subtests.test(f"{device}/{path} {payload!r}"):
            result = watcher.command(device, path, payload)
            assert result["status"] == "error", result
            assert result["error"]
            assert named in result["error"]
    wait_polls(gate, 70)  # nor later, when the settings are next checked
    assert gate.written == lobby.written == []
    assert watcher.story("gate") == watcher.story("lobby") == ["lock"]
    assert watcher.set("gate", mode="manual") == {"mode": "manual"}


def test_a_command_to_a_dead_chip_fails_and_is_not_run_when_it_returns(rack, start, watcher):
    gate = rack.equalizer("gate")
    start()
    gate.powered = 0
    assert watcher.command("gate", "set/mode", "manual")["status"] == "error"
    watcher.next_event("gate", "error", reason="unreachable")

    gate.power_cycle()
    watcher.wait_state("gate", link="locked", settings={"mode": "continuous"})
    wait_polls(gate, 70)
    assert gate.written == []


def test_a_command_is_not_held_up_by_another_bus(rack, start, watcher):
    gate, lobby = rack.equalizer("gate"), rack.modem("lobby")
    start()
    rack.rig.spi[0].stalled = 1
    watcher.publish("device/gate/set/mode", "manual")
    watcher.set("lobby", cvbs_gain=7)
    assert (lobby.reg[0x19], gate.written) == (7, [])
    rack.rig.spi[0].stalled = 0
    wait_for(lambda: watcher.on("device/gate/result"), "a result for the stalled command")
