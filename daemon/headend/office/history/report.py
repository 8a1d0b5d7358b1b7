"""The fleet's report: each site as its own report has it, against what was promised."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from sqlalchemy import Connection, text

from headend.history import intervals
from headend.history.site_report import USUAL_PERIOD, SiteReport, Total, read_site_report
from headend.journal.roster import Interval
from headend.office.config import OfficeConfig
from headend.office.history.reader import SiteHistory
from headend.office.history.rows import read_facts
from headend.office.site import LATE, SIMULATED, read_devices
from headend.support import values
from headend.support.errors import HeadendError

SHORTEST_GAP = 1.0
_DEVICES = text("SELECT value FROM facts WHERE name = 'devices' AND site = :site")


@dataclass(frozen=True)
class SiteResult:
    report: SiteReport
    total: Total
    name: str
    labels: Mapping[str, str]
    target: float | None
    gaps: Sequence[Interval]
    """When the site was not watching, or the office could not get its history. No such time counts as good."""

    @property
    def met(self) -> bool | None:
        """None with no target, or with nothing that counts."""
        confirmed = self.total.confirmed_availability
        return None if self.target is None or confirmed is None else confirmed >= self.target


def known_sites(connection: Connection, *, simulated: bool) -> list[str]:
    """Those of which anything is known. A name can be among both the real and the simulated."""
    keys = connection.execute(text("SELECT DISTINCT site FROM runs")).scalars()
    found = {key.removesuffix(SIMULATED) for key in keys if key.endswith(SIMULATED) == simulated}
    summaries = read_facts(connection, "summary")
    for site in read_facts(connection, "watched"):
        found |= {site} if bool(summaries.get(site, {}).get("simulated")) == simulated else set()
    return sorted(found)


def chosen_sites(connection: Connection, named: Sequence[str], *, simulated: bool) -> list[str]:
    """All, if none is named. Raises HeadendError."""
    known = known_sites(connection, simulated=simulated)
    for site in (site for site in named if site not in known):
        if site in known_sites(connection, simulated=not simulated):
            raise HeadendError(f"Site {site} is {'real. Leave out' if simulated else 'simulated. Give'} --simulate.")
        raise HeadendError(f"The office knows no site {values.quoted(site)}.{values.suggest(site, known)}")
    return list(dict.fromkeys(named)) or known


def read_results(
    connection: Connection,
    config: OfficeConfig,
    sites: Sequence[str],
    period: tuple[float | None, float | None],
    *,
    simulated: bool = False,
) -> Iterator[SiteResult]:
    """A site that had been forgotten before the period is left out."""
    now = time.time()
    until = min(now, period[1] or now)
    since = until - USUAL_PERIOD if period[0] is None else period[0]
    forgotten, is_heard = read_facts(connection, "forgotten"), read_facts(connection, "is_heard")
    for site in (site for site in sites if forgotten.get(site, now) > since):
        history = SiteHistory(connection, key := site + SIMULATED * simulated, since, until)
        history.now = min(now, forgotten.get(site, now))
        if is_heard.get(key) and now < history.known_until + LATE:  # the rest is only still to come
            history.now = min(history.now, history.known_until)
        devices = read_devices(connection.execute(_DEVICES, {"site": site}).scalar() or "[]")
        names, attributes = (
            {device: getattr(each, part) for device, each in devices.items()} for part in ("name", "attributes")
        )
        report = read_site_report(history, site, names, attributes, period, zone=config.zone)
        known = [(run.wall, run.wall_at(run.ended)) for run in history.runs(report.since, report.until)]
        gaps = [each for each in intervals.gaps(known, report.since, report.until) if each[1] - each[0] >= SHORTEST_GAP]
        yield SiteResult(
            report, report.total, config.title(site), config.site(site).labels, config.target_of(site), gaps
        )
