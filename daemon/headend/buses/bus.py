"""The interface between the daemon and whatever carries its register reads: Linux, the simulator, or a plug-in."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from pkgutil import resolve_name

from headend.chips.device import DeviceConfig
from headend.chips.port import Port
from headend.config.model import BusConfig
from headend.support.errors import BackendMissing
from headend.support.plugins import BUILT_IN_BACKENDS, backend_targets


class Bus(ABC):
    """One open bus. It and its ports may block, and need no lock. A plug-in's are used by one thread only."""

    @abstractmethod
    def attach(self, device: DeviceConfig) -> Port:
        """Claims a device's place on the bus, and leaves it deselected. It must not disturb the chip."""

    def check(self) -> None:  # noqa: B027 (optional to override)
        """Called about once a second. Raises BusError to have the bus closed and opened again."""

    def close(self) -> None:  # noqa: B027
        """Called after its ports have been closed."""


Backend = Callable[[BusConfig], Bus]
"""Opens a bus, or raises BusError. An entry point in the group `headend.backends` names one of these."""


def load_backend(name: str) -> Backend:
    try:
        backend: Backend = resolve_name(BUILT_IN_BACKENDS.get(name) or backend_targets()[name])
    except (KeyError, ImportError, AttributeError) as error:
        raise BackendMissing(f"The backend {name!r} cannot be loaded ({error}). Reinstall its package.") from error
    return backend
