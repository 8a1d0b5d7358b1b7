import ast
from pkgutil import resolve_name

import pytest

from headend.buses.bus import load_backend
from headend.chips.cables import CABLE_TYPES
from headend.chips.registry import DRIVERS
from headend.sim.simulator import CHIPS
from headend.support.errors import Refused
from headend.support.fields import Table
from tests.support import ROOT


def test_every_driver_and_cable_type_can_be_simulated(bench):
    assert CHIPS.keys() == {(model, driver.bus_type) for model, drivers in DRIVERS.items() for driver in drivers}
    for cable in CABLE_TYPES:
        assert bench.port("equalizer", cable={"type": cable, "length": "1000 ft"}).read(1) == 0x2F


def test_a_chip_outlives_its_port_unless_the_model_changes(bench):
    bus_config, device = bench.configs("equalizer")
    bus = load_backend("sim")(bus_config)
    port = bus.attach(device)
    port.write(3, 0x11)
    port.simulate({"fault": "cut"})
    port.close()
    port = bus.attach(device)
    assert (port.read(3), port.read(1)) == (0x11, 0x00)
    port = bus.attach(bench.configs("equalizer", model="ISL59601")[1])
    assert (port.read(3), port.read(1)) == (0x20, 0x2F)


def test_a_chip_takes_on_the_cable_of_a_new_config(bench):
    chip = bench.chip("equalizer")
    assert bench.chip("equalizer", cable={"length": "2 miles"}) is chip
    assert chip.read(1) == 0x0D


def test_closing_a_port_lets_go_of_its_lines(bench):
    port = bench.port("standalone")
    port.write(7, 1)
    port.close()
    assert bench.port("standalone").read(7) == 0


@pytest.mark.parametrize("kind", ["equalizer", "standalone", "modem", "deskew"])
def test_restore_undoes_every_fault_even_on_a_dead_chip(bench, kind):
    port, chip = bench.port(kind), bench.simulator["gate"]
    healthy = chip.registers
    for fault in port.simulated_faults:
        chip.power_off()
        arguments = {"length": "9000 ft"} if fault == "length" else {}
        assert port.simulate({"fault": fault, **arguments})["fault"] == fault
    port.simulate({"fault": "restore"})
    bench.wait(0.31)
    assert chip.registers == healthy


@pytest.mark.parametrize(
    ("typed", "understood"),
    [
        ({"fault": " Power-Off\n", "Floats": "HIGH"}, {"fault": "power_off", "floats": "high"}),
        ({"fault": "noise"}, {"fault": "noise", "errors": 500}),
        ({"fault": "glitch", "seconds": "50 ms"}, {"fault": "glitch", "seconds": 0.05}),
        ({"fault": "length", "length": "300 m"}, {"fault": "length", "length": "984 ft"}),
        ({"fault": "Ethernet 10"}, {"fault": "ethernet_10"}),
    ],
)
def test_a_command_is_taken_as_typed(bench, typed, understood):
    assert bench.port("modem").simulate(typed) == understood


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ({}, "needs fault, which is one of cut, restore"),
        ({"fault": "swap_pair"}, "fault must be one of cut, restore"),
        ({"fault": ["cut"]}, "fault must be one of"),
        ({"fault": "cut", "Fault": "noise"}, "two spellings"),
        ({"fault": "cut", "seconds": 1}, "cut takes no arguments, not 'seconds'"),
        ({"fault": "power_off", "floats": "up"}, "floats must be one of low, high"),
        ({"fault": "noise", "errors": 2**24}, "errors must be from 0 to 16777215"),
        ({"fault": "glitch", "seconds": -1}, "seconds must be from"),
        ({"fault": "length"}, "needs the argument length"),
        ({"fault": "length", "length": 9000}, "with its unit"),
    ],
)
def test_a_bad_command_changes_nothing(bench, typed, message):
    port = bench.port("modem")
    with pytest.raises(Refused, match=message):
        port.simulate(typed)
    assert port.read(0x44) == 0x38


def test_a_deskew_chip_is_write_only_and_forgets_in_a_brown_out(bench):
    chip = bench.chip("deskew")
    chip.write(2, 25)
    assert (chip.registers, chip.written, chip.faults) == ({1: 0, 2: 25, 3: 0}, [(2, 25)], [])
    chip.power_cycle()
    assert chip.registers == {1: 0, 2: 0, 3: 0}
    chip.write(0, 0)
    chip.write(1, 32)
    chip.read(1)
    assert chip.faults == ["register that is not there, or read-only", "reserved bits", "read of a write-only chip"]


def test_the_record_of_writes_is_bounded(bench):
    chip = bench.chip("deskew")
    for step in range(1000):
        chip.write(1, step % 32)
    assert (len(chip.written), chip.written[-1]) == (256, (1, 999 % 32))


def test_it_takes_only_config_tables_from_the_drivers():
    """The lint knows modules, but a chip's config can share one with its codecs."""
    taken = [
        resolve_name(f"{node.module}:{each.name}")
        for path in (ROOT / "daemon/headend/sim").glob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("headend.chips")
        for each in node.names
        if each.name != "RELEASE"
    ]
    assert taken
    assert [each for each in taken if not (isinstance(each, type) and issubclass(each, Table))] == []
