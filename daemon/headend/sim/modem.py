"""The TW3801 SLOC modem, from datasheet FN8283. The TW3811 is taken to differ only in mode bit, gain and rate.

Assumed where the datasheet is silent:
- The link trains again after a loss, a reset or a change of rate, but not after a glitch.
- It reaches 500 m on any cable. An error count needs a link.
- The straps give 36 Mb/s. Overriding them with wiring other than the `board`'s loses Ethernet.
- The PHY is a LAN8710. The modem starts out knowing `board.phy_address`, and forgets it with its power.
- With `io = "mac"`, the Ethernet bit follows the MAC. A TW3811 reads 0x13 in register 0x14.
"""

import time

from headend.chips.modem_config import Board, ModemConfig
from headend.sim.chip import RESERVED_BITS, CabledChip, Clock
from headend.sim.phy import SimulatedPhy
from headend.support import values
from headend.support.errors import ChipError
from headend.support.fields import in_range

# Assumed: the datasheet gives no times.
TRAINING_TIME, RESET_TIME, COUNT_TIME = 0.3, 0.01, 0.2
REACH_FT = 1641  # 500 m

RESET_AND_ID, SLOC_CONFIGURATION, TX_DATARATE, RX_DATARATE, SLOC_CONTROL = 0x00, 0x01, 0x0A, 0x14, 0x26
MDIO_1, MDIO_2, MDIO_OUT_LSB, MDIO_OUT_MSB, MDIO_IN_LSB, MDIO_IN_MSB = range(0x1E, 0x24)
SEGMENTS, ERROR_COUNT, COUNT_UPDATED, STATUS_BITS = 0x27, (0x40, 0x41, 0x42), 0x43, 0x44
NO_COUNT = {0x40: 0xFF, 0x41: 0xFF, 0x42: 0xFF, 0x43: 0x00}
WRITABLE = {0x00: 0xE1, 0x01: 0x7B, 0x0A: 0x1F, 0x1E: 0x73, 0x1F: 0x1F, 0x20: 0xFF, 0x21: 0xFF, 0x26: 0x1F, 0x27: 0xFF}

REVISION_C1, SOFT_RESET = 0x80, 0x01
FROM_REGISTERS, RECEIVER_MODE, IO_FIELD, MII, EXTERNAL_CLOCK = 0x01, 0x02, 0x18, 0x20, 0x40
IO_CODES = {"phy": 0x00, "mac": 0x08, "passthrough": 0x10}
MDIO_READ, MDIO_WRITE = 0x01, 0x02
OVERWRITE, MUST_BE_SET, TX_ENABLE, RX_ENABLE = 0x01, 0x06, 0x08, 0x10
ETHERNET, RX_LOCKED, DATA_ACTIVE = 0x08, 0x10, 0x20
TX_MBPS = {0x0A: 21, 0x0C: 25, 0x11: 28, 0x13: 36}
STRAPPED_MBPS = 36


