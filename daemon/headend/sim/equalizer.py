"""The ISL59601 to ISL59605 video equalizers, from datasheet FN6739.

Assumed where the datasheet is silent:
- Going into a lock mode keeps the lock. Going into `continuous` or `manual` drops it.
- Settled stays 0 in `manual` mode. A disabled equalizer sees its signal, and cannot acquire it.
- The polarity bit follows a forced inversion. The colour bit ignores a forced colour mode.
- Monochrome video past 4800 ft reads as unlocked and as colour.
- On copper RG-59, a part reaches as far as the datasheet pictures it. On other cables, the ISL59605's reach is scaled
  by the part's Cat 5 reach.
"""

from typing import TypeVar

from headend.chips.equalizer import VideoConfig
from headend.sim.chip import CabledChip

VideoT = TypeVar("VideoT", bound=VideoConfig)

ACQUISITION_TIME = 0.3  # assumed: the datasheet gives none
SHORTEST_LOSS = 0.001  # lock-until-signal-loss ignores a shorter one
MONOCHROME_INDICATED_FT = 4800

SIGNAL_STATUS, PIN_OVERRIDES, EQUALIZATION_CONTROL = 0x01, 0x04, 0x05
POWER_ON = {0x00: 0x31, 0x01: 0x00, 0x02: 0x00, 0x03: 0x20, 0x04: 0x00, 0x05: 0x00}
WRITABLE = {0x02: 0x3F, 0x03: 0x3F, 0x04: 0xFF, 0x05: 0x1F}
PRESENT, DLL_LOCKED, NOMINAL, COLORBURST, OVERLOADED, SETTLED = 0x01, 0x02, 0x04, 0x08, 0x10, 0x20
FREEZE_SELECT, DISABLE_SELECT, INVERT_SELECT = 0x01, 0x04, 0x40  # each one's value is the next bit up
CONTINUOUS, UNTIL_SIGNAL_LOSS, UNTIL_RESET, MANUAL = 0b00, 0b01, 0b10, 0b11
NOISE_FILTER = 0b1100

# Feet on Cat 5 (ordering information) and on copper RG-59 (Figures 21 to 44).
PART_REACH = {
    "ISL59601": (1000, 1000),
    "ISL59602": (2000, 4000),
    "ISL59603": (3000, 6000),
    "ISL59604": (4000, 6000),
    "ISL59605": (5300, 6000),
}
# Table 1, which is for the ISL59605.
CABLE_REACH = {
    **dict.fromkeys(("cat5", "cat5e", "imsa_39_2"), 5300),
    **dict.fromkeys(("cat2", "cat3"), 3000),
    **dict.fromkeys(("cat5_cca", "cat5e_cca"), 2000),
    "cat6": 5600,
    "rg59_ccs": 1500,
}
ASSUMED_AS = {"cat6a": "cat6", "shielded": "cat5", "rg6": "rg59", "rg6_ccs": "rg59_ccs"}  # not in the datasheet


class SimulatedEqualizer(CabledChip[VideoT]):
    """On SPI, with FREEZE and EQ_DISABLE grounded."""

    models = tuple(PART_REACH)
    bus_type = "spi"
    simulated_faults = (*CabledChip.simulated_faults, "swap_pair", "noise", "overload", "monochrome", "color")

    def swap_pair(self) -> None:
        """Swaps the two wires. A second swap puts them back."""
        with self._updating():
            self._swapped: bool = not self._swapped

    def noise(self) -> None:
        """Enough to keep the chip from settling in continuous mode."""
        with self._updating():
            self._noisy = True

    def overload(self) -> None:
        with self._updating():
            self._overloaded = True

    def monochrome(self) -> None:
        with self._updating():
            self._monochrome = True

    def color(self) -> None:
        with self._updating():
            self._monochrome = False

    def _clear_faults(self) -> None:
        super()._clear_faults()
        self._swapped = self._noisy = self._overloaded = False
        self._monochrome = bool(self.config.monochrome)

    def _power_on_reset(self) -> None:
        self._registers = dict(POWER_ON)
        self._absent_since: float | None = None
        self._restart_acquisition()

    def _restart_acquisition(self) -> None:
        self._settled = False
        self._settles_at: float | None = None

    def _cable_changed(self) -> None:
        if not self._lock_is_latched:
            self._restart_acquisition()

    def _write(self, register: int, value: int) -> None:
        before = self._mode
        if not self._store(register, value, WRITABLE.get(register, 0)):
            return
        if register == EQUALIZATION_CONTROL and value & NOISE_FILTER and self.config.model != "ISL59605":
            self._record_violation("noise filter on a part that has none")
        # Going into a lock mode keeps the equalization that has been found.
        if self._mode != before and self._mode in (CONTINUOUS, MANUAL) and not self._forced(FREEZE_SELECT):
            self._restart_acquisition()

    def _update(self) -> None:
        if self._present:
            self._absent_since = None
        elif self._absent_since is None:
            self._absent_since = self._now

        if self._settled:
            if not self._keeps_lock():
                self._restart_acquisition()
        elif self._forced(FREEZE_SELECT) or not self._can_settle():
            self._settles_at = None
        elif self._settles_at is None:
            self._settles_at = self._now + ACQUISITION_TIME
        else:
            self._settled = self._now >= self._settles_at

    def _keeps_lock(self) -> bool:
        if self._lock_is_latched:
            return True
        if self._mode == UNTIL_SIGNAL_LOSS:
            return self._absent_since is None or self._now - self._absent_since <= SHORTEST_LOSS
        return self._can_settle()

    def _can_settle(self) -> bool:
        return self._follows_sync() and self._mode != MANUAL and not (self._noisy and self._mode == CONTINUOUS)

    def _follows_sync(self) -> bool:
        return self._present and self._feet <= self._reach() and not self._forced(DISABLE_SELECT)

    def _reach(self) -> int:
        on_cat5, on_rg59 = PART_REACH[self.config.model]
        cable = self.config.cable.type or "cat5"
        cable = ASSUMED_AS.get(cable, cable)
        return on_rg59 if cable == "rg59" else round(CABLE_REACH[cable] * on_cat5 / 5300)

    def _value(self, register: int) -> int:
        return self._status() if register == SIGNAL_STATUS else self._registers[register]

    def _status(self) -> int:
        if not (self._present or self._settled):
            return 0
        status = 0 if self._inverts else NOMINAL
        if self._present:
            status |= PRESENT | (OVERLOADED if self._overloaded else 0)
        if self._monochrome and self._feet > MONOCHROME_INDICATED_FT:
            return status | COLORBURST  # the indicators are invalid here, so both are made wrong
        if not self._monochrome:
            status |= COLORBURST
        if self._settled:
            return status | DLL_LOCKED | SETTLED
        return status | DLL_LOCKED if self._follows_sync() else status

    def _forced(self, select: int) -> bool | None:
        """The value that register 0x04 puts in place of a pin's, if it does."""
        overrides = self._registers[PIN_OVERRIDES]
        return bool(overrides & select << 1) if overrides & select else None

    @property
    def _mode(self) -> int:
        return self._registers[EQUALIZATION_CONTROL] & 0b11

    @property
    def _present(self) -> bool:
        return not self._cut and self._glitch_ends is None

    @property
    def _inverts(self) -> bool:
        forced = self._forced(INVERT_SELECT)
        return self._swapped if forced is None else forced

    @property
    def _lock_is_latched(self) -> bool:
        return self._settled and (self._mode == UNTIL_RESET or bool(self._forced(FREEZE_SELECT)))
