"""The discovery message of one device: a chip, or the site, which is the parent of its chips."""

import hashlib
import json
from collections.abc import Hashable
from dataclasses import dataclass

from headend.bridges.homeassistant import entities
from headend.bridges.mqtt.topics import Topics
from headend.chips.driver import AnyDriver
from headend.support.payloads import Json
from headend.support.version import __version__


@dataclass(frozen=True, slots=True)
class Announcement:
    """Calling it gives the payload, which is too large to keep for every device."""

    topics: Topics
    site: str
    chip: tuple[str, AnyDriver] | None = None
    """A device's id and driver, or None for the site."""
    read_only: bool = False
    allow_unsafe: bool = False
    essential_only: bool = False
    retired: tuple[str, ...] = ()
    """Entities to take away, named as in `entity_names`."""

    @property
    def id(self) -> str:
        return self._id(self.chip[0]) if self.chip else self._id()

    @property
    def shape(self) -> Hashable:
        """Chips that are alike in this have the same entity names."""
        if not self.chip:
            return None
        driver = self.chip[1]
        return type(driver), *(
            each.name for group in (driver.readings, driver.settings, driver.actions) for each in group
        )

    def entity_names(self) -> list[str]:
        return [f"{component['p']}.{key}" for key, component in self._components().items()]

    def __call__(self) -> str:
        own_id, components = self.id, self._components()
        for key, component in components.items():
            component["uniq_id"] = f"{own_id}_{key}"
        for name in self.retired:
            platform, _, key = name.partition(".")
            components.setdefault(key, {"p": platform})
        origin = {"name": "headend", "sw": __version__}
        return json.dumps({**self._shared(own_id), "o": origin, "cmps": components}, separators=(",", ":"))

    def _components(self) -> entities.Components:
        if self.chip:
            found = entities.of_chip(self.topics, *self.chip, read_only=self.read_only, allow_unsafe=self.allow_unsafe)
        else:
            found = entities.of_site(self.topics)
        essential = entities.ESSENTIAL_OF_CHIP if self.chip else entities.ESSENTIAL_OF_SITE
        return {key: each for key, each in found.items() if key in essential or not self.essential_only}

    def _shared(self, own_id: str) -> Json:
        """The device, and the topics of every entity that names none of its own."""
        topics = self.topics
        if not self.chip:
            site = {"ids": [own_id], "name": self.site, "mdl": "headend", "sw": __version__}
            return {"dev": site, "stat_t": topics.summary, "avty": [{"t": topics.status}]}
        device, driver = self.chip
        return {
            "dev": {"ids": [own_id], "name": driver.config.name, "mdl": driver.config.model, "via_device": self._id()},
            "stat_t": topics.device(device, "state"),
            "avty": [{"t": topics.status}, {"t": topics.device(device, "availability")}],
            "avty_mode": "all",
        }

    def _id(self, *device: str) -> str:
        """The digest keeps "a_b" + "c" apart from "a" + "b_c", and one mqtt.prefix from another."""
        digest = hashlib.sha256("#".join([self.topics.root, *device]).encode()).hexdigest()
        return "_".join(["headend", self.site, *device, digest[:10]])
