"""A schedule is read as the person who keeps it sees it, or is refused."""

import io
import zipfile

import pytest
from openpyxl.formatting.rule import FormulaRule
from openpyxl.styles import Font

from headend.commissioning.number_format import shown_number
from tests.commissioning.importing import as_csv, devices, importer, refusal, saved, sheet_of
from tests.commissioning.workbooks import KINDS, row, workbook

CHIP = ["Model", "Bus", "Select"]
HEADER = "ID,Name,Model,Bus,Select"
STRUCK = Font(strike=True)


def chip(select):
    return ["ISL59605", "spi0", select]


def column(header, *cells):
    return [["ID", *CHIP, header], *([f"cam-{n}", *chip(n), cell] for n, cell in enumerate(cells, 1))]


def labels(result, key):
    return [each.get("labels", {}).get(key) for each in devices(result).values()]


@pytest.fixture
def run(tmp_path):
    return importer(tmp_path)


def test_number_formats():
    expected = {
        (1, '"CAM-"000'): "CAM-001",
        (7, r"\C00"): "C07",
        (1.1, "0.00"): "1.10",
        (2.675, "0.00"): "2.68",
        (2.5, "0"): "3",
        (0.5, "#.##"): ".5",
        (1234567.8, "#,##0"): "1,234,568",
        (1500, '0.0,"km"'): "1.5km",
        (102, "00-00"): "01-02",
        (102, r"0\.00"): "1.02",
        (0.25, "0%"): "25%",
        (-1, '"Level "0;"Basement "0;"Ground"'): "Basement 1",
        (0, '"Level "0;"Basement "0;"Ground"'): "Ground",
        (-3, "0.0"): "-3.0",
        (5, '[<10]"A"0;[Red]"B"0'): "A5",
        (15, '[<10]"A"0;[Red]"B"0'): "B15",
        (12.5, 'General" m;"'): "12.5 m;",
        (12, "[$€-407]0"): "€12",
        (12, "@"): "12",
        (12, ";;;"): "",
        (1200, '0.00E+00" ft"'): "1200 ft",
        (1.5, '# ?/4" m"'): "1.5 m",
    }
    assert {case: shown_number(*case) for case in expected} == expected


def test_a_length_has_the_unit_that_its_cell_shows(run):
    cases = [
        (1200, '#,##0 "ft"', "1200 ft"),
        (1200, "#,##0", "1200 m"),
        (1200, r"0\ \f\t", "1200 ft"),
        (1200, r"0\'", "1200 ft"),
        (1.2, "0.000", "1.2 m"),
        (1.2, '0.000" km"', "1200 m"),
        (90, r"0\m", "90 m"),
        (90, 'General" feet"', "90 ft"),
        (90, '"ft "0', "90 ft"),
        ("90", '@" ft"', "90 ft"),
        (1200, '_(* #,##0_);_(* \\(#,##0\\);_(* "-"_);_(@_)', "1200 m"),
    ]
    sheet = sheet_of(column("Length (m)", *(value for value, _, _ in cases)))
    for number, (_, code, _) in enumerate(cases, 2):
        sheet.cell(number, 5).number_format = code
    assert [each["cable"]["length"] for each in devices(run(saved(sheet))).values()] == [each[2] for each in cases]
    sheet["E2"].number_format = '0" yd"'
    assert 'row 2, column E "Length (m)": must be a length with its unit' in refusal(run(saved(sheet)))


def test_an_id_is_what_its_cell_shows(run):
    sheet = sheet_of([["ID", *CHIP], [1, *chip(1)], [1.1, *chip(2)], [1.1, *chip(3)]])
    sheet["A2"].number_format, sheet["A3"].number_format = '"CAM-"000', "0.00"
    found = devices(run(saved(sheet)))
    assert {name: each.get("name") for name, each in found.items()} == {"CAM-001": None, "1-10": "1.10", "1-1": "1.1"}


