"""Every alarm and loss that a chip can have, in words that follow its name."""

# Each alarm's severity (RFC 8632), and what is said when it ends.
ALARMS = {
    "unreachable": ("major", "answers again"),
    "wrong_chip": ("major", "no longer reads as the wrong chip"),
    "bus_stalled": ("major", "is no longer held up by its bus"),
    "overload": ("minor", "is no longer overloaded"),
    "settings_lost": ("warning", "has its settings back"),
    "flapping": ("minor", "has stopped flapping"),
    "rs_errors": ("warning", "counts few errors again"),
    "ethernet_down": ("major", "has its Ethernet link back"),
    "ethernet_speed": ("major", "no longer has Ethernet at the wrong speed"),
}
FAILURES = {
    "unreachable": "does not answer",
    "wrong_chip": "is not the chip that the config names",
    "bus_stalled": "cannot be read",
}
LOSSES = {
    "no_signal": ("lost its video signal", "Check the camera's power, then the cable."),
    "unlocked": ("has a signal that will not settle", "Check the cable's length and joints, and for interference."),
    "no_carrier": ("lost its SLOC carrier", "Check the coax, and the power at its far end."),
    "no_data_link": ("has a carrier but no data link", "Check the far modem, and the coax for damage."),
}
