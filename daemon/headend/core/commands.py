"""Commands as they come from outside: their parsing, their limits and their results."""

import json
import re
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NoReturn

from headend.config.files import decode_text
from headend.journal.journal import Journal
from headend.journal.writer import SLOW_WRITE
from headend.support import limits, values
from headend.support.errors import Refused
from headend.support.log import log
from headend.support.payloads import Json
from headend.support.wire import Result, failed

NOT_SAVED = "The journal cannot be written, so this will not outlast a restart."

Reply = Callable[[Result], None]


@dataclass
class Command:
    """It is answered exactly once, by `succeed` or `fail`."""

    device: str | None
    """None for the devices that the argument `select` picks."""
    reply: Reply
    by: str
    action: str | None = None
    """None to set settings."""
    arguments: Json = field(default_factory=dict)
    transaction: str | int | None = None
    received: float = field(default_factory=time.monotonic)
    user: str | None = None
    """The person who is named as its sender."""
    _answered: bool = False

    def read(self, key: str | None, payload: bytes) -> None:
        """Fills in the arguments from a JSON object or, for `set/<key>`, from one bare value. Raises Refused."""
        if len(payload) > limits.PAYLOAD_BYTES:
            raise Refused(f"The payload is larger than the limit of {limits.PAYLOAD_BYTES} bytes.")
        try:
            text = decode_text(payload).strip()
        except UnicodeError:
            raise Refused("The payload is not text.") from None
        if key is not None:
            quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "\"'"
            # Without quotes, 1.200 is a number as in JSON. As text, it would be an ambiguous length.
            bare = float(text) if re.fullmatch(r"[0-9]{1,3}\.[0-9]{3}", text) else text
            self.arguments = {key: text[1:-1] if quoted else bare}
            self._name_user(None)
            return
        # PRESS is what a Home Assistant button sends unless told otherwise.
        self.arguments = {} if self.action is not None and text in ("", "PRESS") else _json_object(text)
        transaction, by = self.arguments.pop("transaction", None), self.arguments.pop("by", None)
        if transaction is not None and (type(transaction) not in (str, int) or len(str(transaction)) > 256):
            raise Refused("transaction must be a whole number, or text of at most 256 characters.")
        self.transaction = transaction
        self._name_user(by)
        if self.action is None and not self.arguments:
            raise Refused('No setting is given. Send, for example, {"mode": "continuous"}.')

    def _name_user(self, by: object) -> None:
        for what, name in (("The login's user name", self.user), ("by", by)):
            if not (name is None or (isinstance(name, str) and name.isprintable() and 0 < len(name) <= 64)):
                raise Refused(f"{what} must be one line of at most 64 characters.")
            self.user = self.user or name  # the login wins over a name in the payload
        if self.user:
            self.by = f"{self.user} via {self.by}"

    def log(self, event: str, **details: object) -> None:
        """A sender can make a device's or an action's name as long as a topic, so those are cut short."""
        device, action = self.device and self.device[:64], "set" if self.action is None else self.action[:64]
        log.debug(event, device=device, action=action, by=self.by, transaction=self.transaction, **details)

    def succeed(self, data: Json, warnings: list[str] | None = None) -> None:
        result: Result = {"status": "ok", "data": data}
        self.answer({**result, "warnings": warnings} if warnings else result)

    async def succeed_once_written(self, journal: Journal, data: Json, warnings: list[str]) -> None:
        is_saved = await journal.writer.flush() or not journal.writer.is_stuck(SLOW_WRITE)
        self.succeed(data, warnings if is_saved else [*warnings, NOT_SAVED])

    def fail(self, error: object) -> None:
        self.answer(failed(error))

    def answer(self, result: Result) -> None:
        if not self._answered:
            self._answered = True
            self.log("Command answered", status=result["status"], error=result.get("error"))
            self.reply(result if self.transaction is None else {**result, "transaction": self.transaction})


def _json_object(text: str) -> Json:
    try:
        parsed = json.loads(text, object_pairs_hook=_without_repeats, parse_constant=_no_constant)
        too_deep = _depth(parsed) > limits.PAYLOAD_NESTING
    except RecursionError:
        too_deep = True
    except Refused:
        raise
    except ValueError as error:
        raise Refused(f"The payload is not valid JSON: {error}. A bare value goes to set/<key>.") from None
    if too_deep:
        raise Refused(f"The payload is nested deeper than the limit of {limits.PAYLOAD_NESTING} levels.")
    if not isinstance(parsed, dict):
        raise Refused("The payload must be a JSON object. A bare value goes to set/<key>.")
    return parsed


def _without_repeats(pairs: list[tuple[str, Any]]) -> Json:
    parsed: Json = {}
    for key, value in pairs:
        if key in parsed:
            raise Refused(f"{values.quoted(key)} is given twice.")
        parsed[key] = value
    return parsed


def _no_constant(name: str) -> NoReturn:
    raise Refused(f"{name} is not a number that JSON allows.")


def _depth(value: object) -> int:
    if isinstance(value, dict):
        value = list(value.values())
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list) else 0


class RateLimit:
    """A token bucket."""

    def __init__(self) -> None:
        self._tokens, self._filled = float(limits.COMMAND_BURST), time.monotonic()

    def take(self, now: float) -> None:
        self._tokens = min(limits.COMMAND_BURST, self._tokens + (now - self._filled) * limits.COMMANDS_PER_SECOND)
        self._filled = now
        if self._tokens < 1:
            raise Refused(f"Too many commands: the limit is {limits.COMMANDS_PER_SECOND} a second.")
        self._tokens -= 1


@dataclass
class _Transaction:
    began: float
    result: Result | None = None
    repeats: list[Command] = field(default_factory=list)


class Transactions:
    """Gives a redelivered action the first one's result, in place of running it again."""

    def __init__(self) -> None:
        self._seen: OrderedDict[int, _Transaction] = OrderedDict()

    def is_repeat(self, command: Command) -> bool:
        if command.action is None or command.transaction is None:
            return False  # setting the same values twice does no harm
        while self._seen and (
            len(self._seen) >= limits.REMEMBERED_TRANSACTIONS
            or next(iter(self._seen.values())).began < command.received - limits.TRANSACTION_SECONDS
        ):
            self._seen.popitem(last=False)
        key = hash(json.dumps([command.device, command.action, command.transaction, command.arguments], sort_keys=True))
        if (first := self._seen.get(key)) is None:
            self._remember(key, command)
        elif first.result:
            command.answer(first.result)
        elif len(first.repeats) < limits.QUEUED_COMMANDS:
            first.repeats.append(command)
        else:
            command.fail("This transaction is still running.")
        return first is not None

    def _remember(self, key: int, command: Command) -> None:
        entry = self._seen[key] = _Transaction(command.received)
        reply = command.reply

        def reply_to_all(result: Result) -> None:
            entry.result = result
            reply(result)
            while entry.repeats:
                entry.repeats.pop().answer(result)

        command.reply = reply_to_all