def test_escapes_and_parts_that_are_struck_out(run):
    texts = [
        "<t>North_x000D_\ngate</t>",
        "<t>a_x005F_x000D_b _xD83D__xDE00_</t>",
        "<r><rPr><strike/></rPr><t>PSU-1 </t></r><r><rPr><b/></rPr><t>PSU-2</t></r>",
        # As Excel saves it: the first part has the cell's font.
        '<r><t>PSU-1 </t></r><r><rPr><strike val="0"/></rPr><t>PSU-3</t></r>',
    ]
    styles = '<fonts><font/><font><strike/></font></fonts><cellXfs><xf/><xf fontId="1"/></cellXfs>'
    for cell in ('<c t="s" s="{1}"><v>{0}</v></c>', '<c t="inlineStr" s="{1}"><is>{2}</is></c>'):
        rows = (row(f"c{n}", *chip(n), more=cell.format(n, n // 3, text)) for n, text in enumerate(texts))
        strings = "".join(f"<si>{text}</si>" for text in texts)
        book = workbook(row("ID", *CHIP, "Note") + "".join(rows), strings=strings, styles=styles)
        assert labels(run(book), "note") == ["North gate", "a_x000D_b 😀", "PSU-2", "PSU-3"]


def test_a_merged_cell_holds_for_all_its_rows(run):
    rows = column("Power", "PSU-1", None, None, None)
    rows.insert(2, ["First floor"])
    sheet = sheet_of(rows, "E2:E5", "A3:D3")
    sheet.row_dimensions[2].hidden = True
    assert labels(run(saved(sheet)), "power") == ["PSU-1", "PSU-1", None]
    two_rows_each = sheet_of([["ID", *CHIP], ["a", *chip(1)], [], ["b", *chip(2)]], *(f"{c}2:{c}3" for c in "ABCD"))
    assert list(devices(run(saved(two_rows_each)))) == ["a", "b"]


@pytest.mark.parametrize(
    ("upper", "lower", "merged"),
    [
        (["ID", *CHIP, "Cable", "", "Power"], ["", "", "", "", "Type", "Length (ft)"], ["A2:A3", "E2:F2"]),
        (["ID", *CHIP, "Cable", "Length", "Power"], ["", "", "(SPI)", "", "", "(ft)"], []),
        (["Camera", "Chip", "", "", "Cable", "", "Power"], ["ID", *CHIP, "Type", "Length (ft)"], ["B2:D2", "E2:F2"]),
        (["", "", "", "", "Cable"], ["ID", *CHIP, "Type", "Length (ft)"], ["E2:F2"]),
    ],
)
def test_a_header_of_two_rows(run, upper, lower, merged):
    has_power = "Power" in upper
    rows = [["Depot"], upper, lower, ["a", *chip(1), "Cat5e", 900, *["PSU-1"] * has_power], upper, lower]
    for file in (as_csv(rows), saved(sheet_of(rows, *merged))):
        found = devices(run(file))
        assert list(found) == ["a"]
        assert found["a"]["cable"] == {"type": "cat5e", "length": "900 ft"}
        assert found["a"].get("labels") == ({"power": "PSU-1"} if has_power else None)


def test_titles_notes_and_footers_are_no_cameras(run):
    result = run(
        f"Ref,J-12,Location,Depot\n{HEADER}\nGround floor\ncam-1,Door 1,ISL59605,spi0,1\nSubtotal,,,,1\n"
        ",Car park\nLevel 2, east wing\nid,name,model,bus,select\nSpare\ncam-2,Door 2,ISL59605,spi0,2\n"
        "Checked by:,J Smith,Date:,1 May,Signed\n\nKey,PTZ,pan and tilt,see drawing,A-101,,and more\n"
    )
    assert list(devices(result)) == ["cam-1", "cam-2"]
    assert "Row 3 is left out, as it is no camera: 'Ground floor'." in result.stderr


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("cam-2", 'row 3, column C "Model": is empty'),
        ("gate,Gate", 'row 3, column C "Model": is empty'),
        ("\nNorth gate,,ISL59605,spi0,TBC", 'row 4, column E "Select": must be'),
        ("cam-2,Door 2,ISL59605,spi0,2,1,200,", "row 3, column H: the row has 8 cells, and the header has 7"),
        ("cam-2,Door 2,ISL59605,spi0,2,1,200", 'row 3, column F "Length (ft)": may be 1,200, split over two cells'),
        ("ID,Name,Model,Bus,Select,Length (m)\ncam-2,,ISL59605,spi0,2,9", "row 3, column A: starts another table"),
        ("cam-2,Door 2,ISL59605,spi0,2,9,ditto", 'row 3, column G "Notes": is a ditto mark, but no value'),
        ('cam-2,,ISL59605,spi0,2,"\ncam-3,,ISL59605,spi0,3,"', "row 3: it is not valid CSV (a quotation mark"),
        ("cam-2,#REF!,ISL59605,spi0,2", 'row 3, column B "Name": holds the error #REF!'),
    ],
)
def test_a_row_that_can_be_read_two_ways_is_refused(run, rows, said):
    assert said in refusal(run(f"{HEADER},Length (ft),Notes\ncam-1,Door 1,ISL59605,spi0,1,300\n{rows}\n"))


def test_dittos_and_cells_that_say_nothing(run):
    cells = ["PSU-1", '"', "\u201d", "''", "Ditto", "〃", "n/a", '"', "-", "\u2014", "N.A.", '="007"']
    assert labels(run(as_csv(column("Power", *cells))), "power") == ["PSU-1"] * 6 + [None] * 5 + ["007"]


def test_spares(run):
    found = devices(
        run(
            f"{HEADER},Cable type\na,Spare parts store,ISL59605,r,1,\nb,,ISL59605,r,2,SPARE\n"
            "Spare,,ISL59605,r,3,\n,(spare),ISL59605,r,4,\nc,Spare,ISL59605,r,,\n"
        )
    )
    in_service = {name: each.get("in_service") for name, each in found.items()}
    assert in_service == {"a": None, "b": False, "spare-r-3": False, "spare-r-4": False}


def test_hidden_and_struck_out_rows_are_left_out_and_listed(run):
    sheet = sheet_of(column("Length (m)", 10, 20, 30, 40, 50))
    sheet.row_dimensions[3].hidden = True
    for cell in (*sheet[4], sheet["A5"]):
        cell.font = STRUCK
    sheet.conditional_formatting.add("A2:E9", FormulaRule(formula=["$E2>99"], font=STRUCK))
    result = run(saved(sheet))
    assert list(devices(result)) == ["cam-1", "cam-5"]
    assert "Row 3 is left out, as it is hidden or filtered out: 'cam-2'." in result.stderr
    assert "Row 5 is left out, as it is struck out: 'cam-4'." in result.stderr
    assert "warning: conditional formatting" in result.stderr
    sheet["E2"].font, sheet["E4"] = STRUCK, '"'
    for cell in sheet[4]:
        cell.font = Font()
    said = refusal(run(saved(sheet)))
    assert 'row 2, column E "Length (m)": is struck out, but its row is not' in said
    assert 'row 4, column E "Length (m)": is a ditto mark below a hidden row' in said


def test_a_hidden_column_gives_way(run):
    sheet = sheet_of([["ID", *CHIP, "Length (m)", "Cable length (m)"], ["a", *chip(1), 10, 20]])
    sheet.column_dimensions["E"].hidden = True
    assert devices(run(saved(sheet)))["a"]["cable"] == {"length": "20 m"}


def test_the_open_sheet_is_read_but_write_asks(run, tmp_path):
    book = sheet_of([["ID", *CHIP], ["tender", *chip(1)]]).parent
    built = book.create_sheet("As built")
    built.append(["ID", *CHIP])
    built.append(["built", *chip(1)])
    book.active = built
    assert list(devices(run(saved(built)))) == ["built"]
    asked = refusal(run(saved(built), "--write", "--config", tmp_path / "site.toml"))
    assert "Choose one with --sheet: 'Sheet', 'As built' (it was open)." in asked


def test_cables_as_they_are_sold(run):
    sold = {
        "Cat5e external": "cat5e",
        "RG59 Shotgun": "rg59",
        "RG59 + 2 core": "rg59",
        "RG-59 coax (CCS)": "rg59_ccs",
        "Cat5e CCA outdoor": "cat5e_cca",
        "Cat 6 U/UTP LSZH, Dca": "cat6",
        "External Cat6 FTP": "shielded",
        "Cat 6A solid copper": "cat6a",
    }
    assert [each["cable"]["type"] for each in devices(run(as_csv(column("Cable", *sold)))).values()] == [*sold.values()]
    assert "row 2" in refusal(run(as_csv(column("Cable", "Cat5e copper clad"))))


def test_ordinary_columns(run):
    for header in ("Tag", "Cable ID", "Camera ref"):
        rows = [[header, "Location", *CHIP, "Address", "Notes"], ["C1", "Door", *chip(1), "4 Mill Lane", "x" * 300]]
        result = run(as_csv(rows))
        assert devices(result)["C1"]["name"] == "Door"
        assert devices(result)["C1"]["labels"] == {"address": "4 Mill Lane", "notes": "x" * 197 + "..."}
        assert 'Row 2, column G "Notes" is cut to 200 characters.' in result.stderr
    found = devices(run(as_csv(column("Location", "Door"))))["cam-1"]
    assert (found["name"], found["labels"]) == ("Door", {"location": "Door"})
    assert labels(run(as_csv(column("Address", "10.0.0.7", "12"))), "address") == ["10.0.0.7", "12"]
    assert list(devices(run(as_csv([["Tag", "Name", *CHIP], ["outdoor", "Gate", *chip(1)]])))) == ["gate"]


def test_strict_xlsx_is_read_and_ods_is_explained(run):
    usual = zipfile.ZipFile(io.BytesIO(workbook(row("ID", *CHIP) + row("a", *chip(1)))))
    with zipfile.ZipFile(strict := io.BytesIO(), "w") as archive:
        for name in usual.namelist():
            text = usual.read(name).decode().replace(KINDS, "http://purl.oclc.org/ooxml/officeDocument/relationships")
            archive.writestr(name, text.replace("schemas.openxmlformats.org/spreadsheetml/2006", "purl.oclc.org/ooxml"))
    assert list(devices(run(strict.getvalue()))) == ["a"]
    with zipfile.ZipFile(ods := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
    assert "(.ods), which cannot be read. Open it, and save it as .xlsx" in refusal(run(ods.getvalue()))
