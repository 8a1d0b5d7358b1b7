"""Which devices share a bus or a label, and which of those groups best explains their faults."""

from collections import defaultdict
from collections.abc import Collection, Container, Mapping, Sequence

from headend.chips.device import DeviceConfig


class Groups:
    """A group is named by its subject, as in `power=PSU-3`."""

    def __init__(self, devices: Mapping[str, DeviceConfig], group_by: Sequence[str]) -> None:
        self._subjects: dict[str, list[str]] = defaultdict(list)
        self._members: dict[str, set[str]] = defaultdict(set)
        for key in dict.fromkeys(group_by):
            for device, config in devices.items():
                if value := config.bus if key == "bus" else config.labels.get(key):
                    self._subjects[device].append(subject := f"{key}={value}")
                    self._members[subject].add(device)
        self._order = {subject: index for index, subject in enumerate(self._members)}

    def size(self, subject: str) -> int:
        return len(self._members.get(subject, ()))

    def best(self, faulty: Collection[str], among: Container[str] | None = None) -> tuple[str, list[str]]:
        """The group with the most of these devices. Of two with as many, the smaller says more. "" if there is none."""
        explained: dict[str, list[str]] = defaultdict(list)
        for device in faulty:
            for subject in self._subjects.get(device, ()):
                if among is None or subject in among:
                    explained[subject].append(device)
        subject = min(
            explained, key=lambda each: (-len(explained[each]), self.size(each), self._order[each]), default=""
        )
        return subject, explained[subject]
