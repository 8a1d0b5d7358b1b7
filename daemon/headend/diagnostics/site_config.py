"""As much of a config as can be read. Support is needed most when it is wrong."""

import os
import re
import tomllib
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from headend.client.view import Remote
from headend.commissioning.toml_text import pair
from headend.config.causes import without_values
from headend.config.files import find_secret, read_text, read_toml
from headend.config.loader import build_config
from headend.config.redaction import SECRET_VARIABLE, Redacted, dotted, leaves, redact
from headend.config.tables import Problems
from headend.support.errors import ConfigError

BROKER_TIMEOUT = 3.0
_SECRET_FILES = ("password_file", "token_file", "viewer_token_file", "url_file")


@dataclass
class SiteConfig:
    problems: list[str]
    """They quote no value."""
    text: str | None = None
    """As TOML, without secrets."""
    secrets: list[str] = field(default_factory=list, repr=False)
    state_dir: Path | None = None
    remote: Remote | None = None


def read_site_config(path: Path) -> SiteConfig:
    """Raises ConfigError only if the file cannot be opened."""
    problems = Problems(path.absolute().parent)
    try:
        tables = read_toml(path)
        config = build_config(tables, problems, check_files=False)
    except ConfigError as error:
        if not (os.access(path, os.R_OK) and path.is_file()):
            raise
        return SiteConfig(list(map(without_values, error.problems)), state_dir=_state_dir_by_lines(path))
    redacted = redact(tables, problems)
    site = SiteConfig([], _as_toml(redacted), _secrets(redacted, problems.folder))
    if not (problems.under("state_dir") or (problems.under("site") and "state_dir" not in tables)):
        site.state_dir = config.state_dir
    if not (problems.under("site") or problems.under("mqtt")):  # or a default would stand in for what was meant
        site.remote = Remote(config.mqtt, config.site, BROKER_TIMEOUT)
    build_config(tables, with_files := Problems(problems.folder), check_files=True)
    site.problems = list(map(without_values, with_files.lines()))
    return site


def _state_dir_by_lines(path: Path) -> Path | None:
    """The two lines that say where the journal is may be sound in a file that is not."""
    with suppress(ConfigError, ValueError):
        lines = re.findall(r"""^\s*["']?(?:site|state_dir)["']?\s*=.*""", read_text(path), re.MULTILINE)
        problems = Problems(path.absolute().parent)
        config = build_config(tomllib.loads("\n".join(lines[:2])), problems, check_files=False)
        return None if problems.found else config.state_dir
    return None


def _secrets(redacted: Redacted, folder: Path) -> list[str]:
    found = [str(leaf) for key, leaf in leaves(list(redacted.removed.values()))]
    found += [value for name, value in os.environ.items() if SECRET_VARIABLE.fullmatch(name)]
    for key, name in leaves(redacted.tables):
        with suppress(ConfigError):
            if key[-1] in _SECRET_FILES:
                found.append(find_secret("", folder / os.path.expandvars(name)) or "")
    return found


def _as_toml(redacted: Redacted) -> str:
    lines = [f"# Left out: {dotted(key)}" for key in redacted.removed]
    sections: dict[str, dict[str, Any]] = {}
    for name, value in redacted.tables.items():
        if isinstance(value, dict):
            sections[name] = value
        else:
            lines.append(pair(name, value))
    for name, table in sections.items():
        lines += ["", f"[{name}]", *(pair(*each) for each in table.items())]
    return "\n".join(lines) + "\n"
