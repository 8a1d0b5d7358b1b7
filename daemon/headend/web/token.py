"""The HTTP token: where it comes from, and whether a request has it."""

import base64
import hashlib
import hmac

import anyio

from headend.config.http import HttpConfig
from headend.core.site import Site
from headend.support.errors import ConfigError
from headend.support.log import log


class Token:
    """It is read again after each reload, as a new token in the same file changes nothing in the config."""

    def __init__(self, site: Site, http: HttpConfig) -> None:
        self._site, self._http = site, http
        self._read_for = site.config
        self._reading = anyio.Lock(fast_acquire=True)
        self._digest: bytes | None = None

    async def load(self) -> None:
        """Raises ConfigError, and then keeps the token that it had."""
        self._read_for = self._site.config
        token = await anyio.to_thread.run_sync(self._http.find_token, abandon_on_cancel=True)
        if token is None and not self._http.is_loopback:
            raise ConfigError(f"http.token_file: is missing. {self._http.listen} is not loopback, so it needs a token.")
        self._digest = None if token is None else _digest(token.encode())

    async def admits(self, authorization: str) -> bool:
        async with self._reading:
            if self._read_for is not self._site.config:
                try:
                    await self.load()
                except ConfigError as error:
                    log.error("The HTTP token cannot be read, and the last one stays in force", cause=str(error))
        return self._digest is None or hmac.compare_digest(self._digest, _digest(_offered(authorization)))

    async def admits_bearer(self, authorization: str) -> bool:
        """There is a token, and this is it, in the form that a browser never adds by itself."""
        return authorization.lower().startswith("bearer ") and await self.admits(authorization) and bool(self._digest)


def _digest(token: bytes) -> bytes:
    """Digests are all of one length, so the time that a comparison takes does not tell the token's."""
    return hashlib.sha256(token).digest()


def _offered(authorization: str) -> bytes:
    """A Bearer token, or the password of a Basic login with any user name."""
    scheme, _, credentials = authorization.encode("latin-1").partition(b" ")
    if scheme.lower() == b"basic":
        try:
            return base64.b64decode(credentials.strip(), validate=True).partition(b":")[2]
        except ValueError:
            return b""
    return credentials.strip() if scheme.lower() == b"bearer" else b""
