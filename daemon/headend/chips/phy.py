"""The Ethernet PHY behind a modem, by the standard registers of IEEE 802.3 clause 22."""

from collections.abc import Callable, Generator

from headend.chips.codecs import Choice, Scale, Switch
from headend.chips.declarations import Data, Reading

CONTROL, STATUS, ID_HIGH, ID_LOW, OFFERED, PARTNER, GIGABIT_OFFERED, GIGABIT_PARTNER = 0, 1, 2, 3, 4, 5, 9, 10
WATCHED = (STATUS, CONTROL, OFFERED, PARTNER, GIGABIT_PARTNER)
"""One of these changes whenever the link, speed or duplex does."""
LINK_UP, NEGOTIATED, HAS_GIGABIT = 1 << 2, 1 << 5, 1 << 8
FORCED_1000, FORCED_FULL, AUTO_NEGOTIATE, FORCED_100 = 1 << 6, 1 << 8, 1 << 12, 1 << 13

# The last four bits of an ID are meant as a revision, but some makers tell different parts apart by them.
NAMES = {
    **{0x01410CC0 | revision: "88E1111" for revision in range(16)},
    **{0x0007C0F0 | revision: "LAN8710" for revision in range(16)},
    0x02430C54: "IP101A",
    0x001CC815: "RTL8201EL",
}
# Best first. The gigabit abilities are shifted up to sit above the sixteen bits of the others.
ABILITIES = (
    (25, 1000, "full"),
    (24, 1000, "half"),
    (8, 100, "full"),
    (7, 100, "half"),
    (6, 10, "full"),
    (5, 10, "half"),
)

READINGS = (
    Reading("phy.name", "Ethernet PHY", advanced=True),
    Reading("phy.link", "PHY link", Switch(), advanced=True),
    Reading("phy.speed_mbps", "Ethernet speed", Scale(10, 1000), unit="Mb/s"),
    Reading("phy.duplex", "Ethernet duplex", Choice({"full": 1, "half": 0}), advanced=True),
)


def describe(read: Callable[[int], int]) -> Generator[float, None, Data | None]:
    """The PHY's name, link, speed and duplex, or None if there is none. The bus is free between steps."""
    identity = read(ID_HIGH) << 16 | read(ID_LOW)
    if identity in (0, 0xFFFFFFFF):
        return None
    yield 0
    read(STATUS)  # the link bit latches low, so the first read may be stale
    status = read(STATUS)
    yield 0
    speed, duplex = _mode(read, status) if status & LINK_UP else (None, None)
    name = NAMES.get(identity, f"0x{identity:08X}")
    return {"name": name, "link": bool(status & LINK_UP), "speed_mbps": speed, "duplex": duplex}


def _mode(read: Callable[[int], int], status: int) -> tuple[int | None, str | None]:
    control = read(CONTROL)
    if not control & AUTO_NEGOTIATE:
        speed = 1000 if control & FORCED_1000 else 100 if control & FORCED_100 else 10
        return speed, "full" if control & FORCED_FULL else "half"
    if not status & NEGOTIATED:
        return None, None
    shared = read(OFFERED) & read(PARTNER)
    if status & HAS_GIGABIT:
        shared |= (read(GIGABIT_OFFERED) & read(GIGABIT_PARTNER) >> 2) << 16
    return next(((speed, duplex) for bit, speed, duplex in ABILITIES if shared >> bit & 1), (None, None))
