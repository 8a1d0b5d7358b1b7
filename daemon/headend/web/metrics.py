"""The site as Prometheus metrics."""

import time
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any, TypeVar

from prometheus_client import Metric, generate_latest
from prometheus_client.samples import Sample

from headend.bridges.mqtt.session import Session
from headend.chips.faults import ALARMS
from headend.chips.registry import DRIVER_TYPES
from headend.core import current
from headend.core.site import Site
from headend.support.payloads import wall_time
from headend.support.version import __version__

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
METRICS = {
    "link_up": "1 while the link is up and 0 while it is down. Absent while that is unknown.",
    "link_losses_total": "Losses of the link.",
    "link_glitches_total": "Drops shorter than loss_after.",
    **{name: text for driver in DRIVER_TYPES for name, text in driver.metrics.items()},
    "device_available": "1 while the chip answers.",
    "device_alarm": "1 for each alarm that a device has now.",
    "device_info": "Always 1. Its labels describe the device.",
    "device_label_info": "Always 1. There is one for each of the device's own labels.",
    "device_acknowledged": "1 while what is wrong with the device is acknowledged.",
    "device_maintenance": "1 while the device is under maintenance.",
    "device_in_service": "0 while the device is a spare, or outside its hours. Otherwise 1.",
    "incident_devices": "For each open incident, how many of its devices are still down.",
    "bus_errors_total": "Failed polls and samples of a device.",
    "bus_polls_total": "Polls of all devices on a bus.",
    "bus_poll_lateness_seconds_total": "The sum, over those polls, of how late each one's sweep began.",
    "bus_stalled": "1 while a transfer hangs in the kernel.",
    "outbox_depth": "Events or problems that an output has not delivered yet.",
    "output_last_success_timestamp_seconds": "When an output last delivered something. Absent until it has.",
    "output_last_failure_timestamp_seconds": "When a try of an output last failed. Absent until one has.",
    "mqtt_connected": "1 while the daemon is connected to the broker.",
    "site_alarm": "1 for each alarm that the site has now.",
    "simulated": "1 under `run --simulate`, and otherwise 0.",
    "build_info": "Always 1. Its label is the daemon's version.",
}
"""Each one's help, by its name less `headend_`."""
_LINK_METRICS = {"link_up": "up", "link_losses_total": "losses", "link_glitches_total": "glitches"}

Value = tuple[str, dict[str, str], float]
T = TypeVar("T")


def _with_pauses(items: Iterable[T]) -> Iterator[T]:
    """A busy thread holds the GIL for 5 ms at a time, and the loop would wait that long after each system call."""
    for number, item in enumerate(items, 1):
        yield item
        if number % 25 == 0:
            time.sleep(0.0002)


class _Samples(list[Sample]):
    """Makes prometheus-client pause as it formats them."""

    def __iter__(self) -> Iterator[Sample]:
        return _with_pauses(super().__iter__())


class Snapshot:
    """Made on the event loop, where it only copies numbers and takes frozen messages. Any thread can format it."""

    def __init__(self, site: Site, session: Session) -> None:
        self._site, self._connected = site.config.site, session.connected
        self._is_simulated = site.config.is_simulated
        self._drivers, self._states = current.drivers(site.message_bus), current.states(site.message_bus)
        self._site_alarms, self._incidents = current.site_alarms(site.message_bus), current.incidents(site.message_bus)
        self._outputs = site.alarms.outputs(site.config.outputs)
        self._errors = {device: actor.request.errors for device, actor in site.actors.items()}
        self._buses = [
            (bus, each.poller.polls, each.poller.lateness, each.stalled or bool(each.poller.timed_out))
            for bus, each in site.workers.items()
        ]
        self._outboxes = site.journal.outboxes.depths()

    def format(self) -> bytes:
        return generate_latest(self)

    def collect(self) -> list[Metric]:
        families = {
            name: Metric(f"headend_{name.removesuffix('_total')}", text, "counter" if "_total" in name else "gauge")
            for name, text in METRICS.items()
        }
        for family in families.values():
            family.samples = _Samples()
        for name, labels, value in _with_pauses(chain(self._of_devices(), self._of_site())):
            families[name].add_sample(f"headend_{name}", {"site": self._site, **labels}, value)
        return list(families.values())

    def _of_devices(self) -> Iterator[Value]:
        for device, driver in self._drivers.items():
            config, labels = driver.config, {"device": device}
            described = {"name": config.name, "model": config.model, "kind": driver.kind, "bus": config.bus}
            yield "device_info", labels | described, 1
            for label, text in config.labels.items():
                yield "device_label_info", labels | {"label": label, "value": text}, 1
            if device in self._errors:
                yield "bus_errors_total", labels | {"bus": config.bus}, self._errors[device]
            if (state := self._states.get(device)) is None:
                continue
            yield "device_available", labels, state.available
            for key in ("acknowledged", "maintenance", "in_service"):
                yield f"device_{key}", labels, bool(state.payload.get(key))
            for reason in state.payload["alarms"]:
                yield "device_alarm", labels | {"reason": reason, "severity": ALARMS[reason].severity}, 1
            names = {name: name.removesuffix("_total") for name in driver.metrics}
            payload: Mapping[str, Any] = state.payload  # the driver names its own readings
            for name, key in ((_LINK_METRICS if driver.watches_link else {}) | names).items():
                if (value := (state.totals if name.endswith("_total") else payload).get(key)) is not None:
                    yield name, labels, value

    def _of_site(self) -> Iterator[Value]:
        for bus, polls, lateness, stalled in self._buses:
            yield "bus_polls_total", {"bus": bus}, polls
            yield "bus_poll_lateness_seconds_total", {"bus": bus}, lateness
            yield "bus_stalled", {"bus": bus}, stalled
        backlogs = {f"output/{name}": each["backlog"] for name, each in self._outputs.items()}
        for outbox, depth in (self._outboxes | backlogs).items():
            yield "outbox_depth", {"outbox": outbox}, depth
        for name, output in self._outputs.items():
            if success := output["last_success"]:
                yield "output_last_success_timestamp_seconds", {"output": name}, wall_time(success)
            if failure := output["last_failure"]:
                yield "output_last_failure_timestamp_seconds", {"output": name}, wall_time(failure["time"])
        for alarm in self._site_alarms:
            reason, _, subject = alarm.partition("/")
            yield "site_alarm", {"reason": reason, "subject": subject}, 1
        for incident in self._incidents:
            yield "incident_devices", {"subject": incident["subject"]}, len(incident["devices"])
        yield "mqtt_connected", {}, self._connected
        yield "simulated", {}, self._is_simulated
        yield "build_info", {"version": __version__}, 1
