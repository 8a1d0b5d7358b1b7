"""Masks the secrets that text may quote, as a plug-in's error or an old line of the log can."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

from headend.config.causes import without_values

MASK = "**********"
SHORTEST_SECRET = 5  # masking a shorter one would garble numbers and ordinary words
_URL = re.compile(r"\b[a-z][a-z0-9+.-]{0,30}://\S+", re.IGNORECASE)
_LOGIN_IN_URL = re.compile(r"://(?:[^/@:]*:)?([^/]*)@")


class Masker:
    def __init__(self, secrets: Iterable[str], public: str) -> None:
        """A secret that is also in `public`, as a login may be the site's name, is left alone."""
        known = {
            part.strip()
            for each in secrets
            for part in (each, each.removeprefix("Bearer "), *map(unquote, _LOGIN_IN_URL.findall(each)))
        }
        wanted = (each for each in known if len(each) >= SHORTEST_SECRET and each not in public)
        self._secrets = sorted(wanted, key=len, reverse=True)

    def mask(self, value: Any) -> Any:
        """Text, or all the text in what is to become JSON."""
        if isinstance(value, dict):
            return {key: self.mask(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return list(map(self.mask, value))
        if isinstance(value, str):
            value = _URL.sub(MASK, value)
            for secret in self._secrets:
                value = value.replace(secret, MASK)
        return value

    def mask_log_line(self, line: str) -> str:
        """The errors of an earlier config quote values that the present one may no longer have."""
        start, brace, rest = line.partition("{")
        if "error: " not in start:
            with suppress(ValueError, RecursionError):
                entry = json.loads(brace + rest)
                if isinstance(problems := entry.get("problems"), list):
                    entry["problems"] = [without_values(str(each)) for each in problems]
                return f"{self.mask(start)}{json.dumps(self.mask(entry), ensure_ascii=False)}"
        start, mark, problem = line.partition("error: ")
        if mark:
            line = start + mark + without_values(problem)
        return str(self.mask(re.sub(r"problems=\[.*", f"problems={MASK}", line)))
