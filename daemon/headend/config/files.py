"""Reads text files as editors on any system save them, and finds secrets and the state folder."""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from headend.config.bounds import check_text
from headend.support import limits
from headend.support.errors import ConfigError

if TYPE_CHECKING:
    from pydantic import SecretStr

GUESSED_ENCODING = "Windows-1252"
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
)
# Nearly any bytes decode as Windows-1252. A run of high ones is another script, and these pairs are damaged UTF-8.
_NOT_WESTERN = re.compile(rb"[\xa0-\xff][\x80-\xff]{2}[\xa0-\xff]|[\xc2\xc3][\x80-\xbf]|\xe2\x80")
_LONGEST_SECRET = 0xFFFF  # bytes: what an MQTT login can carry
_TOML_HINTS = (
    (r"[\u201c\u201d\u2018\u2019]", 'Replace the curly quotes with straight ones (").'),
    (r"\u00a0", "Replace the no-break space with a plain one."),
    (r"=\s*\"[^\"]*\\", "Put text with backslashes in single quotes."),
    (r"^\s*[\w-]+\s*:", "Write key = value."),
    (r"=\s*(True|TRUE|False|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*(?!true\b|false\b)[^\s\"'\[{]", 'Put text and values with a unit in quotes, as in "50 ms".'),
)


def default_state_dir(site: str) -> Path:
    if from_systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(from_systemd.split(":")[0])
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "headend" / site


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise ConfigError(f"{path} cannot be read: {error.strerror}.") from None
    if len(raw) > limit:
        raise ConfigError(f"{path} is larger than the limit of {limit // 10**6} MB.")
    return raw


def read_text(path: Path, warnings: list[str] | None = None) -> str:
    text, encoding = decode_file(path, read_bytes(path, limits.CONFIG_BYTES))
    if encoding == GUESSED_ENCODING and warnings is not None:
        warnings.append(f"{path} is not UTF-8, and was read as {encoding}. If a name looks wrong, save it as UTF-8.")
    return text


def decode_file(path: Path, raw: bytes, encoding: str | None = None, remedy: str = "") -> tuple[str, str]:
    """The text with plain line endings, and the name of its encoding."""
    try:
        used = encoding or _encoding_of(raw)
        text = raw.removeprefix(codecs.BOM_UTF8).decode(used)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        expected = encoding or "UTF-8, UTF-16 or Windows-1252"
        raise ConfigError(f"{path} is not {expected} (see line {line}). Save it as UTF-8{remedy}.") from None
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a")), used


def decode_text(raw: bytes) -> str:
    """Raises UnicodeError for what is not text."""
    return raw.removeprefix(codecs.BOM_UTF8).decode(_encoding_of(raw)).lstrip("\ufeff")


def _encoding_of(raw: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    if b"\0" in raw[:2]:
        return "UTF-16-BE" if raw[0] == 0 else "UTF-16-LE"
    try:
        raw.decode()
    except UnicodeDecodeError:
        if _NOT_WESTERN.search(raw.removeprefix(codecs.BOM_UTF8)):
            raise
        return GUESSED_ENCODING
    return "UTF-8"


def read_toml(path: Path, warnings: list[str] | None = None) -> dict[str, Any]:
    text = read_text(path, warnings)
    check_text(text, path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ConfigError(f"{path} is nested too deeply.") from None
    except ValueError as error:
        # The line itself is not shown: it may hold a password.
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        hints = [] if "Cannot" in str(error) else [hint for mark, hint in _TOML_HINTS if re.search(mark, line)]
        raise ConfigError(f"{path} is not valid TOML: {error}. {''.join(hints[:1])}".strip()) from None


def simulated_folder(state_dir: Path, real_site: str, site: str) -> Path:
    """For the journal of `run --simulate`. Each name has its own, or one would clear the topics of another."""
    return state_dir / ("simulated" if site == real_site else f"simulated-{site}")


def find_secret(name: str, file: Path | None, inline: "SecretStr | None" = None) -> str | None:
    """From the config, its file, $HEADEND_<NAME>, or the systemd credential `name`, in that order."""
    if inline:
        return _one_line(inline.get_secret_value(), "The password")
    if file is None:
        variable = f"HEADEND_{name.upper().replace('-', '_')}"
        if from_environment := os.environ.get(variable):
            return _one_line(from_environment, f"${variable}")
        folder = os.environ.get("CREDENTIALS_DIRECTORY")
        if not folder or not os.path.exists(Path(folder, name)):  # noqa: PTH110 (never raises)
            return None
        file = Path(folder, name)
    return _one_line(read_text(file), str(file))


def _one_line(text: str, source: str) -> str:
    if not (secret := text.strip("\r\n")):
        raise ConfigError(f"{source} is empty.")
    if re.search(r"[\0\r\n\ud800-\udfff]", secret) or len(secret.encode()) > _LONGEST_SECRET:
        raise ConfigError(f"{source} must be one line of text, with the secret and nothing else.")
    return secret
