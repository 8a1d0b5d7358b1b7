"""Says what is wrong with a config and quotes no value, for readers who may not see the file.

Only wording that is known to be ours is passed on, so that a new error message cannot leak what it quotes.
"""

import re

from headend.config.redaction import SECRET_KEYS

_KEY = re.compile(r'([\w-]+(?:\.[\w-]+)*)(?:\."(?:[^"\\]|\\.)*"[\w.-]*)*: ')
_SECRET_NAMES = {name for names in SECRET_KEYS.values() for name in names}
_CAUSES = (
    (r"^is not a known key", "is not a known key"),
    (r"^is missing", "is missing"),
    (r"^cannot change in a reload", "cannot change in a reload"),
    (r"^cannot listen on", "cannot be listened on"),
    (r"^is not for type", "is not for this type of output"),
    (r"^there is no (bus|device)", r"names no known \1"),
    (r"^(must be (?:from|one of|true or false|a whole number|a time|a size)[\w ,.-]*?), not ", r"\1"),
    (r"^must be (text in quotes|a table)", r"must be \1"),
    (r" is taken by ", "is already taken"),
    (r" cannot be read: ", "names a file that cannot be read"),
)
_FILE_CAUSES = (
    (r" is not valid TOML: .*\((at line \d+, column \d+|at end of document)\)", r"is not valid TOML (\1)"),
    (r" cannot be read: ([\w ]+)\.$", r"cannot be read (\1)"),
    (r" is not .*\(see (line \d+)\)", r"is not saved as UTF-8 (see \1)"),
)


def without_values(problem: str) -> str:
    """`problem` is one of a ConfigError's. The result has no full stop."""
    if not (found := _KEY.match(problem)):
        return f"the file {_cause(problem, _FILE_CAUSES) or 'cannot be used'}"
    key = found[1].split(".")
    end = next((place for place, name in enumerate(key[2:], 3) if name in _SECRET_NAMES), len(key))
    return f"{'.'.join(key[:end])} {_cause(problem[found.end() :], _CAUSES) or 'is not accepted as it is written'}"


def _cause(text: str, known: tuple[tuple[str, str], ...]) -> str | None:
    return next((found.expand(wording) for pattern, wording in known if (found := re.search(pattern, text))), None)
