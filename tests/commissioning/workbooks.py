"""Workbooks from raw XML, for what openpyxl does not write."""

import io
import zipfile

MAIN = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
PACKAGE = "http://schemas.openxmlformats.org/package/2006"
KINDS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"


def row(*texts, more=""):
    return "<row>" + "".join(f'<c t="inlineStr"><is><t>{text}</t></is></c>' for text in texts) + f"{more}</row>"


HEADER = row("ID", "Model", "Bus", "Select")


def workbook(rows, *, strings="", styles="", before="", after="", prolog="", book="", method=zipfile.ZIP_DEFLATED):
    def references(**targets):
        links = (f'<Relationship Id="{kind}" Type="{KINDS}/{kind}" Target="{to}"/>' for kind, to in targets.items())
        return f'<Relationships xmlns="{PACKAGE}/relationships">{"".join(links)}</Relationships>'

    parts = {
        "[Content_Types].xml": f'<Types xmlns="{PACKAGE}/content-types">'
        f'<Override PartName="/xl/workbook.xml" ContentType="{TYPE}.sheet.main+xml"/>'
        f'<Override PartName="/xl/sharedStrings.xml" ContentType="{TYPE}.sharedStrings+xml"/></Types>',
        "_rels/.rels": references(officeDocument="xl/workbook.xml"),
        "xl/_rels/workbook.xml.rels": references(worksheet="sheet.xml", sharedStrings="sharedStrings.xml"),
        "xl/workbook.xml": f'<workbook {MAIN} xmlns:r="{KINDS}">{book}'
        '<sheets><sheet name="Cameras" sheetId="1" r:id="worksheet"/></sheets></workbook>',
        "xl/sheet.xml": f"{prolog}<worksheet {MAIN}>{before}<sheetData>{rows}</sheetData>{after}</worksheet>",
        "xl/sharedStrings.xml": f"<sst {MAIN}>{strings}</sst>",
        "xl/styles.xml": f"<styleSheet {MAIN}>{styles}</styleSheet>",
    }
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return file.getvalue()
