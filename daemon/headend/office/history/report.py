"""The fleet's report: each site as its own report has it, against what was promised."""

import math
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

from sqlalchemy import Connection, text

from headend.history.site_report import USUAL_PERIOD, SiteReport, Total, read_site_report
from headend.office.config import OfficeConfig
from headend.office.filters import picked
from headend.office.history.reader import SiteHistory
from headend.office.history.rows import read_facts
from headend.office.history.timeline import Gap
from headend.office.site import LATE, SIMULATED, read_devices
from headend.support import values
from headend.support.errors import HeadendError, Refused
from headend.support.selectors import label_form, natural_order
from headend.support.wording import plain

CUSTOMER = "customer"
_DEVICES = text("SELECT value FROM facts WHERE name = 'devices' AND site = :site")


@dataclass(frozen=True)
class Result:
    name: str | None
    total: Total
    target: float | None
    is_complete: bool
    """False if the history of a site could not be read. It is then not known to be good."""

    @property
    def met(self) -> bool | None:
        """None with no target, or with nothing that counts."""
        confirmed = self.total.confirmed_availability
        if self.target is None or (confirmed is None and self.is_complete):
            return None
        return self.is_complete and (confirmed or 0) >= self.target


@dataclass(frozen=True)
class SiteResult(Result):
    report: SiteReport
    labels: Mapping[str, str]
    gaps: Sequence[Gap]
    error: str | None = None

    def label(self, key: str) -> str | None:
        return next((each for name, each in self.labels.items() if values.slug(name) == values.slug(key)), None)

    @property
    def gap_seconds(self) -> float:
        return round(sum(each.seconds for each in self.gaps), 3)


@dataclass(frozen=True)
class GroupResult(Result):
    sites: Sequence[SiteResult]

    @classmethod
    def of(cls, name: str | None, sites: Sequence[SiteResult]) -> "GroupResult":
        total = Total.of([link for site in sites for link in site.report.for_people])
        return cls(name, total, _mean_target(sites), all(site.is_complete for site in sites), sites)

    @property
    def sites_missed(self) -> int:
        return sum(site.met is False for site in self.sites)


@dataclass(frozen=True)
class FleetReport:
    since: float
    until: float
    zone: tzinfo | None
    is_simulated: bool
    whole: GroupResult
    by: str
    groups: Sequence[GroupResult]
    """Empty if no site has that label."""

    @property
    def sites(self) -> Sequence[SiteResult]:
        return self.whole.sites


def known_sites(connection: Connection, *, simulated: bool) -> list[str]:
    """Those of which anything is known. A name can be among both the real and the simulated."""
    keys = connection.execute(text("SELECT DISTINCT site FROM runs")).scalars()
    found = {key.removesuffix(SIMULATED) for key in keys if key.endswith(SIMULATED) == simulated}
    summaries = read_facts(connection, "summary")
    for site in read_facts(connection, "watched"):
        found |= {site} if bool(summaries.get(site, {}).get("simulated")) == simulated else set()
    return sorted(found)


def check_known(connection: Connection, sites: Sequence[str]) -> None:
    """Raises HeadendError for one that is neither real nor simulated."""
    known = [site for simulated in (False, True) for site in known_sites(connection, simulated=simulated)]
    for site in (site for site in sites if site not in known):
        raise HeadendError(f"The office knows no site {values.quoted(site)}.{values.suggest(site, known)}")


def chosen_sites(
    connection: Connection,
    config: OfficeConfig,
    named: Sequence[str] = (),
    selector: str | None = None,
    *,
    simulated: bool = False,
) -> list[str]:
    """All, if none is named. Raises HeadendError for a name, and Refused for the selector."""
    known = known_sites(connection, simulated=simulated)
    for site in (site for site in named if site not in known):
        check_known(connection, [site])
        raise HeadendError(f"Site {site} is {'real. Leave out' if simulated else 'simulated. Give'} --simulate.")
    sites, keys = list(dict.fromkeys(named)) or known, label_keys(config)
    if selector is None:
        return sites
    if found := [site for site in sites if picked(selector, site, config.site(site).labels, keys, {})]:
        return found
    labels = {f"{key}={each}" for site in sites for key, each in config.site(site).labels.items()}
    hint = values.suggest(selector, labels) or " Write a site's label, as in customer=Acme, or site=depot-*."
    raise Refused(f"No site matches {values.quoted(selector)}.{hint}")


