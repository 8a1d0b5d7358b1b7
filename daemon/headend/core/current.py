"""What the message bus has now, in the forms that the bridges and the web server need."""

from collections.abc import Mapping

from headend.chips.driver import AnyDriver
from headend.core.message_bus import MessageBus
from headend.core.messages import DeviceState, Incidents, Inventory, SiteAlarms
from headend.support import wire


def drivers(message_bus: MessageBus) -> Mapping[str, AnyDriver]:
    return next((each.drivers for each in message_bus.latest(Inventory)), {})


def states(message_bus: MessageBus) -> Mapping[str, DeviceState]:
    return {state.device: state for state in message_bus.latest(DeviceState)}


def incidents(message_bus: MessageBus) -> list[wire.Incident]:
    return next((each.listing for each in message_bus.latest(Incidents)), [])


def site_alarms(message_bus: MessageBus) -> Mapping[str, str]:
    return next((each.alarms for each in message_bus.latest(SiteAlarms)), {})
