"""The `[http]` table."""

import ipaddress
import re
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

from headend.config.files import find_secret
from headend.config.names import Host, host, is_loopback
from headend.support import values
from headend.support.errors import ConfigError, Refused
from headend.support.fields import FilePath, Secret, Table, Text

DEFAULT_PORT = 8480


def listen_address(value: object, default_port: int = DEFAULT_PORT) -> str:
    """As "address:port". With no address it is loopback, so that nothing is exposed by an omission."""
    text = str(value).strip()
    match = re.fullmatch(r"(?:(\[[^]]+\]|[^:]*):)?([0-9]{1,5})", text)
    address, port = (match[1] or "127.0.0.1", int(match[2])) if match else (text, default_port)
    try:
        parsed = ipaddress.ip_address("127.0.0.1" if address.casefold() == "localhost" else host(address))
    except ValueError:
        parsed = None
    if parsed is None or not 0 < port < 65536:
        raise Refused(f'must be an IP address and a port, such as "127.0.0.1:8480", not {values.quoted(value)}.')
    return f"[{parsed}]:{port}" if parsed.version == 6 else f"{parsed}:{port}"


def _origin(text: str) -> str:
    """As a browser writes it. It goes into a header, so nothing else may pass."""
    match = re.fullmatch(r"(https?)://([\w.-]+)(?::([0-9]{1,5}))?/?", text.lower())
    if not match or int(match[3] or 0) > 65535:  # it is not shown: a URL may hold a password
        raise Refused('must be an origin such as "https://ha.example:8123", with no path, wildcard or IPv6 address.')
    port = "" if match[3] in (None, {"http": "80", "https": "443"}[match[1]]) else f":{match[3]}"
    return f"{match[1]}://{host(match[2]).encode('idna').decode()}{port}"


class HttpConfig(Table):
    listen: Annotated[str, BeforeValidator(lambda value: listen_address(value))] = f"127.0.0.1:{DEFAULT_PORT}"
    """The address and port. Any address but loopback needs a token."""
    token: Secret | None = None
    """The token itself. Prefer `token_file`."""
    token_file: FilePath | None = None
    """A file that holds the token."""
    viewer_token_file: FilePath | None = None
    """A file that holds a second token, which sees everything and changes nothing."""
    hosts: tuple[Host, ...] = ()
    """The names under which browsers reach the daemon, apart from IP addresses, `localhost` and its own host name."""
    frame_ancestors: tuple[Annotated[Text, AfterValidator(_origin)], ...] = ()
    """The origins whose pages may show the dashboard in a frame, such as `"https://ha.example"`."""

    @property
    def address(self) -> tuple[str, int]:
        address, _, port = self.listen.rpartition(":")
        return address.strip("[]"), int(port)

    @property
    def is_loopback(self) -> bool:
        return is_loopback(self.address[0])

    def find_token(self) -> str | None:
        """Reads a file, and may raise ConfigError."""
        if self.token and self.token_file:
            raise ConfigError("and token are both given. Keep one.")
        return _trimmed(find_secret("http_token", self.token_file, self.token))

    def find_viewer_token(self, token: str | None) -> str | None:
        """`token` is the one that may send commands. Reads a file, and may raise ConfigError."""
        if self.viewer_token_file is None:
            return None
        if token is None:
            raise ConfigError("needs token_file too. Without it, anybody may send commands.")
        if (viewer_token := _trimmed(find_secret("http_viewer_token", self.viewer_token_file))) == token:
            raise ConfigError("holds the token that may send commands. Give the viewer one of its own.")
        return viewer_token


def _trimmed(token: str | None) -> str | None:
    """A header cannot carry spaces at its ends."""
    if token is not None and not token.strip():
        raise ConfigError("The token is blank.")
    return token and token.strip()
