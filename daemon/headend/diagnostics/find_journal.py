"""Where a site's journal is, also by a config that does not load."""

import os
import re
from contextlib import suppress
from pathlib import Path

from headend.config.files import default_state_dir, read_text
from headend.config.summary import read_summary
from headend.support.errors import ConfigError


def find_journal(config: Path) -> tuple[str | None, Path]:
    """The site's name, if that can be read, and its state folder."""
    try:
        summary = read_summary(config)
    except ConfigError:
        from headend.diagnostics.site_config import read_site_config  # it imports the whole of config/

        state_dir = default_state_dir("") if os.environ.get("STATE_DIRECTORY") else None
        site = None
        with suppress(ConfigError):
            state_dir = read_site_config(config).state_dir or state_dir
            site = re.search(r"""^\s*site\s*=\s*["']([\w-]+)["']""", read_text(config), re.MULTILINE)
        if state_dir is None:
            raise
        return site[1] if site else None, state_dir
    return summary.site, summary.state_dir
