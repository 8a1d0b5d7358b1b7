"""What each type of output provides. A failure is told in our own words: a library's may quote the URL."""

import os
import socket
import ssl
from typing import Protocol

import anyio

from headend.config.tls import CertificateRefused
from headend.support.payloads import Json

RETRIED_CLIENT_ERRORS = (408, 425, 429)
"""The HTTP statuses from 400 to 499 that only say "not now"."""


class TryAgain(Exception):
    """The fault is not the event's, and may pass or be mended."""

    def __init__(self, cause: str, wait: float = 0) -> None:
        super().__init__(cause)
        self.wait = wait


class NoAnswer(TryAgain):
    """The try has timed out, and may yet arrive."""


class Rejected(Exception):
    """The server will not take this event."""


class NotFound(Exception):
    """The address is wrong for every event, or the server does not know this event's camera."""


class Sender(Protocol):
    async def send(self, event: Json) -> str | None:
        """One try. Returns the answer in a few words, or raises one of the three above."""


async def send_within(timeout: float, sender: Sender, event: Json) -> str | None:
    with anyio.move_on_after(timeout):
        return await sender.send(event)
    raise NoAnswer(f"no answer within {timeout:g} s")


def explain(failure: BaseException) -> str:
    error: BaseException | None = failure
    while error:
        if isinstance(error, CertificateRefused):
            return f"its certificate is not trusted {error}"
        if isinstance(error, ssl.SSLCertVerificationError):
            return "its certificate is not trusted"
        if isinstance(error, ssl.SSLError):
            return "TLS failed. Check that the port speaks HTTPS"
        if isinstance(error, socket.gaierror):
            return "its host name cannot be looked up"
        if isinstance(error, OSError) and error.errno:
            return os.strerror(error.errno).lower()
        error = error.exceptions[0] if isinstance(error, ExceptionGroup) else error.__cause__ or error.__context__
    return "the connection ended without a valid answer"
