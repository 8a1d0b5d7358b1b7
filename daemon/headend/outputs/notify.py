"""Tells a person, through Apprise."""

import asyncio
import logging
import re
import smtplib
import sys
import threading
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from headend.config.apprise_url import load_service
from headend.config.outputs import OutputConfig
from headend.outputs.plain_text import send_as_plain_text
from headend.outputs.sender import RETRIED_CLIENT_ERRORS, Rejected, TryAgain, explain
from headend.support.errors import ConfigError
from headend.support.payloads import Json

if TYPE_CHECKING:
    from apprise import NotifyBase

SOCKET_TIMEOUTS = 3
"""A socket waits this many times `timeout`, so that a slow service's answer still counts and nothing is sent twice."""
_HEADLINES = {"loss": "lost its signal", "lock": "has its signal", "clear": "alarm over"}
_APPRISE_TYPES = {"loss": "failure", "error": "failure", "lock": "success", "clear": "success"}


@dataclass
class _Delivery:
    """One message, over all its tries."""

    event: Json
    reached: set[str] = field(default_factory=set)
    """The recipients that have it."""
    attempt: Future[None] | None = None
    """A try whose outcome has not been returned yet."""


class Notify:
    """Apprise blocks and cannot be interrupted. So a try that has timed out goes on, and the next one waits for it."""

    def __init__(self, name: str, config: OutputConfig) -> None:
        self._name, self._config = name, config
        self._delivery: _Delivery | None = None

    async def send(self, event: Json) -> None:
        delivery = self._delivery
        if not delivery or any(delivery.event[key] != event[key] for key in ("id", "reason")):
            if delivery and delivery.attempt:
                with suppress(TryAgain, Rejected):
                    await asyncio.wrap_future(delivery.attempt)
            delivery = self._delivery = _Delivery(event)
        if not delivery.attempt:
            delivery.event, delivery.attempt = event, Future()
            delivery.attempt.set_running_or_notify_cancel()  # from now on, a time-out does not cancel it
            # A daemon thread, so that it holds up no stop.
            threading.Thread(target=self._run, args=(delivery, delivery.attempt), name="notify", daemon=True).start()
        try:
            await asyncio.wrap_future(delivery.attempt)
        except (TryAgain, Rejected):
            delivery.attempt = None
            raise
        self._delivery = None

    def _run(self, delivery: _Delivery, attempt: Future[None]) -> None:
        try:
            self._send_to_each(load_service(self._config.find_url(self._name)), delivery)
        except (TryAgain, Rejected) as failure:
            attempt.set_exception(failure)
        except ConfigError as error:
            attempt.set_exception(TryAgain(str(error).rstrip(".")))
        except Exception as error:  # its text may quote the URL
            attempt.set_exception(TryAgain(f"Apprise failed with {type(error).__name__}"))
        else:
            attempt.set_result(None)

    def _send_to_each(self, service: "NotifyBase", delivery: _Delivery) -> None:
        """One recipient at a time, or a wrong address would make all the others get the message at every try."""
        service.socket_connect_timeout = service.socket_read_timeout = SOCKET_TIMEOUTS * self._config.timeout
        event, failures = delivery.event, []
        lists = (vars(service).get(name) for name in ("targets", "topics", "channels"))
        recipients = next((each for each in lists if isinstance(each, list) and len(each) > 1), [])
        for recipient in list(recipients) or [None]:
            if repr(recipient) in delivery.reached:
                continue
            recipients[:] = [recipient]
            with _FailureReader() as failure:
                kind = _APPRISE_TYPES.get(event["event_type"], "info")
                if send_as_plain_text(service, _title(event), event["message"], kind):
                    delivery.reached.add(repr(recipient))
                else:
                    failures.append(failure)
        if failures and delivery.reached and all(each.is_refusal for each in failures):
            raise Rejected(f"{len(delivery.reached)} recipients took it, but not {len(failures)}: {failures[0].cause}")
        if failures:  # a refusal too: a wrong login or address would meet every message alike
            raise TryAgain(failures[0].cause)


class _FailureReader(logging.Handler):
    """Apprise only returns False. The cause is in what it logs, or in the exception that it is handling just then."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.cause, self.is_refusal = "the service did not take it. Check the url", False
        self._thread = threading.get_ident()

    def __enter__(self) -> "_FailureReader":
        logging.getLogger("apprise").addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("apprise").removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        if threading.get_ident() != self._thread:
            return
        error = sys.exception()
        if isinstance(error, smtplib.SMTPRecipientsRefused):
            self._mail_answer(min(code for code, _ in error.recipients.values()), "the recipient's address")
        elif isinstance(error, smtplib.SMTPResponseException):
            self._mail_answer(error.smtp_code, "the login and the sender's address")
        elif isinstance(error, smtplib.SMTPNotSupportedError):
            self.cause = "the mail server offers no STARTTLS or no login. Check the port and the mode in the url"
        elif isinstance(error, OSError):
            self.cause = explain(error).replace("HTTPS", "TLS")  # it may be a mail server
        elif found := re.search(r"error=([1-5]\d\d)\d*\.?$", record.getMessage()):  # ntfy adds two digits
            self.is_refusal = found[1].startswith("4") and int(found[1]) not in RETRIED_CLIENT_ERRORS
            self.cause = f"HTTP {found[1]}" + ". Check the token and the recipient in the url" * self.is_refusal

    def _mail_answer(self, code: int, suspect: str) -> None:
        self.is_refusal = code >= 500
        self.cause = f"the mail server answers {code}" + f". Check {suspect}" * self.is_refusal


def _title(event: Json) -> str:
    """Of ids and fixed words only, as it becomes a mail's header."""
    kind, reason = event["event_type"], event["reason"]
    if reason == "summary":
        headline = "summary"
    elif reason == "incident":
        headline = "incident over" if kind == "clear" else "incident"
    else:
        what = reason.replace("_", " ") if kind == "error" else _HEADLINES.get(kind, kind)
        headline = f"{event['device'] or ''} {what}".strip()
    marks = "".join(f" ({mark})" for mark in ("simulated", "reminder") if event.get(mark))
    return f"{event['site']}: {headline}{marks}"
