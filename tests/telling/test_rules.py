"""Plays random nights at a small site, and asks the judge about every output.

HEADEND_TEST_NIGHTS=2000 plays that many, other ones each time, and shrinks one that fails.
"""

import os
from pprint import pformat

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.internal.conjecture.providers import HypothesisProvider
from hypothesis.stateful import RuleBasedStateMachine, precondition, rule, run_state_machine_as_test

from tests.telling.recorded_site import HOURS, RecordedSite
from tests.telling.virtual_site import MIDNIGHT

NIGHTS = int(os.environ.get("HEADEND_TEST_NIGHTS", 0))
STEADY_AFTER = 120
INCIDENTS = {"group_by": ["bus", "power"], "steady_after": STEADY_AFTER}
BUSES = {"a": ("a1", "a2", "a3", "a4", "a5"), "b": ("b1", "b2", "b3")}
POWER = {"north": ("a1", "a2", "a3", "b1", "b2"), "south": ("a4", "a5", "b3")}
DEVICES = {
    device: {"bus": bus, "labels": {"power": power}}
    for bus, on_bus in BUSES.items()
    for power, on_power in POWER.items()
    for device in on_bus
    if device in on_power
}
DEVICES["a5"]["in_service"] = HOURS
DEVICES["spare"] = {**DEVICES["a1"], "in_service": False}
OUTPUTS = {
    "pager": {},
    "phone": {"type": "notify", "repeat": 100},
    "gate": {"devices": ["a1"], "repeat": 100},
    "chips": {"reasons": ["unreachable"]},
    "changing": {"type": "notify", "devices": ["a1", "b1"]},
    "by-day": {"type": "notify", "hours": HOURS, "select": "bus=a"},
    "manager": {"escalate_after": 100},
}
FILTERS = [{}, {"devices": ["a1"]}, {"devices": ["a1", "a3", "b1"]}, {"reasons": ["no_signal"]}]
FILTERS += [{"select": "power=north"}, {"severities": ["major"]}, {"severities": ["minor"]}]

# The first camera comes up most, so that it fails often enough to be intermittent.
cameras = st.sampled_from([("a1",), ("a1",), *((device,) for device in DEVICES)])
targets = cameras | st.sampled_from([("a1", "a2", "a3"), *BUSES.values(), *POWER.values(), tuple(DEVICES)])
changes = st.sampled_from(["cut", "mend", "kill_chip", "revive"])
pauses = st.sampled_from([10, 0, 1, 2.5, 70, 250])


class Night(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.site = RecordedSite(DEVICES, OUTPUTS, incidents=INCIDENTS, timezone="UTC").__enter__()
        self.site.back_up()

    @rule(change=changes, devices=targets, then=pauses)
    def change(self, change, devices, then):
        getattr(self.site, change)(*devices)
        self.site.wait(then)

    @rule(change=st.sampled_from(["cut", "kill_chip"]), devices=targets, then=pauses)
    def fail(self, change, devices, then):
        self.change(change, devices, then)

    @rule(devices=targets, then=pauses)
    def repair(self, devices, then):
        self.site.mend(*devices)
        self.change("revive", devices, then)

    @rule(is_chip=st.booleans(), devices=targets, times=st.integers(1, 6), down=pauses, up=pauses)
    def come_and_go(self, is_chip, devices, times, down, up):
        for _ in range(times):
            self.change("kill_chip" if is_chip else "cut", devices, down)
            self.change("revive" if is_chip else "mend", devices, up)

    @rule(seconds=st.sampled_from([10, 70, 250, 4000]))
    def wait(self, seconds):
        self.site.wait(seconds)

    @rule(devices=targets)
    def acknowledge(self, devices):
        self.site.acknowledge(*self._configured(devices))

    @rule(devices=targets, seconds=st.sampled_from([600, 30, 5]))
    def maintain(self, devices, seconds):
        self.site.maintain(*self._configured(devices), seconds=seconds)

    @precondition(lambda self: self.site.story.maintenance)
    @rule(devices=targets)
    def end_maintenance(self, devices):
        self.site.end_maintenance(*self._configured(devices))

    @rule(device=st.sampled_from(["a2", "a4", "b2"]), then=pauses)  # no filter names these
    def remove_or_add(self, device, then):
        if not self.site.devices.pop(device, None):
            self.site.devices[device] = DEVICES[device]
        self.site.reload()
        self.site.wait(then)

    @rule(output=st.sampled_from(list(OUTPUTS)))
    def rename(self, output):
        old = self._name(output)
        self.site.outputs[f"{output}-renamed" if old == output else output] = self.site.outputs.pop(old)
        self.site.reload()

    @rule(wanted=st.sampled_from(FILTERS))
    def change_filter(self, wanted):
        table = self.site.outputs[self._name("changing")]
        for key in ("devices", "reasons", "select", "severities"):
            table.pop(key, None)
        table.update(wanted)
        self.site.reload()

    @precondition(lambda self: "new" not in self.site.outputs)
    @rule()
    def add_output(self):
        self.site.outputs["new"] = {}
        self.site.reload()

    @rule(in_flight=st.booleans())
    def kill(self, in_flight):
        if in_flight:
            self.site.wait_for_message(10)
        self.site.kill()

    @rule(is_killed=st.booleans(), change=changes, devices=targets, away=pauses)
    def change_while_away(self, is_killed, change, devices, away):
        self.site.kill(restart=False) if is_killed else self.site.stop()
        self.change(change, devices, away)
        self.site.start()

    @rule()
    def back_up(self):
        self.site.back_up()

    @rule(journal_lost=st.booleans())
    def restore(self, journal_lost):
        self.site.restore(journal_lost=journal_lost)

    @rule(outputs=st.sampled_from([("pager",), ("phone",), tuple(OUTPUTS)]))
    def outage(self, outputs):
        self.site.outage(*map(self._name, outputs))

    @rule(then=pauses)
    def end_outages(self, then):
        self.site.end_outage(*self.site.outputs)
        self.site.wait(then)

    def teardown(self):
        """What is wrong gets the time to be told, and is then mended, so that every end is due too."""
        try:
            self.end_outages(250)
            self.repair(tuple(DEVICES), STEADY_AFTER + 250)
            found = self.site.violations()
        finally:
            self.site.__exit__()
        shown = {name: [(*each[:3], round(each.time - MIDNIGHT, 1)) for each in found[name]] for name in found}
        assert not found, pformat(shown, width=120)

    def _configured(self, devices):
        return [device for device in devices if device in self.site.devices]

    def _name(self, output):
        return output if output in self.site.outputs else f"{output}-renamed"


@pytest.mark.timeout(0 if NIGHTS else 300)
def test_the_five_rules_hold(monkeypatch):
    # Hypothesis also draws the constants of whatever has been imported, and then a seed does not fix the nights.
    monkeypatch.setattr(HypothesisProvider, "_maybe_draw_constant", lambda *_, **__: None)
    chosen = settings(
        max_examples=NIGHTS or 40,
        stateful_step_count=25,
        derandomize=not NIGHTS,
        phases=[Phase.generate, *[Phase.shrink] * bool(NIGHTS)],  # shrinking takes minutes
        database=None,
        deadline=None,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(Night, settings=chosen)
