"""Tables as an .xlsx file, with real dates and numbers. Text is never a formula."""

import io
import re
from collections.abc import Iterable, Sequence
from datetime import datetime, tzinfo
from typing import Any, BinaryIO, NamedTuple

from headend.support.errors import HeadendError
from headend.support.wording import how_to_install

MOST_ROWS = 1_048_575  # below the headings
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_WIDTHS = {"name": 30, "message": 70, "error": 70, "id": 38} | dict.fromkeys(("time", "since", "until"), 20)
_WIDTHS |= dict.fromkeys(("site", "device", "reason"), 16)


class Sheet(NamedTuple):
    title: str
    headings: Sequence[str]
    rows: Iterable[Sequence[object]]
    """A spreadsheet knows no time zones, so a time is written as local time."""


def write_workbook(file: BinaryIO, *sheets: Sheet, zone: tzinfo | None = None) -> None:
    try:
        from openpyxl import Workbook
    except ImportError:
        raise HeadendError(f"An .xlsx file needs openpyxl. {how_to_install('spreadsheets')}") from None

    workbook = Workbook(write_only=True)
    for sheet in sheets:
        _fill(workbook.create_sheet(sheet.title), sheet, zone)
    workbook.save(packed := io.BytesIO())  # a full disk would leave openpyxl with files that it cannot close
    file.write(packed.getbuffer())


def _fill(worksheet: Any, sheet: Sheet, zone: tzinfo | None) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell(heading: str, value: object) -> Any:
        if isinstance(value, str):
            made = WriteOnlyCell(worksheet, _NOT_IN_XML.sub(" ", value))
            made.data_type = "s"
            if value.lstrip().startswith((*"=+-@",)):
                made.quotePrefix = True  # so that it is still text once somebody has edited it
        elif isinstance(value, datetime):
            made = WriteOnlyCell(worksheet, value.astimezone(zone).replace(tzinfo=None))
            made.number_format = "yyyy-mm-dd hh:mm:ss"
        elif isinstance(value, float) and heading.endswith(("availability", "target")):
            made = WriteOnlyCell(worksheet, value)
            made.number_format = "0.000000%"  # with fewer places, a link that was down could be rounded to 100%
        else:
            return value
        return made

    headings = [cell("", heading) for heading in sheet.headings]
    for number, (heading, made) in enumerate(zip(sheet.headings, headings, strict=True), 1):
        worksheet.column_dimensions[get_column_letter(number)].width = _WIDTHS.get(heading, max(12, len(heading) + 5))
        made.font = Font(name="Calibri", size=11, bold=True)
    worksheet.freeze_panes, count = "A2", 0
    worksheet.append(headings)
    for count, row in enumerate(sheet.rows, 1):
        if count > MOST_ROWS:
            worksheet.close()
            raise HeadendError(f"A worksheet holds {MOST_ROWS:,} rows. Ask for fewer, or use --format csv.")
        worksheet.append([cell(*each) for each in zip(sheet.headings, row, strict=True)])
    worksheet.auto_filter.ref = f"A1:{get_column_letter(len(headings))}{count + 1}"
