"""How a driver reaches its chip."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

RELEASE = -1


class Port(Protocol):
    """One chip's registers. A failed transfer raises ChipError, or BusError if the whole bus has gone.

    On a `gpio` bus a "register" is a GPIO line and its value the level. Writing RELEASE stops driving it.
    """

    def read(self, register: int, /) -> int: ...

    def write(self, register: int, value: int, /) -> None: ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class SpiFraming:
    """How a chip wants its register accesses clocked."""

    select_active_high: bool
    write_mode: int
    write_frame: Callable[[int, int], bytes]
    read_flag: int | None = None
    """A read sends the register with this flag in `write_mode`, then takes a byte in `read_mode`."""
    read_mode: int = 0
