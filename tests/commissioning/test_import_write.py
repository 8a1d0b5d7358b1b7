"""`headend import --write`, as a schedule changes over the years."""

import codecs
import os
import tomllib

import pytest

from headend.config import load_config
from tests.commissioning.importing import importer, refusal, saved, sheet_of

TOP = 'site = "depot"\nbuses.r = { type = "spi", backend = "sim" }\ndefaults = { model = "ISL59605", bus = "r" }\n'


class Site:
    def __init__(self, folder):
        self.path, self._run = folder / "site.toml", importer(folder)
        self.path.write_text(TOP)

    def has(self, text):
        self.path.write_text(TOP + text)

    @property
    def devices(self):
        return tomllib.loads(self.path.read_text("utf-8-sig"))["devices"]

    def write(self, sheet, *options):
        """What it said. The same sheet again must change nothing."""
        result = self._run(sheet, "--config", self.path, "--write", *options)
        assert result.exit_code == 0, (result.stderr, result.exception)
        load_config(self.path)
        before = self.path.read_bytes(), self.path.stat().st_ino
        assert self._run(sheet, "--config", self.path, "--write", *options).exit_code == 0
        assert (self.path.read_bytes(), self.path.stat().st_ino) == before
        return result.stdout

    def refuses(self, sheet, *options):
        before = self.path.read_bytes()
        said = refusal(self._run(sheet, "--config", self.path, "--write", *options))
        assert self.path.read_bytes() == before
        return said


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


def test_only_what_the_sheet_changes_is_changed(site):
    site.has("""
# The gate
[devices.gate]  # by the road
select = "GPIO1"
cable = { type = "Cat 5e", length = "100m" }  # measured
in_service = "Mon-Fri"
labels = { Power = "PSU-1", keyholder = "Sam", rack = "A", note = "old" }

# The yard
[devices.yard]
select = 2

# Our broker
[mqtt]
host = "broker.example"
""")
    sheet = 'ID,Name,Select,Cable,Length (m),Power,Rack,Note\ngate,Gate,1,cat5e,120,PSU-2,,-\ndock,"A ""B""",3\n'
    before = site.path.read_text()
    assert "Change gate: cable.length" in site.write(sheet, "--prune", "--dry-run")
    assert site.path.read_text() == before
    assert site.write(sheet).splitlines()[:-1] == [
        'Change gate: cable.length = "120 m" (it was "100m")',
        'Change gate: labels.Power = "PSU-2" (it was "PSU-1")',
        'Change gate: labels.note = "old" is removed',
        'Change gate: name = "Gate"',
        r'Add dock: name = "A \"B\"", select = 3',
        "Keep yard: it is not in the sheet, and --prune would remove it.",
        'Keep the labels.rack of gate, as its cell is empty. A "-" there would remove it.',
    ]
    assert "Remove yard" in site.write(sheet, "--prune")
    assert site.path.read_text().replace("  }", " }") == (
        TOP
        + r"""
# The gate
[devices.gate]  # by the road
select = "GPIO1"
cable = { type = "Cat 5e", length = "120 m" }  # measured
in_service = "Mon-Fri"
labels = { Power = "PSU-2", keyholder = "Sam", rack = "A" }
name = "Gate"

# The yard

[devices.dock]
name = "A \"B\""
select = 3

# Our broker
[mqtt]
host = "broker.example"
"""
    )


LAYOUTS = [
    'devices.a.select = 1 # one\ndevices.b.select = 2\ndevices.a.labels.x = "1"\ndevices.a.cable.type = "cat6"',
    'devices = { a = { select = 1, labels = { x = "1" }, cable.type = "cat6" }, b = { select = 2 } } # one',
    '[devices]\nb = { select = 2 }\na = { select = 1, labels.x = "1", cable = { type = "cat6" } } # one\n[journal]',
    '[devices]\na.select = 1 # one\na.labels.x = "1"\nb.select = 2\na.cable.type = "cat6"',
    '[devices.a.cable]\ntype = "cat6"\n[devices.b]\nselect = 2\n[journal]\n  [ devices . "a" ]\n  select = 1 # one\n'
    '[devices.b.labels]\nnote = """\n[devices.a]\n# text"""\n[devices.a.labels]\nx = "1"',
]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_however_the_config_is_written(site, layout):
    site.has(layout)
    site.write("ID,Name,Select,Length (m),X,Étage\na,Spare,5,10,-,2\nc,,2,,3\nd,,6\n", "--prune")
    cable = {"type": "cat6", "length": "10 m"}
    assert site.devices == {
        "a": {"name": "Spare", "select": 5, "in_service": False, "cable": cable, "labels": {"étage": "2"}},
        "c": {"select": 2, "labels": {"x": "3"}},
        "d": {"select": 6},
    }
    assert "# one" in site.path.read_text()
    site.write("ID,Name,Select,Cable,Length (m),Étage\na,Door,5,-,-,-\n", "--prune")
    assert site.devices == {"a": {"name": "Door", "select": 5}}
    site.write("ID,Select\nz,5\n", "--prune")
    assert site.devices == {"z": {"select": 5}}


