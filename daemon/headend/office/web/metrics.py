"""The office and its sites as Prometheus metrics. There is none for a camera, as each site has its own for those."""

from collections.abc import Iterator

from prometheus_client import Metric, generate_latest

from headend.office.service import Office
from headend.office.web import views
from headend.support.payloads import Json, wall_time
from headend.support.version import __version__
from headend.web.metrics import Value

METRICS = {
    "site_online": "1 while the site is heard. Absent while the office has no broker.",
    "site_silent": "1 once the site has not been heard for silent_after.",
    "site_maintenance": "1 while the whole site is under maintenance.",
    "site_links": "How many of the site's links are up, down and unknown. All are unknown while it is not heard.",
    "site_incidents": "The site's open incidents. Absent while it is not heard.",
    "site_unacknowledged": "The site's faults that nobody has acknowledged.",
    "site_last_report_timestamp_seconds": "The time of the site's last summary, by its own clock.",
    "site_refused_messages_total": "Messages of the site that the office has refused.",
    "site_info": "Always 1. Its labels describe the site.",
    "site_label_info": "Always 1. There is one for each of the site's labels.",
    "sites": "How many sites the office watches.",
    "stored_events_total": "Events that came live and have been stored.",
    "mqtt_connected": "1 while the office is connected to the broker.",
    "database_reachable": "1 while the office can use its database.",
    "waiting_batches": "Batches of history that wait in state_dir for the database.",
    "outbox_depth": "Events or problems that an output has not delivered yet.",
    "alarm": "1 for each alarm that the office itself has now.",
    "build_info": "Always 1. Its label is the office's version.",
}
"""Each one's help, by its name less `headend_office_`."""


class Snapshot:
    """Made on the event loop. Any thread can format it."""

    def __init__(self, office: Office) -> None:
        self._rows = [views.row(office, site, most_problems=0) for site in office.fleet]
        self._has_broker, self._own = office.fleet.is_current, list(_of_office(office))

    def format(self) -> bytes:
        return generate_latest(self)

    def collect(self) -> list[Metric]:
        families = {
            name: Metric(
                f"headend_office_{name.removesuffix('_total')}", text, "counter" if "_total" in name else "gauge"
            )
            for name, text in METRICS.items()
        }
        for name, labels, value in self._own:
            families[name].add_sample(f"headend_office_{name}", labels, value)
        for row in self._rows:
            for name, labels, value in self._of_site(row):
                if value is not None:
                    families[name].add_sample(f"headend_office_{name}", {"site": row["site"], **labels}, value)
        return list(families.values())

    def _of_site(self, row: Json) -> Iterator[Value]:
        if self._has_broker:
            yield "site_online", {}, row["status"] == "online"
        yield "site_silent", {}, bool(row["silent_since"])
        yield "site_maintenance", {}, bool(row["maintenance"])
        for state in ("up", "down", "unknown"):
            yield "site_links", {"state": state}, row[state]
        yield "site_incidents", {}, row["incidents"]
        yield "site_unacknowledged", {}, row["unacknowledged"]
        if row["last_report"]:
            yield "site_last_report_timestamp_seconds", {}, wall_time(row["last_report"])
        yield "site_refused_messages_total", {}, row["refused"]
        described = {"name": row["name"], "version": (row["info"] or {}).get("version", "")}
        yield "site_info", {**described, "simulated": str(row["simulated"]).lower()}, 1
        for label, text in row["labels"].items():
            yield "site_label_info", {"label": label, "value": text}, 1


def _of_office(office: Office) -> Iterator[Value]:
    yield "sites", {}, len(office.fleet.sites)
    yield "stored_events_total", {}, office.recorder.stored_events
    yield "mqtt_connected", {}, office.fleet.is_current
    yield "database_reachable", {}, office.recorder.is_reachable
    yield "waiting_batches", {}, office.recorder.waiting_batches
    for name, output in office.alarms.outputs(office.config.outputs).items():
        yield "outbox_depth", {"outbox": f"output/{name}"}, output["backlog"]
    for alarm in office.journal.alarms.active:
        reason, _, subject = alarm.partition("/")
        yield "alarm", {"reason": reason, "subject": subject}, 1
    yield "build_info", {"version": __version__}, 1
