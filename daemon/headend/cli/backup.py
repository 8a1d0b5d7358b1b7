"""`headend backup` and `headend restore`."""

from pathlib import Path
from typing import Annotated

import typer

from headend.cli.common import ConfigFile, warn
from headend.cli.output import local_time

BackupFile = Annotated[Path, typer.Argument(metavar="FILE", help="The backup.", show_default=False)]


def backup(file: BackupFile, config: ConfigFile) -> None:
    """Copy the journal into one file, while the daemon runs or not.

    It has the events, the history and the commanded settings, but not the config. An earlier backup is replaced.
    """
    from headend.config.summary import read_summary
    from headend.journal.backup import back_up

    back_up(read_summary(config).state_dir, file)
    print(f"The journal is in {file} ({file.stat().st_size / 1e6:.1f} MB).")


def restore(file: BackupFile, config: ConfigFile) -> None:
    """Put a backup in place of the journal. The daemon must be stopped.

    The journal that was there is kept under another name.
    """
    from headend.config.summary import read_summary
    from headend.journal import backup

    site = read_summary(config)
    restored = backup.restore(file, site.state_dir)
    print(
        f"Restored {file}"
        + (f", whose last event is of {local_time(restored.last_event)}." if restored.last_event else ".")
    )
    if restored.set_aside:
        print(f"The journal that was there is now {restored.set_aside}.")
    if restored.site not in (None, site.site):
        warn([f"the backup is of site {restored.site}, and the config is of {site.site}."])
