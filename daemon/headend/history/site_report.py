"""A site's links over a period, with their names and labels, and the sums over all or some of them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property
from operator import attrgetter

from headend.history import links
from headend.history.links import LinkReport
from headend.journal.reader import JournalReader
from headend.support import values
from headend.support.selectors import Attributes, label_spellings, natural_order

USUAL_PERIOD = 30 * 86400


@dataclass(frozen=True)
class Total:
    """Over several links. The seconds are sums, so two links that are down for an hour make two hours."""

    links: int
    confirmed_availability: float | None
    availability: float | None
    outages: int
    up_seconds: float
    down_seconds: float
    unreachable_seconds: float
    unwatched_seconds: float
    maintenance_seconds: float
    out_of_service_seconds: float
    unplanned_outages: int
    mean_seconds_to_acknowledge: float | None
    mean_seconds_to_repair: float | None

    @classmethod
    def of(cls, reports: Sequence[LinkReport]) -> "Total":
        def total(name: str) -> float:
            return round(sum(map(attrgetter(f"{name}_seconds"), reports)), 3)

        weights = [link.counted_seconds for link in reports]
        up, down, counted = total("up"), total("down"), sum(weights)
        confirmed = sum((link.confirmed_availability or 0) * each for link, each in zip(reports, weights, strict=True))
        return cls(
            len(reports),
            round(confirmed / counted, 8) if counted else None,
            round(up / (up + down), 8) if up + down else None,
            sum(link.outages for link in reports),
            up,
            down,
            total("unreachable"),
            total("unwatched"),
            total("maintenance"),
            total("out_of_service"),
            sum(link.unplanned_outages for link in reports),
            _mean([(link.mean_seconds_to_acknowledge, link.acknowledged_faults) for link in reports]),
            _mean([(link.mean_seconds_to_repair, link.repaired_faults) for link in reports]),
        )


@dataclass(frozen=True)
class SiteReport:
    site: str
    since: float
    until: float
    records_begin: float | None
    """If that is after `since`."""
    links: list[LinkReport]
    """In the order of JSON and CSV."""
    names: Mapping[str, str]
    attributes: Mapping[str, Attributes]
    zone: tzinfo | None
    """None is the box's own."""

    @cached_property
    def for_people(self) -> list[LinkReport]:
        """Least confirmed first, and without the links that were not in the config at the time."""
        return sorted(
            (each for each in self.links if each.served_seconds or each.out_of_service_seconds), key=_confirmed
        )

    @property
    def total(self) -> Total:
        return Total.of(self.for_people)

    def label(self, device: str, key: str) -> str | None:
        found = (text for name, text in self.attributes[device].items() if values.slug(name) == values.slug(key))
        return next(found, None)

    def subtotals(self, key: str) -> dict[str | None, Total]:
        """By the text of a label or by `bus`, least confirmed first. Raises Refused if no device has that label."""
        if self.links:
            label_spellings(key, (self.attributes[link.device] for link in self.links))
        groups = defaultdict(list)
        for link in self.for_people:
            groups[self.label(link.device, key)].append(link)
        totals = {text: Total.of(groups[text]) for text in sorted(groups, key=lambda text: natural_order(text or ""))}
        return dict(sorted(totals.items(), key=lambda item: _confirmed(item[1])))


def _mean(means: Sequence[tuple[float | None, int]]) -> float | None:
    """Over all the faults, and not over the links."""
    return links.mean(sum((mean or 0) * count for mean, count in means), sum(count for _, count in means))


def _confirmed(each: LinkReport | Total) -> float:
    """What was under maintenance or out of service throughout has no figure, and comes last."""
    return 2 if each.confirmed_availability is None else each.confirmed_availability


def read_site_report(
    reader: JournalReader,
    site: str,
    names: Mapping[str, str],
    attributes: Mapping[str, Attributes],
    period: tuple[float | None, float | None],
    only: Sequence[str] = (),
    zone: tzinfo | None = None,
) -> SiteReport:
    """`names` and `attributes` are the config's. The journal has those of the devices that have left it."""
    since, until = period
    until = reader.now if until is None else min(until, reader.now)
    since = min(until, max(reader.beginning, until - USUAL_PERIOD) if since is None else since)
    only = [device for device in only if reader.spans.has(device)] or only  # a selector may take in deskew chips
    devices = dict.fromkeys(only or links.links_of_period(reader, names, since, until))
    members = {device: reader.members[device] for device in devices if device in reader.members}
    return SiteReport(
        site,
        since,
        until,
        reader.beginning if reader.beginning > since + 1 else None,
        links.report(reader, devices, since, until),
        {device: device for device in devices} | {device: each.name for device, each in members.items()} | dict(names),
        {device: members[device].attributes if device in members else {} for device in devices} | dict(attributes),
        zone,
    )
