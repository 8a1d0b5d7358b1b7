"""The failures that headend explains to its user. Anything else is a bug, and gets a traceback."""

from collections.abc import Iterable


class HeadendError(Exception):
    """The message names the cause and, where there is one, the remedy."""


class Refused(HeadendError, ValueError):
    """A value or a command was not accepted, and nothing was changed."""


class ConfigError(HeadendError):
    """Everything that is wrong with a config, one problem an entry."""

    def __init__(self, *problems: str, warnings: Iterable[str] = ()) -> None:
        super().__init__("\n".join(problems))
        self.problems = problems
        self.warnings = tuple(warnings)


class NeedsRestart(ConfigError):
    """The config is sound, but a reload cannot put it in force."""


class ChipError(HeadendError):
    """A chip cannot be read or written just now."""

    reason = "unreachable"


class WrongChip(ChipError):
    """Something answers, but not as the configured model would."""

    reason = "wrong_chip"


class BusError(ChipError):
    """The whole bus is unusable. It is closed and opened again."""


class GpioChipError(ChipError):
    """A whole GPIO chip is unusable. The devices whose lines are on other chips carry on."""


class BusStalled(ChipError):
    """A transfer has not come back from the kernel."""

    reason = "bus_stalled"


class BusInUse(BusError):
    """Another process has the bus. At start-up this stops the daemon."""


class LineInUse(ChipError):
    """Another headend process has a device's GPIO line. At start-up this stops the daemon."""


class BackendMissing(BusError):
    """The software for a bus is not installed. At start-up this stops the daemon."""
