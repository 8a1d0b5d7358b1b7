"""Which devices share a bus or a label."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Protocol

from headend.support import values
from headend.support.selectors import label_form

_NO_LABEL = {"", "na", "none", "nil", "null", "unknown", "notapplicable", "notknown", "tba", "tbc", "tbd"}


class Member(Protocol):
    @property
    def bus(self) -> str: ...
    @property
    def labels(self) -> Mapping[str, str]: ...
    @property
    def in_service(self) -> object: ...


class Groups:
    """A group is named by its subject, as in `power=PSU-3`, in the spelling of its first device."""

    def __init__(self, devices: Mapping[str, Member], group_by: Sequence[str]) -> None:
        self._devices = devices
        self._subjects: dict[str, list[str]] = defaultdict(list)
        self._members: dict[str, set[str]] = defaultdict(set)
        for wanted, key in {values.slug(key): key for key in group_by}.items():
            subjects: dict[tuple[str, ...], str] = {}
            for device, config in devices.items():
                label = next((text for name, text in config.labels.items() if values.slug(name) == wanted), "")
                if wanted == "bus":
                    self._add(device, f"bus={config.bus}")
                elif "".join(filter(str.isalnum, label.casefold())) not in _NO_LABEL:
                    self._add(device, subjects.setdefault(label_form(label), f"{key}={label}"))

    def subjects(self, device: str | None) -> Sequence[str]:
        """In the order of `group_by`."""
        return self._subjects.get(device or "", ())

    def members(self, subject: str) -> set[str]:
        return self._members.get(subject, set())

    def all_subjects(self) -> Collection[str]:
        return self._members.keys()

    def site_of(self, device: str | None) -> str:
        """No group reaches across sites, so the office looks at one at a time."""
        return ""

    def beside(self, subject: str, subjects: Collection[str]) -> list[str]:
        """Those of the other subjects that may share a device with it."""
        return [each for each in subjects if each != subject]

    def ending(self, device: str) -> str:
        """How a fault of this device has ended, if it has."""
        if device not in self._devices:
            return "removed"
        return "out_of_service" if self._devices[device].in_service is False else "recovered"

    def _add(self, device: str, subject: str) -> None:
        self._subjects[device].append(subject)
        self._members[subject].add(device)
