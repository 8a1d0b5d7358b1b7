"""`headend import`, on schedules as people save them."""

import io
import zipfile

import openpyxl
import pytest

from headend.config import load_config
from headend.support import limits
from headend.support.errors import HeadendError
from tests.commissioning.importing import as_csv, devices, importer
from tests.commissioning.workbooks import row, workbook

SITE = """site = "depot"
buses = { rack1 = { type = "spi", backend = "sim" }, modems = { type = "i2c", backend = "sim" } }
"""
ROWS = [
    ["CAMERA", "Name", "model", "Bus", "Select", "Address", "Cable type", "Length (m)", "Power supply"],
    ["gate", 'Entrée; "Süd", €', "isl59605", "rack1", "GPIO17", "-", "Cat5e UTP", "365,5", "PSU-3"],
    [],
    ["lobby", "=Lobby", "TW3811", "modems", "", "0x38", "RG-59/U", "1,200 ft", ""],
    ["Total", "", "", "", "", "", "", "731"],
]
DEVICES = {
    "gate": {
        "name": 'Entrée; "Süd", €',
        "model": "ISL59605",
        "bus": "rack1",
        "select": 17,
        "cable": {"type": "cat5e", "length": "365.5 m"},
        "labels": {"power_supply": "PSU-3"},
    },
    "lobby": {
        "name": "=Lobby",
        "model": "TW3811",
        "bus": "modems",
        "address": 0x1C,
        "cable": {"type": "rg59", "length": "1200 ft"},
    },
}


def as_xlsx(rows):
    book = openpyxl.Workbook()
    book.active.append(["Cover sheet"])
    sheet = book.create_sheet("Cameras")
    for cells in rows:
        sheet.append(cells)
    for cell in (cell for cells in sheet for cell in cells if cell.value == "=Lobby"):
        cell.data_type = "s"
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.fixture
def run(tmp_path):
    return importer(tmp_path)


@pytest.mark.parametrize("form", [(",", "utf-8-sig"), (";", "cp1252"), ("\t", "utf-16"), None])
def test_however_it_is_saved(run, tmp_path, form):
    rows = [["Depot, cable schedule"], [], *ROWS]
    result = run(as_csv(rows, *form) if form else as_xlsx(rows))
    assert devices(result) == DEVICES
    assert 'column H "Length (m)": cable.length, in m' in result.stderr
    (tmp_path / "site.toml").write_text(SITE + result.stdout, encoding="utf-8")
    assert load_config(tmp_path / "site.toml").devices["gate"].cable.feet == 1199


def test_every_bad_cell_is_named_and_nothing_is_printed(run):
    result = run(
        "ID,Model,Bus,Select,Address,Length\n"
        "a,ISL59605,rack1,1,,10 m\n"
        "a,ISL5905,rack1,2,,10\n"
        "\n"
        "b/c,ISL59605,rack1,1,0x1C,\n"
        "d,TW3811,rack1,,,\n"
        "e,ISL59605,,5,,365,5 m\n"
    )
    assert (result.exit_code, result.stdout) == (1, "")
    errors = [line.removeprefix("error: ") for line in result.stderr.splitlines() if line.startswith("error")]
    expected = [
        'row 3, column A "ID": gives the id a, as row 2 does',
        'row 3, column B "Model": must be one of',
        'row 3, column F "Length": 10 has no unit',
        'row 5, column A "ID": must be 1 to 64 letters',
        'row 5, column D "Select": line 1 is taken by row 2',
        'row 5, column E "Address": must be empty for this model',
        'row 6, column C "Bus": rack1 is of type spi',
        'row 6, column E "Address": is empty',
        'row 7, column C "Bus": is empty',
        'row 7, column F "Length": 365 has no unit',
        "row 7, column G: '5 m' has no header",
    ]
    assert [error[: len(start)] for error, start in zip(errors, expected, strict=True)] == expected


def test_an_id_is_made_from_a_name_in_any_language(run):
    names = ["North gate", "Entrée Süd", "Entree Sud", "Łódź Straße", "Камера 1", "北門"]
    rows = [["Name", "Model", "Bus", "Select"], *([name, "ISL59605", "Rack 1", at] for at, name in enumerate(names))]
    found = devices(run(as_csv(rows)))
    assert list(found) == ["north-gate", "entree-sud", "entree-sud-rack-1-2", "lodz-strasse", "rack-1-4", "rack-1-5"]
    assert [each["name"] for each in found.values()] == names

    cyrillic = as_csv([rows[0], rows[5]], encoding="cp1251")
    assert "or give --encoding" in str(run(cyrillic).exception)
    assert devices(run(cyrillic, "--encoding", "cp1251"))["rack-1-4"]["name"] == "Камера 1"


