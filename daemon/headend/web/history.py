"""What the API reads from the journal. It blocks, so it runs in threads, a few at a time."""

import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import replace
from typing import TypeVar

import anyio
from starlette.exceptions import HTTPException

from headend.core.site import Site
from headend.documents.report_form import ReportForm
from headend.history import links
from headend.history.site_report import read_site_report
from headend.journal.events import Event, EventFilter
from headend.journal.reader import JournalReader, open_reader
from headend.support.errors import HeadendError, Refused
from headend.support.payloads import Json, timestamp

T = TypeVar("T")
READERS = 2
QUEUE_TIMEOUT = 20.0
TIMELINE_SLOTS = 500


class HistoryReader:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._readers = anyio.Semaphore(READERS)

    async def events(
        self, wanted: EventFilter, limit: int, newest: bool, since: float | None, until: float | None
    ) -> list[str]:
        """JSON payloads in order of seq. `limit` keeps the first ones, or the `newest`."""
        log = self._site.journal.events
        if not (newest or wanted.devices or wanted.event_types) and since is None and until is None:
            async with self._reading():
                found = [event for event in await log.read(wanted.after, limit) if event.seq < wanted.before]
            if found and found[0].clock < self._site.journal.clock.first:  # only the file can date an earlier run
                return await self._read(lambda reader: [reader.dated(event).text for event in found])
            return [self._dated(event).text for event in found]

        def is_wanted(event: Event) -> bool:
            is_shared = wanted.with_incidents and event.device is None
            return (
                event.seq < wanted.before
                and (
                    not devices
                    or not devices.isdisjoint(event.payload.get("devices", ()) if is_shared else [event.device])
                )
                and (not wanted.event_types or event.event_type in wanted.event_types)
                and (since is None or event.time >= timestamp(since))
                and (until is None or event.time < timestamp(until))
            )

        # While the disk cannot be written, the newest events are only in memory.
        devices, in_memory = set(wanted.devices), log.in_memory(wanted.after)
        found = list(filter(is_wanted, map(self._dated, in_memory)))
        if (not newest or len(found) < limit) and log.last_saved > wanted.after:
            older = replace(wanted, before=min(wanted.before, in_memory[0].seq if in_memory else log.last_seq + 1))
            found[:0] = await self._read(
                lambda reader: list(reader.events(older, limit, newest=newest, since=since, until=until))
            )
        return [event.text for event in (found[-limit:] if newest else found[:limit])]

    async def report(self, devices: Sequence[str], with_removed: bool, since: float, until: float) -> list[Json]:
        def read(reader: JournalReader) -> list[Json]:
            of_period = links.links_of_period(reader, (), since, until) if with_removed else []
            return list(map(vars, links.report(reader, dict.fromkeys([*devices, *of_period]), since, until)))

        return await self._read(read)

    async def report_page(
        self, period: tuple[float | None, float | None], by: str | None, stylesheet_url: str, form: ReportForm
    ) -> str:
        config = self._site.config

        def read(reader: JournalReader) -> str:
            from headend.documents.report_page import report_page

            names = {device: each.name for device, each in config.devices.items()}
            report = read_site_report(reader, config.site, names, config.attributes(), period, zone=config.zone)
            try:
                return report_page(reader, report, by, config.is_simulated, stylesheet_url, form)
            except Refused as problem:
                raise HTTPException(400, f"by: {problem}") from None

        return await self._read(read)

    async def history(self, device: str, watches_link: bool, since: float, until: float) -> Json:
        def read(reader: JournalReader) -> Json:
            return {
                "timeline": links.timeline(reader, device, since, until, TIMELINE_SLOTS),
                "bins": links.bins(reader, device, since, until),
                "report": vars(links.report(reader, [device], since, until)[0]),
            }

        found = await self._read(read) if watches_link else {"timeline": [], "bins": [], "report": None}
        return {"device": device, "since": timestamp(since), "until": timestamp(until), **found}

    def _dated(self, event: Event) -> Event:
        """For an event of this run."""
        return event.dated(time.time() - self._site.journal.clock.now() + event.clock)

    async def _read(self, work: Callable[[JournalReader], T]) -> T:
        def read() -> T:
            with open_reader(self._site.journal.folder) as reader:
                return work(reader)

        async with self._reading():
            return await anyio.to_thread.run_sync(read, abandon_on_cancel=True)

    @asynccontextmanager
    async def _reading(self) -> AsyncIterator[None]:
        with anyio.move_on_after(QUEUE_TIMEOUT) as waiting:
            await self._readers.acquire()
        if waiting.cancelled_caught:
            raise HTTPException(503, "The journal is too busy to be read. Try again shortly.")
        try:
            yield
        except HeadendError as error:
            raise HTTPException(503, str(error)) from None
        finally:
            self._readers.release()
