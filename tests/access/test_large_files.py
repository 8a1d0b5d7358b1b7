"""Small files that would grow huge as they are read, and large real ones, in 256 MB of address space."""

import subprocess
import tomllib
import zipfile

import pytest

from headend.support import limits
from tests.commissioning.workbooks import HEADER, row, workbook
from tests.support import headend

pytestmark = pytest.mark.deploy

SITE = 'site = "depot"\nstate_dir = "."\n'
BUSES = "".join(f'[buses.b{n}]\ntype = "spi"\nbackend = "sim"\n' for n in range(16))
GATE = row("gate", "ISL59605", "rack1", "1")
NUMBER = "<c><v>1</v></c>"
SHARED = '<c t="s"><v>0</v></c>'


def capped(*arguments):
    command = ["sh", "-c", 'ulimit -v 262144 && exec "$@"', "sh", *headend(*arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=100, check=False)


def many(pattern, count):
    return "".join(pattern.replace("@", str(n)) for n in range(count))


def full_site(defaults, own=""):
    devices = (f'[devices.c{n}]\nbus = "b{n % 16}"\nselect = {n // 16}\n{own}' for n in range(limits.DEVICES))
    return f'{BUSES}[defaults]\nmodel = "ISL59605"\n{defaults}\n{"".join(devices)}'


CONFIGS = {
    "dotted key": (lambda: "a" + ".a" * 20_000 + " = 1", "line 3 that is nested deeper than the limit of 16 levels"),
    "quoted key": (lambda: "a" + """ . "#" . '='""" * 20_000 + " = 1", "limit of 16 levels"),
    "key with no value": (lambda: "a" + ".a" * 900_000, "limit of 16 levels"),
    "key after strings": (lambda: 'x = ["""\n\\""""", \'\'\'"\'\'\'\'] # "\na' + ".a" * 20_000 + "=1", "at line 5"),
    "heading": (lambda: "[[a" + ".a" * 900_000 + "]]", "limit of 16 levels"),
    "inline key": (lambda: "x = { a" + ".a" * 900_000 + " = 1 }", "limit of 16 levels"),
    "many keys": (lambda: many("k@" + ".a" * 14 + "=1\n", 50_000), "limit of 100,000 tables"),
    "many headings": (lambda: many("[k@" + ".a" * 14 + "]\n", 50_000), "limit of 100,000 tables"),
    "inline tables": (lambda: many("k@={}\n", 180_000), "limit of 100,000 tables"),
    "nearly too many tables": (lambda: many("k@" + ".a" * 14 + "={}\n", 6600), "k0: is not a known key"),
    "plain keys": (lambda: many("k@=1\n", 200_000), "limit of 10,000 entries"),
    "list": (lambda: "[incidents]\ngroup_by = [" + "[]," * 600_000 + "]", "limit of 100,000 tables"),
    "long name": (lambda: f"[buses.{'b' * 10**6}]\n" + full_site(""), "limit of 1,000 characters"),
    "default labels": (lambda: full_site(many('labels.k@ = "a"\n', 9000)), "repeated for 4096 devices"),
    "default text": (lambda: full_site(f'gpio = " {"a" * 10**6}"'), "repeated for 4096 devices"),
    "default mistakes": (lambda: full_site(many("labels.k@ = []\n", 100)), "limit of 20,000 mistakes"),
}


@pytest.mark.parametrize("name", CONFIGS)
def test_a_config_is_refused(tmp_path, name):
    make, said = CONFIGS[name]
    (path := tmp_path / "site.toml").write_text(SITE + make())
    done = capped("check-config", path)
    assert (done.returncode, said in done.stderr) == (78, True), done.stderr[-1000:]


def test_history_does_not_multiply_the_defaults_either(tmp_path):
    (path := tmp_path / "site.toml").write_text(SITE + CONFIGS["default labels"][0]())
    assert "repeated for 4096 devices" in capped("history", "--config", path).stderr


def test_a_full_site_loads_whatever_its_texts_and_comments_hold(tmp_path):
    own = f'name = "{"a." * 20}[{{" # {"b." * 20}\ncable.type = "cat5e"\n' + many("labels.own@ = 'x.y'\n", 14)
    (path := tmp_path / "site.toml").write_text(SITE + full_site(many('labels.shared@ = "North wing"\n', 30), own))
    done = capped("check-config", path)
    assert done.returncode == 0, done.stderr[-1000:]


SHEETS = {
    "shared string": (
        lambda: workbook(HEADER + f"<row>{SHARED * 10}</row>" * 3000, strings=f"<si><t>{'a ' * 16_000}</t></si>"),
        "limit of 5,000,000 characters",
    ),
    "shared header": (
        lambda: workbook(f"<row>{SHARED * 16_000}</row>" * 3, strings=f"<si><t>{'a ' * 16_000}</t></si>"),
        "limit of 1,000 filled cells",
    ),
    "long shared string": (lambda: workbook(HEADER, strings=f"<si><t>{'ab ' * 6 * 10**6}</t></si>"), "has a cell with"),
    "inline string": (lambda: workbook(HEADER + row("ab " * 6 * 10**6)), "limit of 131,072 characters"),
    "far row": (lambda: workbook(HEADER + '<row r="2000000000"/>'), "limit of 2,000,000 cells"),
    "far column": (lambda: workbook(HEADER + '<row><c r="XFD1"><v>1</v></c></row>' * 9000), "limit of 2,000,000 cells"),
    "numbers": (lambda: workbook(HEADER + f"<row>{NUMBER * 100}</row>" * 12_000), "limit of 250,000 filled cells"),
    "styles": (lambda: workbook(HEADER, styles=f"<cellXfs>{'<xf/>' * 3_900_000}</cellXfs>"), "styles and other items"),
    "merged cell": (
        lambda: workbook(
            HEADER + row("ab " * 40_000) + row("", "x") * 4000,
            after='<mergeCells><mergeCell ref="A2:A9999"/></mergeCells>',
        ),
        "limit of 5,000,000 characters",
    ),
    "nesting": (lambda: workbook("<a>" * 6 * 10**6), "is damaged"),
    "attributes": (lambda: workbook("<row " + many('a@="" ', 1_500_000) + "/>"), "is damaged"),
    "names": (lambda: workbook(many("<a@/>", 1_500_000)), "is damaged"),
    "entities": (lambda: workbook(HEADER + GATE, prolog='<!DOCTYPE a [<!ENTITY b "c">]>'), "is damaged"),
    "bzip2": (lambda: workbook(HEADER + GATE, method=zipfile.ZIP_BZIP2), "is damaged"),
    "CSV of empty lines": (lambda: b"ID,Model,Bus,Select" + b"\n" * 4_900_000, "limit of 2,000,000 cells"),
    "CSV of short lines": (lambda: b"ID,Model,Bus,Select" + b"\nab" * 1_600_000, "limit of 250,000 filled cells"),
    "CSV of one line": (lambda: b"ID,Model,Bus,Select" + b",\x80" * 2_400_000, "limit of 250,000 filled cells"),
}


@pytest.mark.parametrize("name", SHEETS)
def test_a_schedule_is_refused(tmp_path, name):
    make, said = SHEETS[name]
    (path := tmp_path / "schedule").write_bytes(make())
    done = capped("import", path)
    assert (done.returncode, said in done.stderr, done.stdout) == (1, True, ""), done.stderr[-1000:]


def test_a_full_site_is_imported_from_a_workbook_with_years_of_formatting(tmp_path):
    cameras = "".join(row(f"c{n}", "ISL59605", f"b{n % 16}", str(n // 16)) for n in range(limits.DEVICES))
    saved = workbook(
        HEADER + cameras + '<row r="1048576"><c r="XFD1048576" s="1"/></row>',
        before='<dimension ref="A1:XFD1048576"/>',
        after="<mergeCells>" + '<mergeCell ref="F1:XFD1048576"/>' * 50_000 + "</mergeCells>",
        styles="<cellXfs>" + '<xf numFmtId="0"><alignment wrapText="1"/></xf>' * 65_000 + "</cellXfs>",
    )
    (path := tmp_path / "schedule.xlsx").write_bytes(saved)
    done = capped("import", path)
    assert done.returncode == 0, done.stderr[-1000:]
    assert len(tomllib.loads(done.stdout)["devices"]) == limits.DEVICES
