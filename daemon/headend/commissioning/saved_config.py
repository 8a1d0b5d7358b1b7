"""The config as a backup holds it: TOML with a marked gap for each secret, and a list of what to supply again."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from headend.commissioning.toml_text import Table, key_text, pair
from headend.config.causes import without_values
from headend.config.files import read_toml
from headend.config.loader import build_config
from headend.config.model import Config
from headend.config.redaction import SECRET_VARIABLE, dotted, leaves, redact
from headend.config.tables import Key, Problems
from headend.journal.backup import SavedConfig

CREDENTIAL_STORE = Path("/etc/credstore")
_GAP = math.nan  # no key takes it, not even within a webhook's json, so it cannot be sent as a secret
_HEADING = (
    "# Taken from a backup, which keeps no secrets and no comments.",
    "# On each line that is marked MISSING, put the real value in the place of nan. Then run headend check-config.",
)
_NAMED_SECTIONS = ("buses", "devices", "outputs")
# Of the keys that may hold a secret, the values that do not.
_ONLY_TEMPLATES = r"([\s:,.()-]|\{\{ [\w.]+ \}\})*"
_HARMLESS = {
    "username": r"[\w .@\\-]{1,64}",
    "path": r"(/(mqtt|ws)?)+",
    "proxy": r"http://[^@/?]+/?",
    "body": _ONLY_TEMPLATES,
}
_SERVER_ALONE = r"https?://[^@/?]+/?"
_PATH_OF_ANOTHER_USER = r"(\$[A-Z_]+|\$\{[A-Z_]+\}|~)/[\w./-]+"


def save_config(path: Path) -> SavedConfig:
    """Raises ConfigError only if the file cannot be read as TOML."""
    problems = Problems(path.absolute().parent)
    tables = read_toml(path)
    config = build_config(tables, problems, check_files=False)
    removed = redact(tables, problems).removed

    def kept(value: Any, key: Key) -> Any:
        if key in removed:
            return _GAP if problems.under(*map(str, key)) else _harmless_part(key, value, config)
        return {name: kept(each, (*key, name)) for name, each in value.items()} if isinstance(value, dict) else value

    saved = kept(tables, ())
    needed = [*_gaps(saved), *_files(saved), *_given_elsewhere(config, problems)]
    return SavedConfig(_as_toml(saved), needed, list(map(without_values, problems.lines())))


def _harmless_part(key: Key, value: Any, config: Config) -> Any:
    name, section = str(key[-1]), key[0]
    if value == {}:
        return value
    if section == "outputs" and name in ("headers", "json"):
        return _outline(value)
    pattern = _PATH_OF_ANOTHER_USER if name.endswith("_file") else _HARMLESS.get(name)
    if section == "outputs" and name == "url" and config.outputs[str(key[1])].type == "nx":
        pattern = _SERVER_ALONE  # of any other type, the host's name may be the secret
    if key == ("mqtt", "username") and not _has_other_password(config):
        pattern = None  # some brokers take a token as the user name
    return value if pattern and re.fullmatch(pattern, str(value)) else _GAP


def _has_other_password(config: Config) -> bool:
    if config.mqtt.password:
        return config.mqtt.password.get_secret_value() != config.mqtt.username
    return bool(config.mqtt.password_file or "mqtt_password" in _credentials())


def _outline(value: Any, name: str = "") -> Any:
    """The names and templates of a request. Any fixed text or number in it may be a key."""
    if isinstance(value, list):
        return [_outline(each) for each in value]
    if isinstance(value, dict):
        are_words = all(re.fullmatch(r"[A-Za-z_@-]{1,32}[0-9]?", each) for each in value)
        return {each: _outline(inner, each) for each, inner in value.items()} if are_words else _GAP
    pattern = r"(application|text)/[a-z.+-]+" if name.lower() in ("content-type", "accept") else _ONLY_TEMPLATES
    return value if isinstance(value, bool) or re.fullmatch(pattern, str(value)) else _GAP


def _gaps(value: object, key: Key = ()) -> list[str]:
    return [dotted(each) for each, leaf in leaves(value, key) if leaf is _GAP]


def _files(tables: Table) -> list[str]:
    return [
        f"the file {ascii(name)[1:-1]}, for {dotted(key)}"
        for key, name in leaves(tables)
        if isinstance(name, str) and str(key[-1]).endswith("_file") and not {"labels", "json"} & {*key[2:-1]}
    ]


def _given_elsewhere(config: Config, problems: Problems) -> Iterator[str]:
    """The secrets that the config does not mention. Only the daemon sees its own environment, so some are inferred."""
    names = _credentials()
    if config.http and not (config.http.is_loopback or config.http.token or config.http.token_file):
        names.add("http_token")
    for name, output in config.outputs.items():
        if problems.under("outputs", name):
            continue
        if output.type in ("notify", "heartbeat") and not (output.url or output.url_file):
            names.add(f"output_{name}_url")
        elif output.username and not output.password_file:
            names.add(f"output_{name}_password")
    if config.mqtt.username and not (config.mqtt.password or config.mqtt.password_file or "mqtt_password" in names):
        yield "the broker's password, if mqtt.username has one"
    for name in sorted(names):
        yield f"the credential {CREDENTIAL_STORE}/headend.{name}, or $HEADEND_{name.upper().replace('-', '_')}"
    if (plugins := problems.folder / "plugins.txt").exists():
        yield f"the file {plugins}, which lists the plug-ins"


def _credentials() -> set[str]:
    """By the names that `find_secret` takes."""
    variables = map(SECRET_VARIABLE.fullmatch, os.environ)
    stored = (path.name.removeprefix("headend.") for path in CREDENTIAL_STORE.glob("headend.*"))
    return {*(found[1].lower() for found in variables if found), *stored}


def _as_toml(tables: Table) -> str:
    return "\n".join([*_HEADING, "", *_lines(tables, ())]) + "\n"


def _lines(table: Table, above: Key) -> Iterator[str]:
    has_sections = not above or (len(above) == 1 and above[0] in _NAMED_SECTIONS)
    sections = {name: value for name, value in table.items() if has_sections and isinstance(value, dict)}
    if above and (not sections or len(sections) < len(table)):
        yield f"\n[{'.'.join(key_text(str(each)) for each in above)}]"
    for name, value in table.items():
        if name not in sections:
            gaps = _gaps(value, (*above, name))
            yield pair(name, value) + (f"  # MISSING: {', '.join(gaps)}" if gaps else "")
    for name, section in sections.items():
        yield from _lines(section, (*above, name))
