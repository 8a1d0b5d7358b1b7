"""What each type of output provides. A failure is told in our own words: a library's may quote the URL."""

import os
import socket
import ssl
from typing import Protocol

from headend.support.payloads import Json


class TryAgain(Exception):
    """The fault is not the event's, and may pass or be mended."""

    def __init__(self, cause: str, wait: float = 0) -> None:
        super().__init__(cause)
        self.wait = wait


class Rejected(Exception):
    """The server will not take this event."""


class Sender(Protocol):
    async def send(self, event: Json) -> None:
        """One try. Raises TryAgain or Rejected. The caller limits its time."""


def explain(failure: BaseException) -> str:
    error: BaseException | None = failure
    while error:
        if isinstance(error, ssl.SSLCertVerificationError):
            return f"its certificate is not trusted ({error.verify_message}). Check ca_file and the host name"
        if isinstance(error, ssl.SSLError):
            return "TLS failed. Check that the port speaks HTTPS"
        if isinstance(error, socket.gaierror):
            return "its host name cannot be looked up"
        if isinstance(error, OSError) and error.errno:
            return os.strerror(error.errno).lower()
        error = error.exceptions[0] if isinstance(error, ExceptionGroup) else error.__cause__ or error.__context__
    return "the connection ended without a valid answer"
