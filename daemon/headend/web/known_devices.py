"""The devices that events can be about: those of the config, and those that have left it."""

from headend.core.site import Site, no_such_device
from headend.support import selectors, values
from headend.support.errors import Refused


class KnownDevices:
    """Each method raises Refused if it finds none."""

    def __init__(self, site: Site) -> None:
        members, config = site.journal.roster.members(), site.config
        self._names = {device: each.name for device, each in members.items()}
        self._names |= {device: each.name for device, each in config.devices.items()}
        self._attributes = {device: each.attributes for device, each in members.items()} | config.attributes()

    def check(self, device: str) -> str:
        if device not in self._names:
            raise Refused(no_such_device(device, self._names))
        return device

    def select(self, selector: str) -> list[str]:
        return selectors.select(selector, self._attributes)

    def find(self, typed: str) -> list[str]:
        """By an id, a name, a bus, a selector or a part of a name, in that order."""
        if typed in self._names:
            return [typed]
        form, forms = (
            selectors.label_form(typed),
            {key: selectors.label_form(name) for key, name in self._names.items()},
        )
        found = (
            [device for device, name in self._names.items() if name == typed]
            or [device for device, name in forms.items() if name == form]
            or [device for device, each in self._attributes.items() if each.get("bus", "").lower() == typed.lower()]
        )
        try:
            return found or self.select(typed)
        except Refused:
            if form and (found := [device for device, name in forms.items() if set(form) <= set(name)]):
                return found
            if {*typed} & {*"=*?"}:
                raise
        near = values.suggest(typed, [*self._names.values(), *self._names])
        raise Refused(f"There is no device or bus {values.quoted(typed)}.{near}")
