"""A folder of dated backups, of which the last few are kept."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from headend.journal.backup import saved_config
from headend.support.errors import HeadendError


class BackupFolder:
    """Several sites can share one, and it can hold other files."""

    def __init__(self, path: Path, site: str) -> None:
        self._path, self._prefix = path, "headend-" + re.sub(r"[^\w-]", "_", site)

    def check(self, state_dir: Path, *, allow_same_disk: bool) -> None:
        """The mount point of a stick that is not there is an ordinary folder on the card."""
        try:
            disk = self._path.stat().st_dev
            own_disks = [each.stat().st_dev for each in (Path("/"), state_dir) if each.exists()]
        except OSError as error:
            raise HeadendError(f"{self._path} cannot be used: {error.strerror}. Is its disk mounted?") from None
        if not self._path.is_dir():
            raise HeadendError(f"{self._path} is no folder, and --keep needs one.")
        if disk in own_disks and not allow_same_disk:
            raise HeadendError(
                f"{self._path} is on the same disk as the system or the journal, so no backup was made."
                " Is its own disk mounted? If you do want backups there, add --same-disk."
            )

    def new_file(self) -> Path:
        return self._path / f"{self._prefix}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.backup"

    def prune(self, latest: Path, keep: int) -> list[Path]:
        """Returns what it deleted. `latest` stays even if the clock is wrong, and so does the last sound config."""
        pattern = re.compile(rf"{self._prefix}-\d{{8}}T\d{{6}}Z\.backup")
        is_sound = {}
        try:
            others = [each for each in self._path.iterdir() if pattern.fullmatch(each.name) and each != latest]
            for path in (latest, *sorted(others, reverse=True)):
                with suppress(HeadendError):  # whatever its name, it is not known to be a backup
                    if path.is_file() and not path.is_symlink():
                        config = saved_config(path)
                        is_sound[path] = config is not None and not config.mistakes
            last_sound = next(filter(is_sound.get, is_sound), None)
            deleted = [path for path in list(is_sound)[keep:] if path != last_sound]
            for path in deleted:
                path.unlink()
        except OSError as error:
            raise HeadendError(f"Older backups in {self._path} cannot be deleted: {error.strerror}.") from None
        return deleted
