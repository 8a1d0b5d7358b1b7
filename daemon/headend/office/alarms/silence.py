"""When sites that are not heard count as silent."""

from collections.abc import Sequence

from headend.bridges.summary import REFRESH
from headend.office.config import OfficeConfig
from headend.office.site import WatchedSite


def newly_silent(quiet: Sequence[WatchedSite], config: OfficeConfig, now: float) -> list[WatchedSite]:
    """Sites that are cut off in one instant are noticed up to a summary apart. So many wait for the last of them."""
    due = {site: site.quiet_since + config.silent_after for site in quiet if site.quiet_since is not None}
    latest = min(due.values(), default=now) + min(config.silent_after / 2, REFRESH)
    together = [each for each in due.values() if each <= latest]
    if len(together) >= config.incidents.min_devices and now < max(together):
        return []
    return [site for site, each in due.items() if each <= now]
