"""`headend import`."""

from pathlib import Path
from typing import Annotated

import typer

from headend.cli.common import CONFIG_VARIABLE, warn
from headend.cli.output import tell
from headend.support import values
from headend.support.errors import ConfigError, HeadendError


def import_schedule(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV or .xlsx, of up to 5 MB (20 MB unpacked).")],
    config: Annotated[
        Path | None,
        typer.Option(
            "--config",
            "-c",
            metavar="FILE",
            envvar=CONFIG_VARIABLE,
            help="Check the rows against this config's buses, defaults and devices. It is not changed.",
        ),
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook to read.")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="A CSV file's encoding, such as cp1251.")] = None,
) -> None:
    """Turn a cable schedule into [devices.*] tables.

    It reads the columns ID or Camera, Name, Model, Bus, Select, Address, Cable type and Length (m). Others become
    labels. The tables go to standard output. If a row is bad, none does, and the exit code is 1.

    \b
    Example:
      headend import schedule.xlsx --config site.toml >> site.toml
    """
    from headend.commissioning.columns import known_headers
    from headend.commissioning.schedule import Schedule
    from headend.commissioning.sheet import read_sheet
    from headend.config.files import read_toml

    try:
        "a".encode(encoding or "utf-8")
    except (LookupError, UnicodeError):
        raise typer.BadParameter(f"there is no encoding {values.quoted(encoding)}.", param_hint="--encoding") from None
    site = read_toml(config) if config else {}
    try:
        schedule = Schedule(read_sheet(file, known_headers, encoding=encoding, name=sheet))
    except ConfigError as error:  # the schedule is no config, so the exit code is not 78
        raise HeadendError(str(error)) from None
    for note in schedule.notes():
        tell(note)
    imported = schedule.convert(site)
    for problem in imported.errors:
        tell(f"error: {problem}")
    if imported.errors:
        raise typer.Exit(1)
    warn(imported.warnings)
    print(imported.toml, end="")
    tell(f"Devices: {imported.count}.")
