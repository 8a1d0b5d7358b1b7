"""`headend import`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from headend.cli.common import CONFIG_VARIABLE, config_option, needed_config, warn
from headend.documents.terminal import tell
from headend.support import values
from headend.support.errors import ConfigError, HeadendError
from headend.support.wording import plain

if TYPE_CHECKING:
    from headend.commissioning.schedule import Schedule

_CONFIG_HELP = "Check the rows against this config's buses, defaults and devices. Only --write changes it."


def import_schedule(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV or .xlsx, of up to 5 MB (20 MB unpacked).")],
    config: Annotated[Path | None, config_option(_CONFIG_HELP, envvar=CONFIG_VARIABLE)] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook to read.")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="A CSV file's encoding, such as cp1251.")] = None,
    write: Annotated[bool, typer.Option("--write", help="Bring the config's devices up to date in place.")] = False,
    prune: Annotated[bool, typer.Option("--prune", help="With --write: remove devices that left the sheet.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="With --write: only show what would change.")] = False,
) -> None:
    """Turn a cable schedule into [devices.*] tables.

    It reads the columns ID or Camera, Name, Model, Bus, Select, Address, Cable type and Length (m). Others become
    labels. Without --write, the tables go to standard output. If a row is bad, nothing is written, and the exit code
    is 1.

    \b
    Example:
      headend import schedule.xlsx --config site.toml --write
    """
    from headend.commissioning.mistakes import BadRows
    from headend.commissioning.schedule import Schedule
    from headend.commissioning.sheet import read_sheet
    from headend.config.files import read_toml

    try:
        "a".encode(encoding or "utf-8")
    except (LookupError, UnicodeError):
        raise typer.BadParameter(f"there is no encoding {values.quoted(encoding)}.", param_hint="--encoding") from None
    if (prune or dry_run) and not write:
        raise typer.BadParameter("needs --write.", param_hint="--prune" if prune else "--dry-run")
    try:
        schedule = Schedule(read_sheet(file, encoding=encoding, name=sheet, must_be_sure=write))
    except ConfigError as error:  # the schedule is no config, so the exit code is not 78
        raise HeadendError(str(error)) from None
    for note in schedule.notes:
        tell(note)
    try:
        if write:
            _write(schedule, needed_config(context, config), prune=prune, dry_run=dry_run)
            return
        toml, warnings = schedule.as_toml(read_toml(config) if config else {})
    except BadRows as mistakes:
        for mistake in mistakes.args:
            tell(f"error: {mistake}")
        raise typer.Exit(1) from None
    warn(warnings)
    print(toml, end="")
    tell(f"Devices: {schedule.count}.")


def _write(schedule: "Schedule", path: Path, *, prune: bool, dry_run: bool) -> None:
    from headend.commissioning.config_file import ConfigFile
    from headend.commissioning.update import plan_update

    config = ConfigFile(path)
    update = plan_update(schedule, config.site, config.spares, prune=prune)
    contents = config.updated(update)
    if contents and not dry_run:
        config.replace(contents)
    warn(update.warnings)
    for line in update.lines:
        print(plain(line))
    if not contents:
        print(f"{path} is up to date. Nothing was changed.")
    elif dry_run:
        print(f"This was a dry run, so {path} was not changed.")
    else:
        print(f"{path} was written. If the service is running: sudo systemctl reload headend")
