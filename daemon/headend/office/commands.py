"""Acknowledgement and maintenance from the office. What concerns a site that is heard is that site's to decide."""

import asyncio
import time
import uuid
from contextlib import suppress

import anyio
from pydantic import TypeAdapter, ValidationError

from headend.core.alarm_commands import read_duration, read_note
from headend.office.alarms.manager import OfficeAlarms
from headend.office.broker import Broker
from headend.office.events import is_identifier
from headend.office.fleet import News
from headend.office.site import WatchedSite
from headend.support import values
from headend.support.errors import Refused
from headend.support.payloads import Json, to_json
from headend.support.threads import settle
from headend.support.wire import Result

ACTIONS = ("acknowledge", "maintenance", "end_maintenance")
TIMEOUT = 5.0
_RESULT = TypeAdapter(Result)


class Commands:
    def __init__(self, broker: Broker, alarms: OfficeAlarms) -> None:
        self._broker, self._alarms = broker, alarms
        self._waiting: dict[tuple[str, str], asyncio.Future[Json]] = {}

    def take(self, news: News) -> None:
        transaction = news.value.get("transaction") if news.leaf == "result" and isinstance(news.value, dict) else None
        if isinstance(transaction, str) and (answer := self._waiting.get((news.site.name, transaction))):
            with suppress(ValidationError):
                result = _RESULT.validate_python(news.value)
                settle(answer, {key: value for key, value in result.items() if key != "transaction"})

    async def run(self, site: WatchedSite, device: str | None, action: str, arguments: Json, by: str) -> Json:
        """Gives a result as a site does. Its status is `unknown` if the site did not answer. Raises Refused.

        With no `device` and no `select` it is for the whole site, and then works for one that is not heard too.
        """
        if action not in ACTIONS or not is_identifier(device or "-"):
            raise Refused(f"The office's actions are {', '.join(ACTIONS)}, for a site or for one of its devices.")
        is_heard = self._broker.client is not None and site.status(time.monotonic()) == "online"
        if device is None and not arguments.keys() & {"select", "site_alarms", "from"}:
            warnings = self._run_here(site, action, arguments, by)
            if not is_heard:
                warnings.append(f"Only the office knows of it, as {site.name} is not heard.")
            if not (is_heard and site.devices):
                return {"status": "ok", "data": {}, "warnings": warnings}
            has_site_alarms = action == "acknowledge" and not site.is_released_before_office
            arguments = {**arguments, "select": "all", **({"site_alarms": True} if has_site_alarms else {})}
        if not is_heard:
            cause = f"Site {site.name} is not heard" if self._broker.client else "The office has lost its broker"
            raise Refused(f"{cause}, so nothing was sent.")
        return await self._ask(site.name, f"device/{device}/do/{action}" if device else f"do/{action}", arguments, by)

    def _run_here(self, site: WatchedSite, action: str, arguments: Json, by: str) -> list[str]:
        """Returns warnings."""
        for key in arguments.keys() - {"note", *["for"] * (action == "maintenance")}:
            raise Refused(f"{action} takes no {values.quoted(key)}.")
        note = read_note(arguments.get("note"))
        if action == "acknowledge":
            self._alarms.acknowledge_site(site, by, note)
            if site.quiet_since is not None and not self._alarms.status(site.name)["silent_since"]:
                return ["It does not count as silent yet, and that will be told. To prevent it, use maintenance."]
        else:
            seconds = read_duration(arguments.get("for")) if action == "maintenance" else 0
            if not self._alarms.set_maintenance(site, seconds, by, note):
                return ["Its maintenance already ends later, and that end holds. To shorten it, end it first."]
        return []

    async def _ask(self, site: str, path: str, arguments: Json, by: str) -> Json:
        key = site, uuid.uuid4().hex
        answer: asyncio.Future[Json] = asyncio.get_running_loop().create_future()
        self._waiting[key] = answer

        def refused(cause: str) -> None:
            settle(answer, {"status": "error", "error": f"The command was not sent: {cause}. Check the broker's ACL."})

        try:
            self._broker.send(site, path, to_json({**arguments, "by": by, "transaction": key[1]}), refused)
            with anyio.move_on_after(TIMEOUT):
                return await answer
        finally:
            del self._waiting[key]
        text = f"Site {site} did not answer within {TIMEOUT:g} s. The command may or may not have run there."
        return {"status": "unknown", "error": text}
