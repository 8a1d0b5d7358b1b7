"""The HTTP tokens: where they come from, and who a request is from."""

import base64
import hashlib
import hmac
from dataclasses import dataclass

import anyio

from headend.config.http import HttpConfig
from headend.core.site import Site
from headend.support.errors import ConfigError
from headend.support.log import log


@dataclass(frozen=True)
class Login:
    user: str | None
    """The user name of a Basic login. Anybody who has the token can give any name."""
    is_viewer: bool


class Token:
    """It is read again after each reload, as a new token in the same file changes nothing in the config."""

    def __init__(self, site: Site, http: HttpConfig) -> None:
        self._site, self._http = site, http
        self._read_for = site.config
        self._reading = anyio.Lock(fast_acquire=True)
        self._digest: bytes | None = None
        self._viewer_digest: bytes | None = None

    async def load(self) -> None:
        """Raises ConfigError, and then keeps the tokens that it had."""
        self._read_for = self._site.config
        token = await anyio.to_thread.run_sync(self._http.find_token, abandon_on_cancel=True)
        if token is None and not self._http.is_loopback:
            raise ConfigError(f"http.token_file: is missing. {self._http.listen} is not loopback, so it needs a token.")
        viewer_token = await anyio.to_thread.run_sync(self._http.find_viewer_token, token, abandon_on_cancel=True)
        self._digest, self._viewer_digest = (_digest(each.encode()) if each else None for each in (token, viewer_token))

    async def login(self, authorization: str) -> Login | None:
        """None if the request is not admitted."""
        async with self._reading:
            if self._read_for is not self._site.config:
                try:
                    await self.load()
                except ConfigError as error:
                    log.error("The HTTP token cannot be read, and the last one stays in force", cause=str(error))
        user, offered = _offered(authorization)
        for digest, is_viewer in ((self._digest, False), (self._viewer_digest, True)):
            if digest and hmac.compare_digest(digest, _digest(offered)):
                return Login(user, is_viewer)
        return None if self._digest else Login(user, is_viewer=False)

    async def admits_bearer(self, authorization: str) -> bool:
        """There is a token, and this is it, in the form that a browser never adds by itself."""
        return bool(authorization.lower().startswith("bearer ") and await self.login(authorization) and self._digest)


def _digest(token: bytes) -> bytes:
    """Digests are all of one length, so the time that a comparison takes does not tell the token's."""
    return hashlib.sha256(token).digest()


def _offered(authorization: str) -> tuple[str | None, bytes]:
    """The user name and password of a Basic login, or a Bearer token."""
    scheme, _, credentials = authorization.encode("latin-1").partition(b" ")
    if scheme.lower() == b"basic":
        try:
            user, _, password = base64.b64decode(credentials.strip(), validate=True).partition(b":")
        except ValueError:
            return None, b""
        return user.decode(errors="replace").strip() or None, password
    return None, credentials.strip() if scheme.lower() == b"bearer" else b""
