"""The HTTP tokens: where they come from, and what each one may do."""

import base64
import hashlib
import hmac
from collections.abc import Callable
from dataclasses import dataclass

import anyio

from headend.config.http import HttpConfig
from headend.support.errors import ConfigError
from headend.support.log import log


@dataclass(frozen=True)
class Login:
    user: str | None
    """The name given at sign-in, or in a Basic login. Anybody who has the token can give any name."""
    is_viewer: bool
    has_token: bool = True
    """False on a server that asks for none."""


class Token:
    """It is read again after each reload, as a new token in the same file changes nothing in the config."""

    def __init__(self, http: HttpConfig, config_in_force: Callable[[], object]) -> None:
        """`config_in_force` gives another object after each reload."""
        self._http, self._config_in_force = http, config_in_force
        self._read_for = config_in_force()
        self._reading = anyio.Lock(fast_acquire=True)
        self._digests: dict[bool, bytes] = {}

    async def load(self) -> None:
        """Raises ConfigError, and then keeps the tokens that it had."""
        self._read_for = self._config_in_force()
        token = await anyio.to_thread.run_sync(self._http.find_token, abandon_on_cancel=True)
        if token is None and not self._http.is_loopback:
            raise ConfigError(f"http.token_file: is missing. {self._http.listen} is not loopback, so it needs a token.")
        viewer_token = await anyio.to_thread.run_sync(self._http.find_viewer_token, token, abandon_on_cancel=True)
        tokens = {False: token, True: viewer_token}
        self._digests = {is_viewer: digest(each.encode()) for is_viewer, each in tokens.items() if each}

    async def digests(self) -> dict[bool, bytes]:
        """Of the tokens in force, by whether it is the viewer's. It is empty on a server that asks for none."""
        async with self._reading:
            if self._read_for is not self._config_in_force():
                try:
                    await self.load()
                except ConfigError as error:
                    log.error("The HTTP token cannot be read, and the last one stays in force", cause=str(error))
        return self._digests

    async def login(self, user: str | None, token: bytes) -> Login | None:
        """None if it is not admitted."""
        digests = await self.digests()
        for is_viewer, right in digests.items():
            if hmac.compare_digest(right, digest(token)):
                return Login(user, is_viewer)
        return None if digests else Login(user, is_viewer=False, has_token=False)


def digest(token: bytes) -> bytes:
    """Digests are all of one length, so the time that a comparison takes does not tell the token's."""
    return hashlib.sha256(token).digest()


def offered(authorization: str) -> tuple[str | None, bytes]:
    """The user name and password of a Basic login, or a Bearer token."""
    scheme, _, credentials = authorization.encode("latin-1").partition(b" ")
    if scheme.lower() == b"basic":
        try:
            user, _, password = base64.b64decode(credentials.strip(), validate=True).partition(b":")
        except ValueError:
            return None, b""
        return user.decode(errors="replace").strip() or None, password
    return None, credentials.strip() if scheme.lower() == b"bearer" else b""