def label_keys(config: OfficeConfig) -> list[str]:
    return sorted({key for site in config.sites.values() for key in site.labels})


def check_label(config: OfficeConfig, key: str) -> None:
    """Raises Refused."""
    if values.slug(key) not in map(values.slug, keys := label_keys(config)):
        raise Refused(f"No site has the label {values.quoted(key)}.{values.suggest(key, keys)}")


def read_fleet_report(
    connection: Connection,
    config: OfficeConfig,
    sites: Sequence[str],
    period: tuple[float | None, float | None] = (None, None),
    by: str | None = None,
    *,
    simulated: bool = False,
) -> FleetReport:
    """Worst first. A site that had been forgotten before the period is left out."""
    now = time.time()
    until = now if period[1] is None else min(now, period[1])
    since = max(0, until - USUAL_PERIOD) if period[0] is None else min(until, period[0])
    forgotten, is_heard = read_facts(connection, "forgotten"), read_facts(connection, "is_heard")

    def read(site: str) -> tuple[SiteReport, list[Gap]]:
        devices = read_devices(connection.execute(_DEVICES, {"site": site}).scalar() or "[]")
        history = SiteHistory(connection, key := site + SIMULATED * simulated, devices, since, until)
        history.now = min(now, forgotten.get(site, now))
        if is_heard.get(key) and now < history.known_until + LATE:  # the rest is only still to come
            history.now = min(history.now, history.known_until)
        names = {device: each.name for device, each in devices.items()}
        first = max(since, history.beginning) if period[0] is None and history.beginning < history.now else since
        report = read_site_report(history, site, names, {}, (first, until), zone=config.zone)
        return replace(report, attributes={}), history.timeline.gaps(report.since, report.until)

    def result(site: str) -> SiteResult:
        error = None
        try:
            report, gaps = read(site)
        except (HeadendError, ValueError, ArithmeticError, LookupError, TypeError) as failure:
            error = plain(str(failure))[:300] if isinstance(failure, HeadendError) else "Its history cannot be right."
            report, gaps = SiteReport(site, since, until, None, [], {}, {}, config.zone), [Gap(since, until)]
        labels, target = config.site(site).labels, config.target_of(site)
        return SiteResult(config.title(site), report.total, target, not error, report, labels, gaps, error)

    results = sorted((result(site) for site in sites if forgotten.get(site, math.inf) > since), key=_badness)
    since = min((each.report.since for each in results), default=since) if period[0] is None else since
    by = by or CUSTOMER
    return FleetReport(since, until, config.zone, simulated, GroupResult.of(None, results), by, _groups(results, by))


def _groups(sites: Sequence[SiteResult], by: str) -> list[GroupResult]:
    """The spellings that a selector takes for one label are one group."""
    groups = defaultdict[object, list[SiteResult]](list)
    for site in sites:
        groups[(label := site.label(by)) and (label_form(label) or label)].append(site)
    if not any(groups):
        return []
    named = ((min(site.label(by) or "" for site in each) or None, each) for each in groups.values())
    return sorted((GroupResult.of(*each) for each in named), key=_badness)


def _mean_target(sites: Sequence[SiteResult]) -> float | None:
    """What the sites would have together if each had just met its own. None unless each has one."""
    targets = [site.target for site in sites if site.target is not None]
    if not targets or len(targets) < len(sites):
        return None
    weights = [sum(link.counted_seconds for link in site.report.links) for site in sites]
    weighted = sum(target * weight for target, weight in zip(targets, weights, strict=True))
    return round(weighted / sum(weights), 8) if any(weights) else max(targets)


def _badness(each: Result) -> tuple[object, ...]:
    confirmed = each.total.confirmed_availability
    return each.is_complete, each.met is not False, confirmed is None, confirmed or 0, natural_order(each.name or "")
