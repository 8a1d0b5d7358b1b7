"""Carries the journal's events to one `[outputs.NAME]`, one at a time and in order."""

import time

import anyio

from headend.config.outputs import OutputConfig
from headend.core.publisher import LINK_NOTE
from headend.core.service import Backoff
from headend.core.site import Site
from headend.journal.journal import Journal
from headend.outputs.cleanup import DOWN, HELD_NOTE, OUTPUT, REFUSED
from headend.outputs.formats import FORMATS
from headend.outputs.senders import Rejected, TryAgain, sender_for
from headend.support.log import log
from headend.support.payloads import Json

FIRST_DELAY, LONGEST_DELAY = 0.25, 30.0


async def run(site: Site, name: str) -> None:
    await Output(site.journal, name, site.config.outputs[name]).run()


class Output:
    def __init__(self, journal: Journal, name: str, config: OutputConfig) -> None:
        self._journal, self._name, self._config = journal, name, config
        self._outbox = journal.outbox(OUTPUT + name)
        self._sender = sender_for(name, config)

    async def run(self) -> None:
        while True:
            await self._release_orphans()
            for event in await self._outbox.next():
                await self._take(event.payload)
                self._outbox.acknowledge(event.seq)
            await anyio.lowlevel.checkpoint()

    async def _take(self, event: Json) -> None:
        device = event["device"]
        if event["event_type"] in ("lock", "loss"):
            self._hold(device, event if event.get("flapping") else None)
            if event.get("flapping"):
                return
        await self._deliver(event)
        if (event["event_type"], event["reason"]) == ("clear", "flapping"):
            await self._release(device)

    @property
    def _held(self) -> dict[str, Json]:
        """The last lock or loss of each flapping link. It is saved no later than the cursor that has passed it."""
        return dict(self._journal.note(HELD_NOTE + self._name, {}))

    def _hold(self, device: str, event: Json | None) -> None:
        held = {each: last for each, last in {**self._held, device: event}.items() if last}
        self._journal.set_note(HELD_NOTE + self._name, held or None, lazily=True)

    async def _release(self, device: str) -> None:
        if last := self._held.get(device):
            await self._deliver(last)
            self._hold(device, None)

    async def _release_orphans(self) -> None:
        """No clear comes for a device that was removed, or if retention took it during an outage."""
        for device in self._held:
            if not self._outbox.is_behind and "flapping" not in self._journal.note(LINK_NOTE + device, {}).get(
                "alarms", ()
            ):
                await self._release(device)

    async def _deliver(self, event: Json) -> None:
        config, name = self._config, self._name
        is_about_an_output = event["reason"] in (DOWN, REFUSED)
        if is_about_an_output and event["subject"] == name:
            return
        if not config.wants(event["device"], event["event_type"], event["reason"]):
            return
        refusal = None
        try:
            await self._send(FORMATS[config.type](event, config.cameras.get(event["device"])))
        except Rejected as answer:
            log.warning(f"An output refused an event, which is skipped: {answer}", output=name, seq=event["seq"])
            refusal = f"Output {name} refused event {event['seq']}, which is skipped: {answer}."
        self._journal.site_alarm(f"{DOWN}/{name}", None)
        if not is_about_an_output:  # or two outputs could raise and clear each other's alarms for ever
            self._journal.site_alarm(f"{REFUSED}/{name}", refusal)

    async def _send(self, body: bytes) -> None:
        """Tries until the event is taken, or raises Rejected."""
        config, name = self._config, self._name
        backoff, began, complaint = Backoff(FIRST_DELAY, LONGEST_DELAY), time.monotonic(), ""
        while True:
            try:
                with anyio.move_on_after(config.timeout):
                    await self._sender.send(body)
                    return
                raise TryAgain(f"no answer within {config.timeout:g} s")
            except TryAgain as failure:
                wait = failure.wait
                if complaint != (complaint := str(failure)):
                    log.warning(f"An output takes no events: {complaint}", output=name, retrying=True)
            if time.monotonic() + wait - began >= config.alarm_after:
                message = f"Output {name} takes no events: {complaint}. They wait in the journal."
                self._journal.site_alarm(f"{DOWN}/{name}", message)
            await anyio.sleep(wait)
            await backoff.sleep()
