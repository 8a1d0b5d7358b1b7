"""Tells a person, through Apprise."""

import asyncio
import threading
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field

from headend.alarms.wording import title
from headend.config.apprise_url import Recipient, find_recipients
from headend.config.outputs import OutputConfig
from headend.outputs.apprise_failure import Failure, FailureReader
from headend.outputs.plain_text import Part, plain_parts, text_options
from headend.outputs.sender import Rejected, TryAgain
from headend.support.errors import ConfigError
from headend.support.payloads import Json

SOCKET_TIMEOUTS = 3
"""A socket waits this many times `timeout`, so that a slow service's answer still counts and nothing is sent twice."""
_APPRISE_TYPES = {"loss": "failure", "error": "failure", "lock": "success", "clear": "success"}
_SCHEMES_WITH_PRIORITY = ("ntfys", "gotifys", "pover")


@dataclass
class _Delivery:
    """One message, over all its tries."""

    event: Json
    unsent: dict[str, list[Part]] = field(default_factory=dict)
    """By address, the parts that a recipient still lacks, once it has the first."""
    attempt: Future[None] | None = None
    """A try whose outcome has not been returned yet."""


class Notify:
    """Apprise blocks and cannot be interrupted. So a try that has timed out goes on, and the next one waits for it."""

    def __init__(self, name: str, config: OutputConfig, recipient: int | None = None) -> None:
        """`recipient` is an index into `recipient_addresses`. Then only that one is told, and none is Rejected."""
        self._name, self._config, self._recipient = name, config, recipient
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
            self._send_to_each(self._recipients(), delivery)
        except (TryAgain, Rejected) as failure:
            attempt.set_exception(failure)
        except ConfigError as error:
            attempt.set_exception(TryAgain(str(error).rstrip(".")))
        except Exception as error:  # its text may quote the URL
            attempt.set_exception(TryAgain(f"Apprise failed with {type(error).__name__}"))
        else:
            attempt.set_result(None)

    def _recipients(self) -> list[Recipient]:
        recipients = find_recipients(self._config.find_url(self._name))
        if self._recipient is None:
            return recipients
        if self._recipient >= len(recipients):
            raise TryAgain("the url has fewer recipients than before. Reload the config")
        return [recipients[self._recipient]]

    def _send_to_each(self, recipients: list[Recipient], delivery: _Delivery) -> None:
        """One recipient at a time, or a wrong address would make all the others get the message at every try."""
        failures = [failure for each in recipients if (failure := self._send_to(each, delivery))]
        reached = len(recipients) - len(failures)
        if failures and reached and all(each.is_refusal for each in failures):
            raise Rejected(f"{reached} recipients took it, but not {len(failures)}: {failures[0].cause}")
        if failures:  # a refusal too: a wrong login or address would meet every message alike
            raise TryAgain(failures[0].cause, max(each.wait for each in failures))

    def _send_to(self, recipient: Recipient, delivery: _Delivery) -> Failure | None:
        """It calls the service itself, so that no `optional` or `retry` in the URL hides a failure or repeats a try."""
        from apprise import NotifyFormat, NotifyType

        event, timeout = delivery.event, SOCKET_TIMEOUTS * self._config.timeout
        kind = NotifyType(_APPRISE_TYPES.get(event["event_type"], "info"))
        options = {"cto": timeout, "rto": timeout, **text_options(recipient), **_priority(recipient, event)}
        if (parts := delivery.unsent.get(recipient.address)) is None:
            parts = plain_parts(recipient, title(event), event["message"])
        for number, part in enumerate(parts, 1):
            service = recipient.service(**options)  # a used one would pause for seconds before the next part
            with FailureReader() as reader:
                if not service.notify(
                    body=part.body, title=part.title, notify_type=kind, body_format=NotifyFormat.TEXT
                ):
                    return reader.failure
            delivery.unsent[recipient.address] = parts[number:]
        return None


def _priority(recipient: Recipient, event: Json) -> dict[str, str]:
    is_ours_to_set = recipient.scheme in _SCHEMES_WITH_PRIORITY and not recipient.options.get("priority")
    return {"priority": "high"} if is_ours_to_set and event.get("severity") == "major" else {}
