"""`headend backup` and `headend restore`."""

import shlex
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from headend.cli.common import ConfigFile, config_option, needed_config, warn
from headend.documents.terminal import local_time
from headend.support.errors import ConfigError, HeadendError

if TYPE_CHECKING:
    from headend.journal.backup import SavedConfig

BackupFile = Annotated[Path, typer.Argument(metavar="FILE", help="The backup.", show_default=False)]


def backup(
    context: typer.Context,
    file: BackupFile,
    config: ConfigFile,
    keep: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="FILE is a folder. Add a dated backup to it, and keep the last N."),
    ] = None,
    same_disk: Annotated[
        bool, typer.Option("--same-disk", help="With --keep: allow a folder on the system's or the journal's disk.")
    ] = False,
) -> None:
    """Copy the journal and the config into one file, while the daemon runs or not.

    It has the events, the history, the commanded settings, and the config without its secrets and comments. An earlier
    backup is replaced.
    """
    from headend.diagnostics.find_journal import find_journal
    from headend.journal.backup import back_up
    from headend.journal.backup_folder import BackupFolder

    if same_disk and keep is None:
        context.fail("--same-disk needs --keep.")
    site, state_dir = find_journal(config)
    folder = BackupFolder(file, site or "unknown")
    if keep:
        folder.check(state_dir, allow_same_disk=same_disk)
        file = folder.new_file()
    saved = _config_to_save(config)
    back_up(state_dir, file, saved)
    print(f"The journal {'and the config are' if saved else 'is'} in {file} ({file.stat().st_size / 1e6:.1f} MB).")
    if saved:
        _say_what_is_left_out(saved, "The backup holds no secrets. Keep these elsewhere, as a restore needs them:")
    for deleted in folder.prune(file, keep) if keep else ():
        print(f"Deleted the older backup {deleted}.")


def restore(
    context: typer.Context,
    file: BackupFile,
    config: Annotated[Path | None, config_option()] = None,
    config_to: Annotated[
        Path | None,
        typer.Option(metavar="FILE", readable=False, help="Write the backup's config here, and leave the journal."),
    ] = None,
) -> None:
    """Put a backup in place of the journal, or take the config out of it.

    For the journal, the daemon must be stopped. The journal that was there is kept under another name.
    """
    if config_to:
        _restore_config(file, config_to)
    else:
        _restore_journal(file, needed_config(context, config))


def _restore_config(file: Path, target: Path) -> None:
    from headend.commissioning.new_config import write_new_config
    from headend.journal.backup import saved_config

    if (saved := saved_config(file)) is None:
        raise HeadendError(
            f"{file} has no config: an earlier release made it, or the config could not be read at the time."
            " Its journal can still be restored, without --config-to."
        )
    starter = write_new_config(target, saved.text)
    print(f"The config is in {target}." + (f" The installer's config is now {starter}." if starter else ""))
    _say_what_is_left_out(saved, "Supply these again. In the config, each such key is marked MISSING:")
    print(f"Check it with: {shlex.join(['headend', 'check-config', str(target)])}")
    print(f"Then restore the journal with: {shlex.join(['headend', 'restore', str(file), '--config', str(target)])}")


def _restore_journal(file: Path, config: Path) -> None:
    from headend.diagnostics.find_journal import find_journal
    from headend.journal import backup

    site, state_dir = find_journal(config)
    saved = None
    with suppress(HeadendError):  # the journal may be sound even so
        saved = backup.saved_config(file)
    restored = backup.restore(file, state_dir)
    print(
        f"Restored {file}"
        + (f", whose last event is of {local_time(restored.last_event)}." if restored.last_event else ".")
    )
    if restored.set_aside:
        print(f"The journal that was there is now {restored.set_aside}.")
    if saved:
        print(f"The journal is in {state_dir}. The config was not changed; --config-to takes it out of the backup.")
        _say_what_is_left_out(saved, "On a new card, these must be supplied again:")
    if site and restored.site not in (None, site):
        warn([f"the backup is of site {restored.site}, and the config is of {site}."])


def _config_to_save(config: Path) -> "SavedConfig | None":
    from headend.commissioning.saved_config import save_config
    from headend.config.causes import without_values

    try:
        return save_config(config)
    except ConfigError as error:
        warn([f"{config} is left out of the backup: {without_values(error.problems[0])}."])
        return None


def _say_what_is_left_out(saved: "SavedConfig", heading: str) -> None:
    if saved.needed:
        print(heading, *saved.needed, sep="\n  ")
    warn(f"the backup's config has a mistake, and lacks that value: {each}." for each in saved.mistakes)
