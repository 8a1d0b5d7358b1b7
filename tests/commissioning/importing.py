"""Runs `headend import` within the test's process."""

import csv
import io
import tomllib

import openpyxl
import typer
from typer.testing import CliRunner

from headend.cli.schedule import import_schedule

_APP = typer.Typer()
_APP.command()(import_schedule)


def importer(folder):
    def run(saved, *options):
        (folder / "schedule.txt").write_bytes(saved if isinstance(saved, bytes) else saved.encode())
        return CliRunner().invoke(_APP, [str(folder / "schedule.txt"), *map(str, options)])

    return run


def devices(result):
    assert result.exit_code == 0, (result.stderr, result.exception)
    return tomllib.loads(result.stdout)["devices"]


def refusal(result):
    assert (result.exit_code != 0, result.stdout) == (True, "")
    return f"{result.stderr}{result.exception}"


def as_csv(rows, separator=",", encoding="utf-8"):
    csv.writer(text := io.StringIO(), delimiter=separator).writerows(rows)
    return text.getvalue().encode(encoding)


def sheet_of(rows, *merged):
    sheet = openpyxl.Workbook().active
    for cells in rows:
        sheet.append(cells)
    for cells in merged:
        sheet.merge_cells(cells)
    return sheet


def saved(sheet):
    sheet.parent.save(file := io.BytesIO())
    return file.getvalue()
