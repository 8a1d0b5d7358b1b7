"""The EL9115 and ISL59920 delay lines. The delays are assumed to be 0 at power-on."""

from headend.chips.deskew import DeskewConfig
from headend.sim.chip import SimulatedChip


class SimulatedDeskew(SimulatedChip[DeskewConfig]):
    """Registers 1 to 3 hold the red, green and blue steps. Register 0 is for the maker's tests."""

    models = ("EL9115", "ISL59920")
    bus_type = "spi"

    def _power_on_reset(self) -> None:
        self._registers = dict.fromkeys((1, 2, 3), 0)

    def _write(self, register: int, value: int) -> None:
        self._store(register, value, 0b11111 if register in self._registers else 0)

    def _read(self, register: int) -> int:
        self._record_violation("read of a write-only chip")
        return 0
