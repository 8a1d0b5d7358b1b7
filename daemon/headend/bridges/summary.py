"""The retained summary of a site: how many links are up, and what is wrong with the site as a whole."""

import time
from collections import Counter
from typing import cast

import anyio

from headend.bridges.mqtt.session import Session
from headend.core import current
from headend.core.message_bus import MessageBus
from headend.core.messages import DeviceState, Incidents, Inventory, SiteAlarms, SiteChanged
from headend.core.site import Site
from headend.support import wire
from headend.support.payloads import timestamp, to_json

DEBOUNCE = 0.25  # a summary looks at every device, so it waits for the event to go out, and for more changes
REFRESH = 60.0
"""A broker that crashes along with the daemon sends no will, and may come back with `online`. Only age shows that."""


def summarize(message_bus: MessageBus) -> wire.Counts:
    """A deskew chip has no link, so it counts among the devices but not among up, down and unknown.

    A device that is out of service counts among neither those nor the alarmed, so that a spare is no fault.
    """
    drivers = current.drivers(message_bus)
    states = {device: state.payload for device, state in current.states(message_bus).items() if device in drivers}
    off = {device for device, state in states.items() if not state["in_service"]}
    watched = (device for device, driver in drivers.items() if driver.watches_link and device not in off)
    links = Counter(states[device]["up"] if device in states else None for device in watched)
    return {
        "devices": len(drivers),
        "up": links[1],
        "down": links[0],
        "unknown": links[None],
        "alarmed": sum(bool(state["alarms"]) for state in states.values() if state["in_service"]),
        "maintenance": sum(bool(state["maintenance"]) for state in states.values()),
        "out_of_service": len(off),
        "incidents": len(current.incidents(message_bus)),
        "alarms": sorted(current.site_alarms(message_bus)),
    }


def publish(site: Site, session: Session) -> None:
    (counts, delivery), mark = _facts(site), cast(wire.Mark, site.journal.events.common)
    payload: wire.Summary = {**counts, **delivery, **mark, "time": timestamp(time.time())}
    session.outgoing.retain(session.topics.summary, to_json(payload))


def _facts(site: Site) -> tuple[wire.Counts, wire.Delivery]:
    return summarize(site.message_bus), site.delivery_status()


async def run(site: Site, session: Session) -> None:
    session.outgoing.own("summary", [session.topics.summary])
    published, due = None, 0.0
    with site.message_bus.subscribe(DeviceState, Incidents, Inventory, SiteAlarms, SiteChanged) as subscription:
        while True:
            subscription.take()
            if published != (published := _facts(site)) or time.monotonic() >= due:
                publish(site, session)
                due = time.monotonic() + REFRESH
            with anyio.move_on_after(due - time.monotonic()):
                await anext(subscription)
            await anyio.sleep(DEBOUNCE)
