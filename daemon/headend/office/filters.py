"""Which sites and cameras an output of the office hears of. One customer must never hear of another."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress

from headend.config.outputs import BROKER_UNREACHABLE, SITE_SILENT, OutputConfig
from headend.support import values
from headend.support.errors import Refused
from headend.support.fields import Uncompared
from headend.support.payloads import Json
from headend.support.selectors import Attributes, check_syntax, select


def key_of(site: str, device: str | None) -> str:
    """What stands for a device in the office's problems. A site's own silence and alarms go under its bare name."""
    return f"{site}:{device}" if device else site


def split_key(key: str) -> tuple[str, str | None]:
    site, _, device = key.partition(":")
    return site, device or None


class OfficeOutput(OutputConfig):
    _picks: Uncompared[Callable[[str, str], bool] | None] = Uncompared(None)

    def follow(self, picks: Callable[[str, str], bool]) -> None:
        """`picks` tells whether a selector picks a key, as sites and cameras come and go while the office runs."""
        self._picks = Uncompared(picks)

    def watches(self, device: str | None) -> bool:
        own = split_key(device)[1] if device else None
        if (self.devices is not None and own not in self.devices) or (own is None and self.is_per_device):
            return False
        return not (device and self.select) or bool(
            self._picks.value and self._picks.value(self.select or "", device or "")
        )

    def takes_in_incident(self, device: str | None, reason: str) -> bool:
        """Who asks only for silent sites gets no cameras, and the other way round."""
        kinds = {each == SITE_SILENT for each in self.reasons or () if each not in (BROKER_UNREACHABLE, "incident")}
        return super().takes_in_incident(device, reason) and (not kinds or (reason == SITE_SILENT) in kinds)

    def takes(self, name: str, event: Json) -> bool:
        """The office's other alarms name its outputs, which may be named after customers."""
        if self.select and not event["device"] and event["reason"] not in (BROKER_UNREACHABLE, "unwatched"):
            return False
        return super().takes(name, event)


def picked(
    selector: str, site: str, labels: Attributes, site_labels: Collection[str], devices: Mapping[str, Attributes]
) -> frozenset[str]:
    """The keys of one site that a selector picks. The site's own is among them if any is.

    `site_labels` has the keys that the office's config gives to any site. A site cannot claim those for its devices.
    """
    of_devices, own = [], {"site", *map(values.slug, site_labels)}
    for term in check_syntax(selector):
        key, equals, wanted = (part.strip() for part in term.partition("="))
        if not (equals and values.slug(key) in own):
            of_devices.append(term)
        elif values.slug(key) == "site" and not {"*", "?"} & {*wanted}:
            if wanted != site:  # two sites are two, however alike their names
                return frozenset()
        elif not _select(term, {site: {**labels, "site": site}}):
            return frozenset()
    is_whole = all(term.casefold() == "all" for term in of_devices)
    found = list(devices) if is_whole else _select(",".join(of_devices), devices)
    return frozenset([site, *(key_of(site, device) for device in found)] if found or is_whole else ())


def _select(selector: str, devices: Mapping[str, Attributes]) -> list[str]:
    with suppress(Refused):
        return select(selector, devices)
    return []
