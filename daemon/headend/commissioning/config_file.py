"""The config file that `import --write` brings up to date."""

import codecs
import errno
import os
import re
import shutil
import tomllib
from pathlib import Path

from tomlkit.exceptions import TOMLKitError

from headend.commissioning.schedule import devices_of
from headend.commissioning.toml_edit import with_devices
from headend.commissioning.toml_text import Table
from headend.commissioning.update import Spares, Update
from headend.config.bounds import check_text
from headend.config.files import decode_file, read_bytes, read_toml
from headend.config.loader import parse_config
from headend.support import limits
from headend.support.errors import ConfigError, HeadendError
from headend.support.files import replacing

# It tells a spare from a camera that somebody took out of service, and holds the hours that `false` replaced.
_SPARE = re.compile(r"^# ([\w-]+) is a spare in the schedule\.(?: Its hours were: (.+))?\n", re.MULTILINE)


class ConfigFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._raw = read_bytes(path, limits.CONFIG_BYTES)
        self._text, _ = decode_file(path, self._raw)
        self.site = read_toml(path)
        self.spares: Spares = dict(_SPARE.findall(self._text + "\n"))

    def updated(self, update: Update) -> bytes | None:
        """The new contents, which the loader accepts. None if nothing changes."""
        old = devices_of(self.site)
        self._check(self.site | {"devices": update.devices}, old.keys() - update.devices.keys())
        if (update.devices, update.spares) == (old, self.spares):
            return None
        try:
            text = self._with_spares(with_devices(self._text, old, update.devices), update.spares)
            written = tomllib.loads(text)
        except (TOMLKitError, ValueError):
            written = {}
        if _without_empty(written) != _without_empty(self.site | {"devices": update.devices}):
            raise HeadendError(
                f"{self._path} was not changed: its devices are written in a way that cannot be edited safely."
                " Give each a table of its own, as in [devices.gate]."
            )
        check_text(text, self._path)
        is_from_windows = 2 * self._raw.count(b"\r") > self._raw.count(b"\n")
        raw = (text.replace("\n", "\r\n") if is_from_windows else text).encode()
        if len(raw) > limits.CONFIG_BYTES - len(codecs.BOM_UTF8):
            raise HeadendError(f"{self._path} would be larger than the limit of {limits.CONFIG_BYTES // 10**6} MB.")
        return codecs.BOM_UTF8 + raw if self._raw.startswith(codecs.BOM_UTF8) else raw

    def replace(self, raw: bytes) -> None:
        """In one step, so that a power cut leaves the old file or the new. A symbolic link stays one."""
        target = self._path.resolve()
        try:
            if not os.access(target, os.W_OK):
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
            with replacing(target, 0o600) as partial, partial.open("wb") as file:
                status = target.stat()
                os.fchown(file.fileno(), status.st_uid, status.st_gid)
                shutil.copystat(target, partial)  # the mode, and any access control list
                file.write(raw)
                file.flush()
                os.fsync(file.fileno())  # the slow step comes before the last look
                if read_bytes(target, limits.CONFIG_BYTES) != self._raw:
                    raise HeadendError(f"{self._path} was edited during the import. Run the import again.")
        except OSError as error:
            remedy = " Run the command with sudo." if isinstance(error, PermissionError) else ""
            remedy = " In a container, mount its folder." if error.errno == errno.EBUSY else remedy
            raise HeadendError(f"{self._path} cannot be replaced: {error.strerror}.{remedy}") from None

    def _check(self, site: Table, removed: set[str]) -> None:
        """Secrets are not looked for: the service may be given them by systemd."""
        try:
            parse_config(site, folder=self._path.absolute().parent, check_files=False)
        except ConfigError as error:
            raise ConfigError(
                f"{self._path} was not changed, as the result would not load.",
                *(_as_removal(problem, removed) for problem in error.problems),
            ) from None

    def _with_spares(self, text: str, spares: Spares) -> str:
        text = _SPARE.sub(lambda line: line[0] if spares.get(line[1]) == (line[2] or "") else "", text)
        for name, hours in spares.items():
            if self.spares.get(name) != hours:
                line = f"# {name} is a spare in the schedule.{hours and ' Its hours were: '}{' '.join(hours.split())}\n"
                heading = f"\n[devices.{name}]\n"
                text = text.replace(heading, heading + line, 1) if heading in text else text + line
        return text


def _as_removal(problem: str, removed: set[str]) -> str:
    named = re.match(r"(.+): there is no device '([\w-]+)'", problem)
    if named and named[2] in removed:
        return f"{named[1]}: names {named[2]}, which would be removed. Take it out there first."
    return problem


def _without_empty(value: object) -> object:
    """An empty table means the same as none, and dotted keys cannot write one."""
    if not isinstance(value, dict):
        return value
    return {key: inner for key, each in value.items() if (inner := _without_empty(each)) != {}}
