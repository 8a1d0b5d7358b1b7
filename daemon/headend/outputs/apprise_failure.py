"""Finds out why a call to Apprise failed. Apprise itself only returns False, and takes a redirect for a delivery."""

import logging
import smtplib
import sys
import threading
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from urllib.parse import urljoin, urlsplit

from headend.outputs.http import retry_after
from headend.outputs.sender import RETRIED_CLIENT_ERRORS, explain

if TYPE_CHECKING:
    from requests import Response


@dataclass(frozen=True)
class Failure:
    cause: str = "the service did not take it. Check the url"
    is_refusal: bool = False
    wait: float = 0


class FailureReader:
    """Within its `with` block, it follows the HTTP answers that this thread gets and the errors that Apprise logs."""

    def __init__(self) -> None:
        self.failure = Failure()
        self._refused_redirect: Exception | None = None

    def __enter__(self) -> "FailureReader":
        _install()
        self._token = _reader.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _reader.reset(self._token)

    def read_answer(self, response: "Response") -> None:
        from requests import TooManyRedirects

        status = response.status_code
        if response.is_redirect and not _keeps_message(response):
            response.close()
            self.failure = Failure(
                f"HTTP {status}, a redirect that would lose the message. Put the final address in the url"
            )
            self._refused_redirect = TooManyRedirects()  # every service of Apprise expects this kind
            raise self._refused_redirect
        is_refusal = 400 <= status < 500 and status not in RETRIED_CLIENT_ERRORS
        cause = f"HTTP {status}" + ". Check the token and the recipient in the url" * is_refusal
        self.failure = Failure(cause, is_refusal, retry_after(response.headers)) if status >= 300 else Failure()

    def read_error(self, error: BaseException | None) -> None:
        if isinstance(error, smtplib.SMTPRecipientsRefused):
            self._read_mail_answer(min(code for code, _ in error.recipients.values()), "the recipient's address")
        elif isinstance(error, smtplib.SMTPResponseException):
            self._read_mail_answer(error.smtp_code, "the login and the sender's address")
        elif isinstance(error, smtplib.SMTPNotSupportedError):
            self.failure = Failure(
                "the mail server offers no STARTTLS or no login. Check the port and the mode in the url"
            )
        elif isinstance(error, OSError) and error is not self._refused_redirect:
            self.failure = Failure(explain(error).replace("HTTPS", "TLS"))  # it may be a mail server

    def _read_mail_answer(self, code: int, suspect: str) -> None:
        is_refusal = code >= 500
        self.failure = Failure(f"the mail server answers {code}" + f". Check {suspect}" * is_refusal, is_refusal)


def _keeps_message(redirect: "Response") -> bool:
    """After 301, 302 or 303, a POST becomes a GET. A passing redirect to another path may well be to a login page."""
    request, status = redirect.request, redirect.status_code
    old, new = urlsplit(redirect.url), urlsplit(urljoin(redirect.url, redirect.headers["Location"]))
    if status == 308 or not (request.body or old.query):
        return True
    is_same_page = (old.path.rstrip("/"), old.query) == (new.path.rstrip("/"), new.query)
    return is_same_page and (status == 307 or not request.body)


class _LogHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if reader := _reader.get():
            reader.read_error(sys.exception())  # Apprise logs a failure while it handles the exception


_reader: ContextVar[FailureReader | None] = ContextVar("reader", default=None)
_installing = threading.Lock()
_log_handler = _LogHandler(logging.WARNING)


def _install() -> None:
    """Apprise takes no session or hook for `requests`, so its transport is wrapped. Other callers notice nothing."""
    from requests.adapters import HTTPAdapter

    with _installing:
        if _log_handler in (log := logging.getLogger("apprise")).handlers:
            return
        log.addHandler(_log_handler)
        send = HTTPAdapter.send

        def send_and_read(*arguments: Any, **keywords: Any) -> "Response":
            response = send(*arguments, **keywords)
            if reader := _reader.get():
                reader.read_answer(response)
            return response

        HTTPAdapter.send = send_and_read  # type: ignore[method-assign]