def test_a_config_gives_its_defaults_buses_and_devices(run, tmp_path):
    (config := tmp_path / "site.toml").write_text(
        SITE + 'defaults = { model = "ISL59605", bus = "rack1" }\ndevices.old = { select = 9 }'
    )
    assert "no column for: Model; Bus" in str(run("ID,Select\na,1").exception)
    assert devices(run("ID,Select\na,1", "--config", config)) == {"a": {"select": 1}}
    refused = run("ID,Bus,Select\na,rak1,1\nb,,9", "--config", config).stderr
    assert "row 2, column B \"Bus\": must be one of rack1, modems, not 'rak1'" in refused
    assert 'row 3, column C "Select": line 9 is taken by devices.old.select' in refused


def test_numbers_and_formulas_in_a_workbook(run):
    header = ["ID", "Model", "Bus", "Select", "Length (m)"]
    found = devices(run(as_xlsx([header, [7, "ISL59605", "rack1", 17.0, 120.254]])))
    assert (found["7"]["select"], found["7"]["cable"]) == (17, {"length": "120.25 m"})
    refused = run(as_xlsx([header, ["#REF!", "ISL59605", "rack1", 17, "=100+20"]])).stderr
    assert 'row 2, column A "ID": holds the error #REF!' in refused
    assert 'row 2, column E "Length (m)": is a formula with no saved result' in refused


CELLS = [
    ('<c t="s"><v>0</v></c>', "北門 gate"),
    ('<c t="inlineStr"><is><r><t>a</t></r><r><rPr><b/></rPr><t> &amp; b</t></r></is></c>', "a & b"),
    ('<c t="str"><f>A1</f><v>result</v></c>', "result"),
    ("<c><f>1+1</f><v>2</v></c>", "2"),
    ('<c t="b"><v>1</v></c>', "True"),
    ('<c t="d"><v>2026-12-01T08:30:00</v></c>', "2026-12-01 08:30:00"),
    ('<c s="1"><v>7</v></c>', "007"),
    ('<c s="2"><v>46357</v></c>', "2026-12-01"),
    ('<c s="3"><v>0.5</v></c>', "12:00:00"),
    ("<c><v>1.5E-2</v></c>", "0.015"),
]


def test_each_kind_of_cell_reads_as_it_is_shown(run):
    header = row("ID", "Model", "Bus", "Select", *(f"k{number}" for number in range(len(CELLS))))
    rows = header + row("a", "ISL59605", "rack1", "1", more="".join(cell for cell, _ in CELLS))
    parts = {
        "strings": '<si><r><t>北門</t></r><r><t> gate</t></r><rPh sb="0" eb="2"><t>キタモン</t></rPh></si>',
        "styles": '<numFmts><numFmt numFmtId="164" formatCode="000"/></numFmts><cellStyleXfs><xf/></cellStyleXfs>'
        '<cellXfs><xf/><xf numFmtId="164"/><xf numFmtId="14"/><xf numFmtId="20"/></cellXfs>',
    }
    assert list(devices(run(workbook(rows, **parts)))["a"]["labels"].values()) == [text for _, text in CELLS]
    from_a_mac = workbook(rows, book='<workbookPr date1904="1"/>', **parts)
    assert devices(run(from_a_mac))["a"]["labels"]["k7"] == "2030-12-02"


def test_a_hidden_sheet_is_passed_over_and_another_can_be_named(run):
    book = openpyxl.Workbook()
    for title in ("old", "north", "south"):
        book.create_sheet(title).append(["ID", "Model", "Bus", "Select"])
        book[title].append([title, "ISL59605", "rack1", 1])
    book["old"].sheet_state = "hidden"
    book.create_chartsheet("chart")
    book.save(file := io.BytesIO())
    assert "Choose one with --sheet: 'north', 'south'." in str(run(file.getvalue()).exception)
    assert list(devices(run(file.getvalue(), "--sheet", "South"))) == ["south"]
    assert "It has: Sheet, north, south." in str(run(file.getvalue(), "--sheet", "old").exception)


def zipped(size):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(size))
    return file.getvalue()


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: bytes(limits.SCHEDULE_BYTES + 1), "larger than the limit of 5 MB"),
        (lambda: zipped(limits.SCHEDULE_UNPACKED_BYTES + 1), "unpacks to more than the limit of 20 MB"),
        (lambda: zipped(1), "is no .xlsx workbook"),
        (lambda: 'ID,Model,Bus,Select\n"a,ISL59605,r,1\nb,ISL59605,r,2', "row 2: it is not valid CSV"),
        (lambda: "", "No row looks like a header"),
    ],
)
def test_a_file_that_cannot_be_read(run, make, said):
    result = run(make())
    assert isinstance(result.exception, HeadendError)
    assert said in str(result.exception)
