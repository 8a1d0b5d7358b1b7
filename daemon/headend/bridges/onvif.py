"""ONVIF's SignalLoss property in its MQTT mapping: one retained topic for each link."""

import time

from headend.bridges.mqtt.session import Session
from headend.core.messages import DeviceState, Inventory
from headend.core.site import Site
from headend.journal.retained import SignalLoss
from headend.support.payloads import Json, timestamp, to_json


async def run(site: Site, session: Session) -> None:
    journal = site.journal
    links: set[str] = set()
    topics: dict[str, str] = {}
    with site.message_bus.subscribe(DeviceState, Inventory) as subscription:
        async for batch in subscription:
            onvif = site.config.onvif
            changed = {message.device for message in batch if isinstance(message, DeviceState)}
            inventory = next((message for message in batch if isinstance(message, Inventory)), None)
            if inventory:
                links = {device for device, driver in inventory.drivers.items() if onvif and driver.watches_link}
                changed, topics = links, {}
                journal.retained.signal_loss.keep_only(links.__contains__)
            known = len(topics)
            for device in changed & links:
                if onvif and (loss := _signal_loss(site, device)):
                    token = onvif.token(device)
                    topics[device] = f"{onvif.prefix or session.topics.root}/onvif-ej/VideoSource/SignalLoss/&{token}"
                    payload: Json = {"UtcTime": loss.time, "Source": {"Source": token}, "Data": {"State": loss.state}}
                    if site.config.is_simulated:
                        payload["simulated"] = True
                    session.outgoing.retain(topics[device], to_json(payload))
            if inventory or len(topics) != known:
                session.outgoing.own("onvif", topics.values())
            if inventory and not onvif:
                return  # what was published has been cleared


def _signal_loss(site: Site, device: str) -> SignalLoss | None:
    """It follows the link's last lock or loss, which a dead chip does not change. None if there has been neither."""
    journal, config = site.journal, site.config.devices.get(device)
    link = journal.links.get(device)
    if not link or link.up is None:
        return None
    # Flapping begins with a loss, and that one loss stands until the link has settled.
    state = not link.up or "flapping" in link.alarms
    loss = journal.retained.signal_loss.get(device)
    if state and config and config.in_service is False:  # nobody will mend a retired camera, so its alarm ends
        state, since = False, timestamp(time.time())
    elif state and device in site.alarms.muting:
        return loss
    else:
        since = link.since.time
    if not loss or loss.state != state:  # the link's own `since` also moves when a dead chip answers again
        journal.retained.signal_loss.put(device, loss := SignalLoss(state, since), lazily=True)
    return loss