def test_the_file_keeps_its_owner_mode_link_and_line_endings(site, tmp_path):
    (real := tmp_path / "real.toml").write_bytes(codecs.BOM_UTF8 + TOP.strip().replace("\n", "\r\n").encode())
    real.chmod(0o640)
    if os.geteuid() == 0:
        os.chown(real, 12, 34)
    site.path.unlink()
    site.path.symlink_to(real.name)
    before = real.stat()
    site.write("ID,Select\na,1")
    after = real.stat()
    assert (after.st_mode, after.st_uid, after.st_gid) == (before.st_mode, before.st_uid, before.st_gid)
    assert after.st_ino != before.st_ino
    assert real.read_bytes() == codecs.BOM_UTF8 + f"{TOP}\n[devices.a]\nselect = 1\n".replace("\n", "\r\n").encode()
    assert site.path.is_symlink()
    assert sorted(each.name for each in tmp_path.iterdir()) == ["real.toml", "schedule.txt", "site.toml"]


def test_a_camera_keeps_its_id_when_it_is_renamed_or_moved(site):
    def names():
        return {name: (each["name"], each["select"]) for name, each in site.devices.items()}

    site.write("Name,Select\nGate,1\nYard,2\nDock,3")
    site.write("Name,Select\nNorth gate,1\nYard,3\nDock,2", "--prune")
    assert names() == {"gate": ("North gate", 1), "yard": ("Yard", 3), "dock": ("Dock", 2)}
    site.write("Name,Select\nGate,4\nNorth gate,5", "--prune")
    assert names() == {"gate": ("North gate", 5), "gate-device-4": ("Gate", 4)}


def test_another_id_on_the_same_chip_is_a_question(site):
    site.write("ID,Select\na,1")
    assert 'row 2, column B "Select": is the chip of a, which is not in the sheet' in site.refuses("ID,Select\nb,1")


def test_a_spare_goes_back_into_service_with_its_hours(site):
    site.has('[devices.a]\nselect = 1\nin_service = "Mon-Fri"\n[devices.b]\nselect = 2\nin_service = false\n')
    said = site.write("ID,Select,Notes\na,1,spare\nb,2,\nc,3,Spare\nspare,4,")
    assert "Take a out of service" in said
    assert "Keep b out of service" in said
    assert [each["in_service"] for each in site.devices.values()] == [False] * 4
    assert "Put c back in service" in site.write("ID,Select,Notes\na,1,\nb,2,\nc,3,\nd,4,")
    found = load_config(site.path).devices
    assert {name: each.model_dump()["in_service"] for name, each in found.items()} == (
        {"a": "Mon-Fri", "b": False, "c": True, "d": True}
    )
    assert "spare" not in site.path.read_text().casefold()


def test_spares_in_a_sheet_with_no_ids(site):
    site.has('[devices.x]\nselect = 4\nname = "Spare"\nin_service = false\n')
    site.write("Name,Select\nGate,1\nSpare,2\nSpare,3\nSpare,4")
    site.write("Name,Select\nSpare,1\nYard,2\nSpare,3\nDock,4", "--prune")
    assert {name: (each["name"], each.get("in_service")) for name, each in site.devices.items()} == {
        "x": ("Dock", None),
        "gate": ("Spare", False),
        "spare-device-2": ("Yard", None),
        "spare-device-3": ("Spare", False),
    }


@pytest.mark.parametrize("header", ["ID", "Name"])
def test_prune_keeps_the_device_of_a_hidden_row_and_a_stand_alone_board(site, header):
    site.has('[buses.g]\ntype = "gpio"\nbackend = "sim"\n[devices.board]\nbus = "g"\npins.locked = 5\n')
    site.write(f"{header},Select\na,1\nb,2\nc,3\nd,4")
    sheet = sheet_of([[header, "Select"], ["a", 1], ["b", "?"], ["renamed", 3]])
    sheet.row_dimensions[3].hidden = sheet.row_dimensions[4].hidden = True
    assert "Keep b: its row, 3, was left out." in site.write(saved(sheet), "--prune")
    assert list(site.devices) == ["board", "a", "b", "c"]


def test_a_prune_that_would_break_the_config_is_refused(site):
    site.has(
        'devices = { a.select = 1, b.select = 2 }\nonvif.tokens.b = "2"\n'
        'outputs.hook = { type = "webhook", url = "https://vms.example", devices = ["b"] }\n'
    )
    said = site.refuses("ID,Select\na,1", "--prune")
    assert "onvif.tokens.b: names b, which would be removed" in said
    assert "outputs.hook.devices: names b, which would be removed" in said


def test_nothing_is_written_from_a_bad_or_an_empty_sheet(site):
    site.write("ID,Select\na,1")
    assert "row 3" in site.refuses("ID,Select\nb,2\nc,2", "--prune")
    assert "There are 0 rows" in site.refuses("ID,Select\n", "--prune")
