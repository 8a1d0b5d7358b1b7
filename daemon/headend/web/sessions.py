"""Who has signed in. A session's key is random, so it tells nothing of the token.

The file holds only hashes of each key, alone and with its token. It admits nobody, and tests no guess at a token.
"""

import hashlib
import hmac
import secrets
from collections.abc import Iterable, Mapping
from pathlib import Path

import anyio
from pydantic import BaseModel, Field

from headend.support.files import replacing
from headend.support.log import log
from headend.web.token import Login

MAX_SESSIONS = 1000
"""For each token, so that viewers cannot push operators out. The oldest ends first."""


class _Session(BaseModel):
    user: str | None
    is_viewer: bool
    proof: str


class _Stored(BaseModel):
    server_id: str = Field(default_factory=lambda: secrets.token_hex(8))
    sessions: dict[str, _Session] = {}


class Sessions:
    """Each `digests` is that of `Token.digests`."""

    def __init__(self, file: Path) -> None:
        self._file, self._stored, self._writing = file, _Stored(), anyio.Lock()

    @property
    def server_id(self) -> str:
        return self._stored.server_id

    async def load(self) -> None:
        try:
            text = await anyio.to_thread.run_sync(self._file.read_bytes, abandon_on_cancel=True)
            self._stored = _Stored.model_validate_json(text)
        except FileNotFoundError:
            pass
        except (OSError, ValueError):
            log.warning("The sessions cannot be read, so everybody has to sign in again", file=str(self._file))

    async def begin(self, login: Login, digests: Mapping[bool, bytes]) -> str:
        """Returns the key."""
        key, sessions = secrets.token_urlsafe(32), self._stored.sessions
        proof = _proof(key, digests[login.is_viewer])
        sessions[_hash(key)] = _Session(user=login.user, is_viewer=login.is_viewer, proof=proof)
        for oldest in [name for name, each in sessions.items() if each.is_viewer == login.is_viewer][:-MAX_SESSIONS]:
            del sessions[oldest]
        await self._save()
        return key

    def find(self, keys: Iterable[str], digests: Mapping[bool, bytes]) -> Login | None:
        for key in keys:
            session = self._stored.sessions.get(_hash(key))
            token_digest = session and digests.get(session.is_viewer)
            if session and token_digest and hmac.compare_digest(session.proof, _proof(key, token_digest)):
                return Login(session.user, session.is_viewer)
        return None

    async def end(self, keys: Iterable[str]) -> None:
        for key in keys:
            self._stored.sessions.pop(_hash(key), None)
        await self._save()

    async def _save(self) -> None:
        try:
            async with self._writing:
                await anyio.to_thread.run_sync(self._write, self._stored.model_dump_json(), abandon_on_cancel=True)
        except OSError as error:
            log.warning("The sessions cannot be saved, so a restart undoes this sign-in or sign-out", cause=str(error))

    def _write(self, text: str) -> None:
        with replacing(self._file, 0o600) as partial:
            partial.write_text(text, encoding="utf-8")


def _hash(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()


def _proof(key: str, token_digest: bytes) -> str:
    return hmac.new(key.encode(), token_digest, "sha256").hexdigest()