class SimulatedModem(CabledChip[ModemConfig]):
    """With a healthy modem at the far end, and strap pins that match the config's `board`."""

    models = ("TW3801", "TW3811")
    bus_type = "i2c"
    simulated_faults = (*CabledChip.simulated_faults, "noise", "no_data_link", "ethernet_down", "ethernet_10")
    fault_arguments = CabledChip.fault_arguments | {"errors": lambda n: in_range(values.integer(n), 0, 0xFFFFFF)}

    def __init__(self, config: ModemConfig, clock: Clock = time.monotonic) -> None:
        self._is_receiver = config.model == "TW3811"
        self._writable = {**WRITABLE, 0x30 if self._is_receiver else 0x19: 0x7F}
        self.rx_rate_code = 0x13 if self._is_receiver else 0x04
        """What register 0x14 reads: the 36 Mb/s downlink at a TW3811, and the 4 Mb/s uplink at a TW3801."""
        super().__init__(config, clock)
        # On a site that is already running, the PHY's address has been written.
        self._registers[MDIO_1] = (self._phy_address or 0) >> 2 << 4
        self._update()

    @property
    def tx_rate_mbps(self) -> int | None:
        """The rate in force, by straps or by register. None for a reserved code."""
        with self._lock:
            if self._is_receiver:
                return 4
            by_register = self._registers[SLOC_CONFIGURATION] & FROM_REGISTERS
            return TX_MBPS.get(self._registers[TX_DATARATE]) if by_register else STRAPPED_MBPS

    def noise(self, errors: int = 500) -> None:
        """Each Reed-Solomon count from now on finds this many errors."""
        errors = self.parse_argument("errors", errors)
        with self._updating():
            self._errors = errors

    def no_data_link(self) -> None:
        """The carrier stays, but the link does not train."""
        with self._updating():
            self._far_end_trains = False

    def ethernet_down(self) -> None:
        with self._updating():
            self._ethernet_mbps: int | None = None

    def ethernet_10(self) -> None:
        """The Ethernet port at the other end offers only 10 Mb/s."""
        with self._updating():
            self._ethernet_mbps = 10

    def _clear_faults(self) -> None:
        super()._clear_faults()
        self._errors, self._far_end_trains, self._ethernet_mbps = 0, True, 100

    def _power_on_reset(self) -> None:
        self._registers = dict.fromkeys((*self._writable, RX_DATARATE, MDIO_IN_LSB, MDIO_IN_MSB, STATUS_BITS), 0)
        self._registers |= {**NO_COUNT, SLOC_CONFIGURATION: 0x60 | (RECEIVER_MODE if self._is_receiver else 0)}
        self._phy = SimulatedPhy()
        self._reset_ends = self._now
        self._trained_at: float | None = None
        self._counting_since: float | None = None

    def _cable_changed(self) -> None:
        self._trained_at = None

    def _access_unpowered(self) -> int:
        raise ChipError(f"nothing acknowledges at address 0x{self.config.address:02X}. Check its power and wiring.")

    def _value(self, register: int) -> int:
        if register == RESET_AND_ID:
            return REVISION_C1 | (SOFT_RESET if self._now < self._reset_ends else 0)
        return self.rx_rate_code if register == RX_DATARATE else self._registers[register]

    def _write(self, register: int, value: int) -> None:
        before, rate = self._registers.get(register, 0), self.tx_rate_mbps
        if not self._store(register, value, self._writable.get(register, 0)):
            return
        if (register == SLOC_CONTROL and value & MUST_BE_SET != MUST_BE_SET) or (
            register == SLOC_CONFIGURATION and value & IO_FIELD == IO_FIELD
        ):
            self._record_violation(RESERVED_BITS)
        if self.tx_rate_mbps is None:
            self._record_violation("register configuration with a reserved data rate")
        if self.tx_rate_mbps != rate:
            self._trained_at = None

        if register == RESET_AND_ID and value & SOFT_RESET:
            self._reset_ends, self._trained_at = self._now + RESET_TIME, None
        elif register == MDIO_1:
            self._mdio(commands=value & ~before)
        elif register == SEGMENTS and not value:
            self._registers |= NO_COUNT
            self._counting_since = None
        elif register == SEGMENTS and not self._registers[COUNT_UPDATED]:
            self._counting_since = self._now

    def _mdio(self, commands: int) -> None:
        registers = self._registers
        if commands & MDIO_READ:
            word = self._phy.read(registers[MDIO_2]) if self._addresses_phy() else 0xFFFF
            registers[MDIO_IN_MSB], registers[MDIO_IN_LSB] = divmod(word, 256)
        if commands & MDIO_WRITE and self._addresses_phy():
            self._phy.write(registers[MDIO_2], registers[MDIO_OUT_MSB] << 8 | registers[MDIO_OUT_LSB])

    def _update(self) -> None:
        self._phy.plug_into(self._ethernet_mbps)
        ethernet, control = self._has_ethernet(), self._registers[SLOC_CONTROL]
        if not control & OVERWRITE:
            control = TX_ENABLE | RX_ENABLE if ethernet else 0
        carrier = bool(control & RX_ENABLE) and not self._cut
        if not (carrier and control & TX_ENABLE and self._can_train()):
            self._trained_at = None
        elif self._trained_at is None:
            self._trained_at = self._now + TRAINING_TIME

        status = ETHERNET if ethernet else 0
        if carrier and self._glitch_ends is None:  # the link keeps its training through a glitch
            status |= RX_LOCKED
            if self._trained_at is not None and self._now >= self._trained_at:
                status |= DATA_ACTIVE
                self._count(linked_since=self._trained_at)
        self._registers[STATUS_BITS] = status

    def _count(self, linked_since: float) -> None:
        if self._counting_since is None:
            return
        if self._now >= max(self._counting_since, linked_since) + COUNT_TIME * self._registers[SEGMENTS]:
            self._registers.update(zip(ERROR_COUNT, self._errors.to_bytes(3, "little"), strict=True))
            self._registers[COUNT_UPDATED], self._counting_since = 1, None

    def _can_train(self) -> bool:
        right_role = bool(self._registers[SLOC_CONFIGURATION] & RECEIVER_MODE) == self._is_receiver
        return right_role and self._far_end_trains and self._feet <= REACH_FT and self.tx_rate_mbps is not None

    def _has_ethernet(self) -> bool:
        if self._registers[SLOC_CONFIGURATION] & FROM_REGISTERS and not self._matches_board():
            return False
        if self._phy_address is None:
            return self._ethernet_mbps == 100
        return self._addresses_phy() and self._phy.link

    def _matches_board(self) -> bool:
        board, configuration = self.config.board or Board(), self._registers[SLOC_CONFIGURATION]
        if configuration & IO_FIELD != IO_CODES[board.io] or bool(configuration & MII) != (board.interface == "mii"):
            return False
        return board.interface == "mii" or bool(configuration & EXTERNAL_CLOCK) == (board.rmii_clock == "external")

    def _addresses_phy(self) -> bool:
        return self._registers[MDIO_1] >> 4 << 2 | self.config.address & 0b11 == self._phy_address

    @property
    def _phy_address(self) -> int | None:
        board = self.config.board
        if board and board.io == "mac":
            return None
        return self.config.address & 0b11 if board is None or board.phy_address is None else board.phy_address
