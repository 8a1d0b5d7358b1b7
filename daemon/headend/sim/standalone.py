"""An ISL5960x on a stand-alone board, where the host has only its LOCKED, COLOR and INVERT pins."""

import time

from headend.chips.port import RELEASE
from headend.chips.standalone import StandaloneConfig
from headend.sim.chip import Clock
from headend.sim.equalizer import COLORBURST, CONTINUOUS, SETTLED, UNTIL_RESET, SimulatedEqualizer

SHORTEST_PULSE = 0.001


class SimulatedStandaloneEqualizer(SimulatedEqualizer[StandaloneConfig]):
    """A "register" is one of the config's GPIO lines. FREEZE is grounded, until `tie_freeze_to_locked`."""

    bus_type = "gpio"

    def __init__(self, config: StandaloneConfig, clock: Clock = time.monotonic) -> None:
        self._freeze_follows_locked = False
        self._driven: dict[int, int] = {}
        super().__init__(config, clock)

    def tie_freeze_to_locked(self) -> None:
        """Wires the board for lock-until-reset, in which it cannot show a loss."""
        with self._updating():
            self._freeze_follows_locked = True

    def read(self, line: int, /) -> int:
        with self._lock:
            return self._driven[line] if line in self._driven else super().read(line)

    def write(self, line: int, level: int, /) -> None:
        with self._lock:
            super().write(line, level)
            if level == RELEASE:
                self._driven.pop(line, None)
            else:
                self._driven[line] = level

    def detach(self) -> None:
        with self._lock:
            for line in list(self._driven):
                self.write(line, RELEASE)

    def _power_on_reset(self) -> None:
        super()._power_on_reset()
        self._toggled_at: float | None = None

    def _access_unpowered(self) -> int:
        return int(self._floats_high)

    def _read(self, line: int) -> int:
        pins = self.config.pins
        if line == pins.locked:
            return int(bool(self._status() & SETTLED))
        if line == pins.color:
            return int(bool(self._status() & COLORBURST))
        if line == pins.invert:
            return int(self._swapped)
        self._record_violation("line that is not wired")
        return 0

    def _write(self, line: int, level: int) -> None:
        pins = self.config.pins
        if line == pins.invert:
            self._drive_invert(toggled=level not in (RELEASE, self._swapped))
        elif line != pins.color and level != RELEASE:
            self._record_violation("drive on the LOCKED output" if line == pins.locked else "line that is not wired")

    def _drive_invert(self, *, toggled: bool) -> None:
        if toggled and self._toggled_at is None:
            self._toggled_at = self._now
        elif not toggled and self._toggled_at is not None:
            if self._now >= self._toggled_at + SHORTEST_PULSE:
                self._restart_acquisition()
            else:
                self._record_violation("INVERT pulse shorter than 1 ms")
            self._toggled_at = None

    @property
    def _mode(self) -> int:
        return UNTIL_RESET if self._freeze_follows_locked else CONTINUOUS
