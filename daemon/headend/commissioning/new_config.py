"""Writes a config where there is none yet, or only the one that the installer put there."""

import grp
import os
import shlex
import shutil
from contextlib import suppress
from pathlib import Path

from headend.config.files import read_toml
from headend.support.errors import ConfigError, HeadendError
from headend.support.files import replacing

_STARTER = {  # systemd/headend.toml
    "site": "depot",
    "state_dir": "/var/lib/headend",
    "mqtt": {"host": "localhost"},
    "homeassistant": {"entities": "essential"},
}


def write_new_config(path: Path, text: str) -> Path | None:
    """Returns where the starter config has gone, if it was there. It is kept, as it may have the user's comments."""
    target, aside = Path(os.path.realpath(path)), None
    try:
        if target.exists() and not (target.is_file() and _says_nothing(target)):
            raise HeadendError(
                f"{path} exists, and is not replaced. Name another file, or move it away first:"
                f" mv {shlex.quote(str(path))} {shlex.quote(f'{path}.old')}"
            )
        with replacing(target, 0o640) as partial:  # secrets will be typed into it
            partial.write_text(text, encoding="utf-8")
            with suppress(KeyError, PermissionError):  # the service must be able to read it
                os.chown(partial, -1, grp.getgrnam("headend").gr_gid)
            if target.exists() and (status := target.stat()).st_size:
                shutil.copy(target, aside := target.with_name(f"{target.name}.starter"))
                shutil.copymode(target, partial)
                with suppress(PermissionError):
                    os.chown(partial, status.st_uid, status.st_gid)
    except OSError as error:
        raise HeadendError(f"{path} cannot be written: {error.strerror or error}.") from None
    return aside


def _says_nothing(path: Path) -> bool:
    with suppress(ConfigError):
        return not path.stat().st_size or read_toml(path) == _STARTER
    return False
