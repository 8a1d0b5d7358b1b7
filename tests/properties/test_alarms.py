"""The alarm engine, under any order of faults, repairs, maintenance and restarts."""

import json
import math
import sqlite3

from hypothesis import given
from hypothesis import strategies as st

from headend.alarms import wording
from headend.alarms.engine import FAULT, Began, ClosedIncident, Ended, Engine, OpenIncident
from headend.alarms.groups import Groups
from headend.chips.device import DeviceConfig
from headend.config.incidents import IncidentsConfig
from headend.journal import formats
from headend.journal.changes import write_batch
from headend.journal.instants import Instant
from headend.journal.problems import Acknowledgement, Maintenance, ProblemStores, Trouble
from headend.journal.records import Records

DEVICES = {
    f"cam{n}": DeviceConfig(id=f"cam{n}", name="-", model="-", bus=f"rack{n // 4}", labels={"power": f"P{n % 2}"})
    for n in range(8)
}
TROUBLES = {kind: Trouble(kind, kind, kind) for kind in ("loss", "no_answer", "flapping")}


class Bench:
    """Calls the engine only at its own deadlines, and keeps what a person who reads every message believes."""

    def __init__(self, group_by=("bus", "power")):
        self.groups, self.config = Groups(DEVICES, group_by), IncidentsConfig()
        self.now, self.told, self.wrong = 0.0, [], {}
        self.alone, self.incidents, self.left_down = {}, set(), set()
        self.db = sqlite3.connect(":memory:")
        formats.upgrade(self.db)
        self.records = Records()
        self.restart()

    @property
    def instant(self):
        return Instant("", self.now, self.now, None)

    def restart(self):
        write_batch(self.db, self.records.changes.take())
        self.records = Records()
        self.stores = ProblemStores(self.records)
        self.records.load(self.db)
        self.engine = Engine(self.stores, self.groups, self.config, self.now)
        self.engine.unsure.clear()

    def set(self, devices, kind):
        for device in devices:
            self.wrong[device] = kind
            self.engine.observe(device, FAULT, TROUBLES.get(kind), json.dumps(kind), self.instant)

    def maintain(self, devices, seconds):
        for device in devices:
            self.engine.begin_maintenance(device, Maintenance(self.instant, seconds, "kim", None))

    def wait(self, seconds):
        end = self.now + seconds
        while self.engine.deadline <= end:
            self.now = max(self.now, self.engine.deadline)
            for outcome in self.engine.advance(self.instant):
                self._read(outcome)
            assert self.engine.deadline > self.now, "the daemon would spin"
        self.now = end

    def _read(self, outcome):
        match outcome:
            case Began(_, problem):
                assert self.alone.get(problem.device) != problem.trouble.kind, "told twice"
                assert problem.ended or problem.device not in self.stores.maintenance
                self.alone[problem.device] = problem.trouble.kind
                self.told.append(f"{problem.device} {problem.trouble.kind}")
            case Ended(_, problem):
                assert not self.wrong[problem.device], "a false all-clear"
                assert self.alone.pop(problem.device, None) or problem.device in self.left_down, "never told"
                self.left_down.discard(problem.device)
                self.told.append(f"{problem.device} over")
            case OpenIncident(subject):
                assert subject not in self.incidents and len(outcome.faults) >= 3
                self.incidents.add(subject)
                self.told.append(wording.incident(outcome))
            case ClosedIncident(subject, _, still_down):
                assert sum(self.alone.get(device) != self.wrong[device] for device in still_down) <= 2
                self.left_down.update(still_down)
                self.incidents.remove(subject)
                self.told.append(f"{subject} over")


some = st.lists(st.sampled_from(list(DEVICES)), min_size=1, max_size=6, unique=True)
steps = st.lists(
    st.one_of(
        st.tuples(st.just("set"), some, st.sampled_from([None, None, "loss", "no_answer"])),
        st.tuples(st.just("wait"), st.sampled_from([0.1, 0.9, 1.5, 2.5, 10])),
        st.tuples(st.just("maintain"), some, st.sampled_from([1, 5, 30])),
        st.tuples(st.just("restart")),
    ),
    max_size=30,
)


@given(steps)
def test_all_that_stays_wrong_is_told_once_and_every_start_gets_its_end(steps):
    bench = Bench()
    for name, *arguments in steps:
        getattr(bench, name)(*arguments)
    bench.wait(60)
    in_incidents = {device for incident in bench.engine.incidents() for device in incident.faults}
    assert {each.subject for each in bench.engine.incidents()} == bench.incidents
    for device, kind in bench.wrong.items():
        assert not kind or device in in_incidents or bench.alone[device] == kind

    told = list(bench.told)
    bench.restart()
    bench.wait(60)
    assert bench.told == told

    bench.set(DEVICES, None)
    bench.wait(60)
    assert (bench.alone, bench.incidents | bench.left_down, dict(bench.stores.problems)) == ({}, set(), {})
    assert bench.engine.deadline == math.inf


