"""The register fields of the TW3801 (datasheet FN8283), as readings, settings and actions."""

from dataclasses import replace

from headend.chips import phy
from headend.chips.codecs import Choice, Scale, Switch
from headend.chips.declarations import Action, Bits, Input, Reading, Setting

ID, CONFIGURATION, TX_RATE, RX_RATE, MDIO_CONTROL, LINK_CONTROL, STATUS = 0x00, 0x01, 0x0A, 0x14, 0x1E, 0x26, 0x44
ID_RESERVED = 0b0001_1110
LINK_CONTROL_ONES = 0b0000_0110  # reserved bits that must be written as 1

SOFT_RESET = Bits(ID, 0, 0, "Soft Reset")
REVISION = Bits(ID, 7, 5, "Revision ID")
CONFIG_SOURCE = Bits(CONFIGURATION, 0, 0, "Config Source")
IS_RECEIVER = Bits(CONFIGURATION, 1, 1, "Operational Mode")
MDIO_READ = Bits(MDIO_CONTROL, 0, 0, "MDIO Register Read")
MDIO_WRITE = Bits(MDIO_CONTROL, 1, 1, "MDIO Register Write")
PHY_ADDRESS = Bits(MDIO_CONTROL, 6, 4, "MDIO PHY Address")
MDIO_REGISTER = Bits(0x1F, 4, 0, "MDIO Register R/W Address")
MDIO_OUT = (Bits(0x20, 7, 0, "MDIO OUT (LSB)"), Bits(0x21, 7, 0, "MDIO OUT (MSB)"))
MDIO_IN = (Bits(0x22, 7, 0, "MDIO IN (LSB)"), Bits(0x23, 7, 0, "MDIO IN (MSB)"))
RS_SEGMENTS = Bits(0x27, 7, 0, "Reed-Solomon Segments")
RS_COUNT = (
    Bits(0x40, 7, 0, "Error Count 7:0"),
    Bits(0x41, 7, 0, "Error Count 15:8"),
    Bits(0x42, 7, 0, "Error Count 23:16"),
)
RS_READY = Bits(0x43, 0, 0, "Error Count Updated")
ETHERNET = Bits(STATUS, 3, 3, "Ethernet PHY Connected")
DATA_ACTIVE = Bits(STATUS, 5, 5, "SLOC Data Active")
SEGMENTS_PER_UNIT = 65536

IO = Choice({"phy": 0, "mac": 1, "passthrough": 2})
INTERFACE = Choice({"mii": 1, "rmii": 0})
# The datasheet's RMII paragraph has this bit the other way round. This follows its register listing.
RMII_CLOCK = Choice({"external": 1, "internal": 0})
BOARD = (
    Reading("io", "I/O configuration", IO, Bits(CONFIGURATION, 4, 3, "I/O Configuration"), advanced=True),
    Reading("interface", "Interface", INTERFACE, Bits(CONFIGURATION, 5, 5, "Interface Selection"), advanced=True),
    Reading("rmii_clock", "RMII clock", RMII_CLOCK, Bits(CONFIGURATION, 6, 6, "RMII Clock Source"), advanced=True),
)
RX_RATE_MBPS = Reading(
    "rx_rate_mbps",
    "Receive rate",
    Choice({3: 0x02, 4: 0x04, 9: 0x11, 11: 0x13}),
    Bits(RX_RATE, 4, 0, "Rx Link Datarate"),
    "Mb/s",
    change="rate",
)
READINGS = (
    Reading("carrier", "Carrier", Switch(), Bits(STATUS, 4, 4, "SLOC Rx Locked")),
    Reading("data_link", "Data link", Switch(), DATA_ACTIVE),
    Reading("ethernet", "Ethernet", Switch(), ETHERNET),
    RX_RATE_MBPS,
    Reading("rs_errors", "Reed-Solomon errors", Scale(0, 0xFFFFFF)),
    Reading("rs_segments", "Segments counted", Scale(0, 255 * SEGMENTS_PER_UNIT), advanced=True),
    Reading("rs_errors_per_segment", "Errors for each segment", Scale(0, 256), advanced=True),
    *phy.READINGS,
    Reading("config_source", "Configured by", Choice({"pins": 0, "registers": 1}), CONFIG_SOURCE, advanced=True),
    Reading("role", "Role", Choice({"transmitter": 0, "receiver": 1}), IS_RECEIVER, advanced=True),
    *BOARD,
    Reading("revision", "Chip revision", Scale(0, 7), REVISION, advanced=True),
)

# The datasheet lists 0x0A both as 21 Mb/s and within a reserved range. This follows the explicit entry.
TX_RATE_MBPS = Setting(
    "tx_rate_mbps",
    "Transmit rate",
    Choice({36: 0x13, 28: 0x11, 25: 0x0C, 21: 0x0A}),
    "Mb/s",
    bits=Bits(TX_RATE, 4, 0, "Tx Link Datarate"),
    advanced=True,
    grace_period=2.0,
)
CVBS_GAIN = Setting("cvbs_gain", "Analog video gain", Scale(0, 127), default=0, bits=Bits(0x19, 6, 0, "CVBS Gain"))
TW3811_CVBS_GAIN = replace(CVBS_GAIN, bits=replace(CVBS_GAIN.bits, register=0x30))


def _enable(name: str, bit: int) -> Setting:
    bits = Bits(LINK_CONTROL, bit, bit, f"SLOC {name.title()} Enable")
    label = f"{name.title()} (manual control)"
    return Setting(name, label, Switch(), default=False, bits=bits, unsafe=(False,), advanced=True)


LINK_SETTINGS = (
    Setting(
        "link_control",
        "Link control",
        Choice({"auto": 0, "manual": 1}),
        default="auto",
        bits=Bits(LINK_CONTROL, 0, 0, "Control Overwrite"),
        advanced=True,
    ),
    _enable("transmitter", 3),
    _enable("receiver", 4),
)

_PHY_REGISTER = Input("register", "PHY register", Scale(0, 31, whole=True))
ACTIONS = (
    Action("soft_reset", "Soft reset", uses=(SOFT_RESET,), grace_period=2.0),
    Action("count_errors", "Count errors", uses=(RS_SEGMENTS, *RS_COUNT, RS_READY), alarm="rs_errors"),
)
MDIO_ACTIONS = (
    Action(
        "mdio_read",
        "Read a PHY register",
        (_PHY_REGISTER,),
        uses=(MDIO_READ, PHY_ADDRESS, MDIO_REGISTER, *MDIO_IN),
        advanced=True,
        only_reads=True,
    ),
    Action(
        "mdio_write",
        "Write a PHY register",
        (_PHY_REGISTER, Input("value", "Value", Scale(0, 0xFFFF, whole=True))),
        uses=(MDIO_WRITE, PHY_ADDRESS, MDIO_REGISTER, *MDIO_OUT),
        unsafe=True,
        advanced=True,
    ),
)
