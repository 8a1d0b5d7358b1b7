"""What the API reads from the journal. It blocks, so it runs in threads, a few at a time."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import TypeVar

import anyio
from starlette.exceptions import HTTPException

from headend.core.site import Site
from headend.history import links
from headend.history.archive import Archive, EventFilter, open_archive
from headend.support import limits
from headend.support.errors import HeadendError
from headend.support.payloads import Json, timestamp

T = TypeVar("T")
READERS = 2
QUEUE_TIMEOUT = 20.0
TIMELINE_SLOTS = 500


class HistoryReader:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._readers = anyio.Semaphore(READERS)

    async def events(self, after: int | None, limit: int, devices: Sequence[str]) -> list[str]:
        """JSON payloads in order of seq: the first ones `after` a seq, or else the newest."""
        journal = self._site.journal
        if not devices:
            async with self._readers:
                start = max(0, journal.last_seq - limit) if after is None else after
                return [event.text for event in await journal.read(start, limit)]

        def stored(archive: Archive) -> tuple[list[str], int]:
            last = [json.loads(text)["seq"] for text in archive.events(EventFilter(), 1, newest=True)]
            found = archive.events(EventFilter(devices, after=after), limit, newest=after is None)
            return list(found), max([after or 0, *last])

        found, searched = await self._read(stored)
        # While the disk cannot be written, the newest events are only in memory.
        found += [
            event.text for event in await journal.read(searched, limits.UNSAVED_EVENTS) if event.device in devices
        ]
        return found[-limit:] if after is None else found[:limit]

    async def report(self, devices: Sequence[str], since: float, until: float) -> list[Json]:
        return await self._read(lambda archive: list(map(asdict, links.report(archive, devices, since, until))))

    async def history(self, device: str, watches_link: bool, since: float, until: float) -> Json:
        def read(archive: Archive) -> Json:
            return {
                "timeline": links.timeline(archive, device, since, until, TIMELINE_SLOTS),
                "bins": links.bins(archive, device, since, until),
                "report": asdict(links.report(archive, [device], since, until)[0]),
            }

        found = await self._read(read) if watches_link else {"timeline": [], "bins": [], "report": None}
        return {"device": device, "since": timestamp(since), "until": timestamp(until), **found}

    async def _read(self, work: Callable[[Archive], T]) -> T:
        def read() -> T:
            with open_archive(self._site.journal.path.parent) as archive:
                return work(archive)

        try:
            with anyio.fail_after(QUEUE_TIMEOUT):
                await self._readers.acquire()
        except TimeoutError:
            raise HTTPException(503, "The journal is too busy to be read. Try again shortly.") from None
        try:
            return await anyio.to_thread.run_sync(read, abandon_on_cancel=True)
        except HeadendError as error:
            raise HTTPException(503, str(error)) from None
        finally:
            self._readers.release()
