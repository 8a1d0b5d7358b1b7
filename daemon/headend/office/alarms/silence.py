"""When sites that are not heard count as silent."""

from collections.abc import Sequence
from dataclasses import dataclass

from headend.bridges.summary import REFRESH
from headend.office.config import OfficeConfig
from headend.office.site import WatchedSite

FEWEST_DROPOUTS = 3


@dataclass
class Dropouts:
    """A site's absences that are each too short to be a silence, with little time between them. Times are monotonic."""

    began: float
    changed: float
    """When it last left or came back."""
    count: int = 0
    seconds: float = 0

    def add_up(self, silent_after: float) -> bool:
        return self.count >= FEWEST_DROPOUTS and self.seconds >= silent_after


def newly_silent(quiet: Sequence[WatchedSite], config: OfficeConfig, now: float) -> list[WatchedSite]:
    """Sites that are cut off in one instant are noticed up to a summary apart. So many wait for the last of them."""
    due = {site: site.quiet_since + config.silent_after for site in quiet if site.quiet_since is not None}
    latest = min(due.values(), default=now) + min(config.silent_after / 2, REFRESH)
    together = [each for each in due.values() if each <= latest]
    if len(together) >= config.incidents.min_devices and now < max(together):
        return []
    return [site for site, each in due.items() if each <= now]