@given(st.permutations(range(4)), st.lists(st.floats(0, 0.33), min_size=4, max_size=4), st.integers(0, 4))
def test_chips_that_die_within_a_second_are_one_incident_even_across_a_kill(order, gaps, killed_after):
    bench = Bench()
    for count, (number, gap) in enumerate(zip(order, gaps, strict=True)):
        if count == killed_after:
            bench.restart()
        bench.set([f"cam{2 * number}"], "no_answer")
        bench.wait(gap)
    bench.wait(10)
    assert bench.told == ["4 of 4 devices with power P0 do not answer"]


@given(st.lists(st.floats(0.01, 1.9), min_size=1, max_size=20))
def test_a_link_that_keeps_coming_back_is_one_message(spells):
    bench = Bench()
    for seconds in spells:
        for kind in ("loss", None):
            bench.set(["cam0"], kind)
            bench.wait(seconds)
    bench.wait(10)
    assert bench.told == ["cam0 loss", "cam0 over"]


def test_a_cable_that_was_cut_before_counts_among_the_dead_and_is_not_told_again():
    bench = Bench(["bus"])
    for devices, kind in ((["cam0"], "loss"), (list(DEVICES)[:4], "no_answer")):
        bench.set(devices, kind)
        bench.wait(10)
    bench.set(["cam1", "cam2", "cam3"], None)
    bench.set(["cam0"], "loss")
    bench.wait(10)
    assert bench.told == ["cam0 loss", "4 of 4 devices on bus rack0 do not answer", "bus=rack0 over"]


def with_three_old_cuts():
    bench = Bench(["bus"])
    for device in ("cam0", "cam1", "cam2"):
        bench.set([device], "loss")
        bench.wait(1000)
    return bench


def test_old_cuts_neither_date_an_incident_back_nor_keep_it_open():
    bench = with_three_old_cuts()
    bench.set(list(DEVICES)[:4], "no_answer")
    bench.wait(10)
    assert [each.since.monotonic for each in bench.engine.incidents()] == [3000]
    bench.set(["cam0", "cam1", "cam2"], "loss")
    bench.set(["cam3"], None)
    bench.wait(10)
    assert bench.told[3:] == ["4 of 4 devices on bus rack0 do not answer", "bus=rack0 over"]


def test_old_cuts_are_no_incident_after_their_chips_were_briefly_silent():
    bench = with_three_old_cuts()
    for kind, seconds in (("no_answer", 1), ("loss", 10)):
        bench.set(["cam0", "cam1", "cam2"], kind)
        bench.wait(seconds)
    assert bench.told[3:] == []


def test_the_last_device_of_an_incident_is_told_to_have_recovered_under_maintenance():
    bench = Bench(["bus"])
    bench.set(list(DEVICES)[:4], "no_answer")
    bench.wait(10)
    bench.maintain(DEVICES, 100)
    for devices in (["cam0", "cam1", "cam2"], ["cam3"]):
        bench.set(devices, None)
        bench.wait(10)
    assert bench.told[1:] == ["bus=rack0 over", "cam3 over"]


def test_a_short_cut_just_after_maintenance_is_told():
    bench = Bench()
    bench.maintain(["cam0"], 5)
    for kind, seconds in ((None, 4), ("loss", 0.5), (None, 1), ("loss", 0.2), (None, 10)):
        bench.set(["cam0"], kind)
        bench.wait(seconds)
    assert bench.told == ["cam0 loss", "cam0 over"]


def test_the_group_that_explains_most_wins_and_of_two_the_smaller():
    devices = {name: each.model_copy(update={"bus": "rack"}) for name, each in DEVICES.items()}
    groups = Groups(devices, ["bus", "power"])
    assert groups.best(["cam0", "cam2", "cam4"])[0] == "power=P0"
    assert groups.best(["cam0", "cam2", "cam4", "cam5"])[0] == "bus=rack"


def test_an_acknowledgement_ends_with_its_fault():
    kim = Acknowledgement("kim", "", None)
    for next_kinds, expected in ((["flapping"], kim), (["no_answer"], None), ([None, "loss"], None)):
        bench = Bench()
        assert not bench.engine.acknowledge("cam0", kim)
        bench.set(["cam0"], "loss")
        bench.wait(5)
        assert bench.engine.acknowledge("cam0", kim) and not list(bench.engine.unattended())
        for kind in next_kinds:
            bench.set(["cam0"], kind)
        assert bench.engine.acknowledgement("cam0") == expected
