"""What a template knows of an event's device, beyond the event."""

from collections.abc import Mapping

from headend.chips.device import DeviceConfig
from headend.support.payloads import Json


def with_device_details(event: Json, devices: Mapping[str, DeviceConfig]) -> Json:
    """A device that has left the config has none."""
    device = devices.get(event["device"])
    return {**event, "name": device.name, "labels": device.labels} if device else event
