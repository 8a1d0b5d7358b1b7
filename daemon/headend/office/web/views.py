"""What the API says of the sites."""

import time

from headend.client.overview import site_row, worst_first
from headend.office.service import Office
from headend.office.site import WatchedSite
from headend.support.payloads import Json


def row(office: Office, site: WatchedSite) -> Json:
    """That of `headend sites --json`, and what only the office knows."""
    return {
        **site_row(site.view, site.status(time.monotonic())),
        "name": office.config.title(site.name),
        "labels": office.config.site(site.name).labels,
        **office.alarms.status(site.name),
        "history": office.catch_up.state(site),
        "old_bridge": site.has_old_bridge,
        "refused": site.refused,
        "last_refusal": site.last_refusal and site.last_refusal[1],
    }


def rows(office: Office) -> list[Json]:
    return worst_first(row(office, site) for site in office.fleet)
