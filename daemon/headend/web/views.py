"""The site, its devices and their declarations, as the API shows them."""

import time

from headend.bridges.info import Info
from headend.bridges.mqtt.session import Session
from headend.chips.codecs import Choice, Codec, Scale, Switch
from headend.chips.declarations import Action, Input, Setting
from headend.chips.driver import AnyDriver
from headend.chips.faults import ALARMS, title
from headend.core import current
from headend.core.messages import DeviceState, describe_device
from headend.core.site import Site
from headend.support.payloads import Json, timestamp
from headend.support.version import __version__
from headend.web.token import Login

_ALARM_TITLES = {reason: title(reason) for reason in ALARMS}


def overview(site: Site, session: Session, login: Login) -> Json:
    return {
        "site": site.config.site,
        "version": __version__,
        "time": timestamp(time.time()),
        "last_seq": site.journal.events.last_seq,
        "read_only": site.config.read_only,
        "simulated": site.config.is_simulated,
        "allow_unsafe": site.config.allow_unsafe,
        "user": login.user,
        "viewer": login.is_viewer,
        "signed_in": login.has_token,
        "incidents": current.incidents(site.message_bus),
        "intermittent": site.alarms.intermittent_devices(),
        "alarm_titles": _ALARM_TITLES,
        "mqtt_connected": session.connected,
        "alarms": dict(current.site_alarms(site.message_bus)),
        **site.delivery_status(),
        "info": next((each.payload for each in site.message_bus.latest(Info)), None),
    }


def devices(site: Site) -> list[Json]:
    states = current.states(site.message_bus)
    return [
        {**describe_device(driver), "watches_link": driver.watches_link, **condition(states.get(device))}
        for device, driver in current.drivers(site.message_bus).items()
    ]


def condition(state: DeviceState | None) -> Json:
    """The part of a device that changes while the daemon runs."""
    return {
        "availability": "online" if state and state.available else "offline",
        "state": state.payload if state else None,
        "troubles": dict(state.troubles) if state else {},
    }


def details(site: Site, driver: AnyDriver) -> Json:
    device = driver.config.id
    actor = site.actors.get(device)
    return {
        **next(each for each in devices(site) if each["id"] == device),
        "cable": {**driver.config.cable.model_dump(), "written_length": driver.config.cable.written_length},
        "readings": [
            {"name": each.name, "label": each.label, "unit": each.unit, "advanced": each.advanced}
            for each in driver.readings
        ],
        "settings": [_setting(each) for each in driver.settings],
        "actions": [_action(each) for each in driver.actions],
        "simulated_faults": list(getattr(actor.request.port if actor else None, "simulated_faults", ())),
    }


def _setting(setting: Setting) -> Json:
    return {**_input(setting), "advanced": setting.advanced, "unsafe_values": list(setting.unsafe)}


def _action(action: Action) -> Json:
    return {
        "name": action.name,
        "label": action.label,
        "arguments": [_input(each) for each in action.arguments],
        "advanced": action.advanced,
        "unsafe": action.unsafe,
    }


def _input(each: Input) -> Json:
    return {"name": each.name, "label": each.label, "unit": each.unit, "default": each.default, **_range(each.codec)}


def _range(codec: Codec) -> Json:
    match codec:
        case Switch():
            return {"type": "switch"}
        case Choice():
            return {"type": "choice", "options": list(codec.codes)}
        case Scale():
            return {"type": "number", "min": codec.low, "max": codec.high}
