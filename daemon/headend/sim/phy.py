"""A LAN8710 Ethernet PHY, as far as the standard registers of IEEE 802.3 clause 22 go."""

BMCR, BMSR, ANAR, ANLPAR = 0, 1, 4, 5
POWER_ON = {BMCR: 0x3100, 2: 0x0007, 3: 0xC0F1, ANAR: 0x01E1}
RESET, SPEED_100, AUTONEG, POWER_DOWN, RESTART_AUTONEG = 0x8000, 0x2000, 0x1000, 0x0800, 0x0200
ABILITIES, LINK, AUTONEG_COMPLETE = 0x7809, 0x0004, 0x0020
MODES_10, MODES_100 = 0x0060, 0x0180
PARTNER_FLAGS = 0x4401  # acknowledge, pause, and the 802.3 selector
FIRST_VENDOR_REGISTER = 16


class SimulatedPhy:
    def __init__(self) -> None:
        self._registers = dict(POWER_ON)
        self._partner_modes = 0
        self._link_has_failed = False

    @property
    def link(self) -> bool:
        control = self._registers[BMCR]
        forced = MODES_100 if control & SPEED_100 else MODES_10
        offered = self._registers[ANAR] if control & AUTONEG else forced
        return bool(offered & self._partner_modes) and not control & POWER_DOWN

    def plug_into(self, partner_mbps: int | None) -> None:
        """The top speed of the port at the other end, or None if there is no cable."""
        modes = {None: 0, 10: MODES_10, 100: MODES_10 | MODES_100}[partner_mbps]
        if modes != self._partner_modes:
            self._link_has_failed |= self.link
            self._partner_modes = modes

    def read(self, register: int) -> int:
        negotiated = self.link and self._registers[BMCR] & AUTONEG
        if register == BMSR:
            up, self._link_has_failed = self.link and not self._link_has_failed, False  # the bit latches low
            return ABILITIES | (LINK if up else 0) | (AUTONEG_COMPLETE if negotiated else 0)
        if register == ANLPAR:
            return PARTNER_FLAGS | self._partner_modes if negotiated else 0
        return self._registers.get(register, 0)

    def write(self, register: int, value: int) -> None:
        if register == BMCR and value & RESET:
            self._registers = dict(POWER_ON)
        elif register == BMCR:
            self._registers[BMCR] = value & ~RESTART_AUTONEG
        elif register == ANAR or register >= FIRST_VENDOR_REGISTER:
            self._registers[register] = value
        self._link_has_failed |= not self.link or (register == BMCR and bool(value & (RESET | RESTART_AUTONEG)))
