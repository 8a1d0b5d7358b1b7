"""The limits on commands. Those on the config are in tests/config."""

import re
import time

import pytest

from headend.core.commands import RateLimit
from headend.support import limits
from headend.support.errors import Refused
from tests.support import ROOT

DOCUMENTED = {
    "Size of the config": limits.CONFIG_BYTES,
    "Nesting of the config": limits.CONFIG_NESTING,
    "Tables and lists in the config": limits.CONFIG_TABLES,
    "Entries in one table or list": limits.CONFIG_ENTRIES,
    "Length of a key": limits.CONFIG_KEY_CHARACTERS,
    "Size of `[defaults]`, times the number of devices": limits.CONFIG_DEFAULTS_BYTES,
    "Devices": limits.DEVICES,
    "Buses": limits.BUSES,
    "Size of a command": limits.PAYLOAD_BYTES,
    "Nesting of a command": limits.PAYLOAD_NESTING,
    "Commands for the site": limits.COMMANDS_PER_SECOND,
    "Commands in one burst": limits.COMMAND_BURST,
    "Commands waiting for one device": limits.QUEUED_COMMANDS,
    "A command's wait for its device": limits.COMMAND_SECONDS,
}


def test_the_docs_state_the_limits():
    rows = re.findall(r"^\| (.+) \| ([\d,]+)", (ROOT / "docs/set-up/security.md").read_text(), re.MULTILINE)
    assert {name: int(value.replace(",", "")) for name, value in rows} == DOCUMENTED


def test_a_payload_is_taken_up_to_its_limits(daemon, simulated, start, watcher):
    def nested(levels):
        return '{"mode": ' + "[" * (levels - 1) + "]" * (levels - 1) + "}"

    daemon.config |= simulated
    start()
    largest = '{"noise_filter": "max"}'.ljust(limits.PAYLOAD_BYTES)
    assert watcher.command("gate", "set", largest)["status"] == "ok"
    for payload, said in (
        (largest + " ", "limit of 8192 bytes"),
        (largest * 100, "limit of 8192 bytes"),
        (nested(limits.PAYLOAD_NESTING), "mode must be one of"),
        (nested(limits.PAYLOAD_NESTING + 1), "limit of 8 levels"),
        (nested(4000), "limit of 8 levels"),
    ):
        assert said in watcher.command("gate", "set", payload)["error"]


def test_the_rate_allows_one_burst_and_then_refills():
    rate, now = RateLimit(), time.monotonic()
    for later, allowed in ((0, limits.COMMAND_BURST), (1.001, limits.COMMANDS_PER_SECOND), (1e6, limits.COMMAND_BURST)):
        for _ in range(allowed):
            rate.take(now + later)
        with pytest.raises(Refused, match="200 a second"):
            rate.take(now + later)


@pytest.mark.mosquitto
def test_a_flood_is_refused_in_full_and_does_not_hold_back_a_loss(rack, daemon, start, watcher):
    gate = rack.equalizer("gate", loss_after=0.05)
    start()
    count, results = 6000, "device/gate/result"
    with daemon.frozen():  # so that the whole flood is ahead of the cut
        for number in range(count):
            watcher.publish("device/gate/do/registers", {"transaction": number}, qos=0)
        watcher.publish("marker").wait_for_publish(20)
    watcher.take(results)
    gate.reg[0x01] = 0
    loss = watcher.wait_event("gate", "loss")
    watcher.wait_for(lambda: len(watcher.on(results)) >= count, "every result", timeout=60)

    [arrival] = [each for each in watcher.on("device/gate/event") if each.value == loss]
    after = [each for each in watcher.messages[watcher.messages.index(arrival) :] if each.topic == results]
    assert len(after) > count / 2
    answers = [each.value for each in watcher.on(results)]
    assert sorted(each["transaction"] for each in answers) == list(range(count))
    assert any("limit is 64 waiting" in each.get("error", "") for each in answers)
    assert watcher.do("gate", "registers")
