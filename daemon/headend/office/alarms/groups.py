"""What can fail together: the devices of one site that share a bus or a label, a whole site, and all sites."""

from collections.abc import Collection, Sequence

from headend.alarms.groups import Groups
from headend.office.filters import key_of, split_key
from headend.office.fleet import Fleet

SILENT_SITES = "silent_sites"
_AT = " at "


def site_of_subject(subject: str) -> tuple[str, str]:
    """The site, and the subject as that site would name it."""
    own, at, site = subject.rpartition(_AT)
    return (site, own) if at else (subject.removeprefix("site="), subject)


class FleetGroups(Groups):
    """A subject within a site is like `bus=rack1 at depot`."""

    def __init__(self, fleet: Fleet, group_by: Sequence[str]) -> None:
        self._fleet, self._group_by = fleet, group_by
        self._made: dict[str, tuple[object, Groups]] = {}

    def subjects(self, device: str | None) -> Sequence[str]:
        site, own = split_key(device or "")
        if own is None:
            return [SILENT_SITES] if site in self._fleet.sites else []
        if not self._group_by or self.ending(device or "") == "removed":
            return []
        return [*(subject + _AT + site for subject in self._within(site).subjects(own)), f"site={site}"]

    def members(self, subject: str) -> set[str]:
        if subject == SILENT_SITES:
            return set(self._fleet.sites)
        site, own = site_of_subject(subject)
        devices = self._devices_of(site) if own == f"site={site}" else self._within(site).members(own)
        return {key_of(site, device) for device in devices}

    def site_of(self, device: str | None) -> str:
        site, own = split_key(device or "")
        return site if own else ""

    def beside(self, subject: str, subjects: Collection[str]) -> list[str]:
        site = site_of_subject(subject)[0]
        own = *(each + _AT + site for each in self._within(site).all_subjects()), f"site={site}"
        return [each for each in own if each in subjects and each != subject]

    def ending(self, device: str) -> str:
        site, own = split_key(device)
        if own is None:
            return "recovered" if site in self._fleet.sites else "removed"
        return self._within(site).ending(own)

    def _devices_of(self, name: str) -> Collection[str]:
        return (site.devices or ()) if (site := self._fleet.sites.get(name)) else ()

    def _within(self, name: str) -> Groups:
        devices = site.devices if (site := self._fleet.sites.get(name)) else None
        if name not in self._made or self._made[name][0] is not devices:
            self._made[name] = devices, Groups(devices or {}, self._group_by)
        return self._made[name][1]
