"""Asks a URL at each interval, for a service that raises its own alarm when the requests stop."""

import time
from collections.abc import Callable

import anyio
import httpx

from headend.config.outputs import DEFAULT_INTERVAL, OUTPUT_DOWN, OUTPUT_REFUSED, OutputConfig
from headend.outputs.delivery import Tracked
from headend.outputs.http import HttpSender, judge
from headend.outputs.running import Owner
from headend.outputs.sender import NotFound, Rejected, TryAgain
from headend.outputs.stages import LONGEST_DELAY, Outage
from headend.support.errors import ConfigError
from headend.support.log import log
from headend.support.payloads import Json

_BEAT = {"device": None, "event_type": "heartbeat", "reason": None}
RECHECK_INTERVAL = 0.5
QUIET_PAUSE = 5.0
"""A shorter pause, as while the broker is first connected, is not logged."""


class Heartbeat(HttpSender):
    async def send(self, event: Json) -> str:
        """The request says nothing of the event."""
        url, method = await anyio.to_thread.run_sync(self._target, abandon_on_cancel=True)
        async with self.request(method, url) as response:
            try:
                return judge(response)
            except (NotFound, Rejected) as answer:
                raise TryAgain(f"{answer}. Check the url and the method") from None

    def _target(self) -> tuple[httpx.URL, str]:
        """Uptime Kuma 1 takes only GET. Gatus takes only POST, and is the one that needs a token."""
        try:
            url = httpx.URL(self.config.find_heartbeat_url(self.name))
            return url, self.config.method or ("POST" if self.token() else "GET")
        except ConfigError as error:
            raise TryAgain(str(error).rstrip(".")) from None
        except httpx.InvalidURL:
            raise TryAgain("the url cannot be used") from None


async def run(owner: Owner, name: str, config: OutputConfig, why_silent: Callable[[], str | None]) -> None:
    """`why_silent` says why nobody could be told of a cut just now."""
    set_alarm, interval = owner.journal.alarms.set, config.interval or DEFAULT_INTERVAL
    sender, outage = Tracked(owner, name, config, Heartbeat(name, config)), None
    while True:
        await _wait_until_able_to_tell(name, why_silent)
        due = time.monotonic() + interval
        try:
            await sender.send(_BEAT)
        except TryAgain as failure:
            outage = outage or Outage(name, config, set_alarm)
            outage.report(str(failure), failure.wait)
            due = max(min(due, time.monotonic() + LONGEST_DELAY), time.monotonic() + failure.wait)
        else:
            outage = None
            for alarm in (OUTPUT_DOWN, OUTPUT_REFUSED):  # the second is left if this output had another type
                set_alarm(f"{alarm}/{name}", None)
        await anyio.sleep(max(0, due - time.monotonic()))


async def _wait_until_able_to_tell(name: str, why_silent: Callable[[], str | None]) -> None:
    quiet_until, logged = time.monotonic() + QUIET_PAUSE, None
    while cause := why_silent():
        if time.monotonic() > quiet_until and logged != (logged := cause):
            log.warning(f"The heartbeat is held back, as nobody could be told of a cut: {cause}", output=name)
        await anyio.sleep(RECHECK_INTERVAL)
    if logged:
        log.info("The heartbeat goes on", output=name)
