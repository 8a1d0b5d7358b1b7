"""Answers an office that asks for the next page of the journal. Events and state always go first."""

import json
import time
from contextlib import suppress
from pathlib import Path

import aiomqtt
import anyio

from headend.bridges.mqtt.session import Session
from headend.core.site import Site
from headend.support import limits
from headend.support.errors import HeadendError
from headend.support.log import log
from headend.support.payloads import Json, to_json
from headend.support.wakeup import Wakeup

WAITING_REQUESTS = 4
LONGEST_YIELD = 5.0
"""A link that never stops flapping must not keep the history from going out."""

_Request = tuple[str, str | None, float, int]


async def run(site: Site, session: Session) -> None:
    waiting, wakeup = list[_Request](), Wakeup()

    def take(message: aiomqtt.Message) -> None:
        if not message.retain and len(waiting) < WAITING_REQUESTS and (request := _read_request(message.payload)):
            waiting.append(request)
            wakeup.set()

    with session.subscribe(session.topics.history_request, take):
        while True:
            while not waiting:
                await wakeup.wait()
            with anyio.move_on_after(LONGEST_YIELD):
                await session.drain()
            began, devices = time.monotonic(), site.config.devices.values()
            timers = (
                each.loss_after + each.lock_after + each.unlocked_after + 2 * each.poll_interval for each in devices
            )
            marks = site.journal.events.common
            answer = await anyio.to_thread.run_sync(
                _answer, site.journal.folder, waiting.pop(0), max(timers, default=0) + 5, marks, abandon_on_cancel=True
            )
            session.outgoing.send(session.topics.history, answer)
            await anyio.sleep(time.monotonic() - began)  # the buses get at least half of the time


def _read_request(payload: bytes) -> _Request | None:
    with suppress(ValueError, RecursionError, OverflowError):
        match json.loads(payload) if len(payload) <= limits.PAYLOAD_BYTES else None:
            case {
                "id": str(name),
                "run": str() | None as run,
                "clock": int(clock) | float(clock),
                "events": int(count),
            }:
                return name[:64], run, float(clock), min(max(count, 1), limits.PAGE_EVENTS)
    log.debug("A request for history could not be read")
    return None


def _answer(folder: Path, request: _Request, backdating: float, marks: Json) -> str:
    from headend.journal.pages import Cursor, read_page

    name, run, clock, events = request
    try:
        page = read_page(folder, Cursor(run, clock), events, backdating)
    except HeadendError as error:
        page = {"error": str(error)}
    return to_json({"id": name, **page, **marks})
