"""What all simulated chips share: power, time, and a record of what the host did.

Nothing runs in the background. Each access first brings the chip up to the clock's time.
"""

import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, Generic, TypeVar

from headend.chips.device import DeviceConfig
from headend.support import values
from headend.support.errors import Refused
from headend.support.fields import in_range

Clock = Callable[[], float]
ConfigT = TypeVar("ConfigT", bound=DeviceConfig)

WRITES_KEPT = 256
INITIAL_UPTIME = 60.0  # seconds, so that a new chip has settled already
NO_SUCH_REGISTER = "register that is not there, or read-only"
RESERVED_BITS = "reserved bits"


class SimulatedChip(ABC, Generic[ConfigT]):
    """Every public method may be called from any thread. Private ones run under the lock, at the time `_now`."""

    models: ClassVar[tuple[str, ...]] = ()
    bus_type: ClassVar[str]
    simulated_faults: ClassVar[tuple[str, ...]] = ("restore", "power_off", "power_on", "power_cycle")
    fault_arguments: ClassVar[dict[str, Callable[[object], Any]]] = {
        "floats": lambda typed: values.choice(typed, ("low", "high")),
        "seconds": lambda typed: in_range(values.seconds(typed), 0.0001, 3600, "s"),
        "length": lambda typed: f"{values.feet(typed):.0f} ft",
    }

    def __init__(self, config: ConfigT, clock: Clock = time.monotonic) -> None:
        self.config = config
        self._clock = clock
        self._lock = threading.RLock()
        self._written: deque[tuple[int, int]] = deque(maxlen=WRITES_KEPT)
        self._violations: list[str] = []
        self._registers: dict[int, int] = {}
        self._powered = True
        self._floats_high = False
        self._now = clock() - INITIAL_UPTIME
        self._clear_faults()
        self._power_on_reset()
        self._update()

    @property
    def powered(self) -> bool:
        return self._powered

    @property
    def written(self) -> list[tuple[int, int]]:
        """The last writes that reached the chip, as (register, value), oldest first."""
        with self._lock:
            return list(self._written)

    @property
    def faults(self) -> list[str]:
        """The datasheet rules that the host has broken on this chip."""
        with self._lock:
            return list(self._violations)

    @property
    def registers(self) -> dict[int, int]:
        """A copy of the registers as they are now. A chip without power has none."""
        with self._updating():
            return {register: self._value(register) for register in self._registers} if self._powered else {}

    def parse_argument(self, name: str, typed: object) -> Any:
        try:
            return self.fault_arguments[name](typed)
        except Refused as problem:
            raise Refused(f"{name} {problem}") from None

    def read(self, register: int, /) -> int:
        with self._lock:
            self._advance_to(self._clock())
            return self._read(register) if self._powered else self._access_unpowered()

    def write(self, register: int, value: int, /) -> None:
        with self._updating():
            if self._powered:
                self._written.append((register, value))
                self._write(register, value)
            else:
                self._access_unpowered()

    def reconfigure(self, config: ConfigT) -> None:
        """Takes on the cable and wiring of a new config, and keeps its registers and faults."""
        with self._updating():
            self.config = config

    def detach(self) -> None:
        """The host has closed its port."""

    def restore(self) -> None:
        """Undoes every fault. A chip that stayed powered keeps its registers."""
        with self._updating():
            self._clear_faults()
            self.power_on()

    def power_off(self, floats: str = "low") -> None:
        """`floats` is the level that the chip's outputs are left at: "low" or "high"."""
        floats = self.parse_argument("floats", floats)
        with self._updating():
            self._powered, self._floats_high = False, floats == "high"

    def power_on(self) -> None:
        with self._updating():
            if not self._powered:
                self._powered = True
                self._power_on_reset()

    def power_cycle(self) -> None:
        """A brown-out too short to see: the chip starts again with its power-on registers."""
        with self._updating():
            self.power_off()
            self.power_on()

    @abstractmethod
    def _power_on_reset(self) -> None:
        """Sets all that is inside the chip to its power-on state."""

    @abstractmethod
    def _write(self, register: int, value: int) -> None: ...

    def _clear_faults(self) -> None:
        """Sets all that is outside the chip to its healthy state."""

    def _update(self) -> None:
        """Moves the chip's state on to `_now`. Runs before and after every change, so no edge is missed."""

    def _value(self, register: int) -> int:
        return self._registers[register]

    def _read(self, register: int) -> int:
        if register in self._registers:
            return self._value(register)
        self._record_violation(NO_SUCH_REGISTER)
        return 0

    def _access_unpowered(self) -> int:
        return 0xFF if self._floats_high else 0x00

    def _store(self, register: int, value: int, defined_bits: int) -> bool:
        """Keeps the bits that the register has. False if it has none that can be written."""
        if not defined_bits:
            self._record_violation(NO_SUCH_REGISTER)
            return False
        if value & ~defined_bits:
            self._record_violation(RESERVED_BITS)
        self._registers[register] = value & defined_bits
        return True

    def _record_violation(self, rule: str) -> None:
        if rule not in self._violations:
            self._violations.append(rule)

    def _advance_to(self, now: float) -> None:
        self._now = now
        self._update()

    @contextmanager
    def _updating(self) -> Iterator[None]:
        with self._lock:
            self._advance_to(self._clock())
            yield
            self._update()


class CabledChip(SimulatedChip[ConfigT]):
    """A chip at the end of a cable that can fail."""

    simulated_faults: ClassVar[tuple[str, ...]] = ("cut", *SimulatedChip.simulated_faults, "glitch", "length")

    def cut(self) -> None:
        with self._updating():
            self._cut = True

    def glitch(self, seconds: float = 0.12) -> None:
        """The signal drops, and comes back by itself."""
        seconds = self.parse_argument("seconds", seconds)
        with self._updating():
            self._glitch_ends: float | None = self._now + seconds

    def length(self, length: str | float) -> None:
        """Puts in a cable of another length, such as "900 m". A plain number is feet."""
        feet = values.feet(length, bare=not isinstance(length, str))
        with self._updating():
            self._override_feet: float | None = feet
            self._cable_changed()

    def reconfigure(self, config: ConfigT) -> None:
        with self._updating():
            self.config, self._configured_feet = config, config.cable.feet or 0.0

    @property
    def _feet(self) -> float:
        return self._configured_feet if self._override_feet is None else self._override_feet

    @abstractmethod
    def _cable_changed(self) -> None: ...

    def _clear_faults(self) -> None:
        self._cut = False
        self._glitch_ends = self._override_feet = None
        self._configured_feet = self.config.cable.feet or 0.0

    def _advance_to(self, now: float) -> None:
        if self._glitch_ends is not None and now >= self._glitch_ends:
            self._now = self._glitch_ends
            self._update()
            self._glitch_ends = None
            self._update()
        super()._advance_to(now)
