"""Every alarm and loss by its reason: those that any device can have, and those that the drivers declare."""

from headend.chips.declarations import Alarm
from headend.chips.registry import DRIVER_TYPES

_COMMON = (
    Alarm("unreachable", "major", "the chip or its bus does not answer", "answers again", "Chip does not answer"),
    Alarm("wrong_chip", "major", "what answers is not the configured model", "no longer reads as the wrong chip"),
    Alarm("bus_stalled", "major", "its bus hangs, or its I2C clock is held low", "is no longer held up by its bus"),
    Alarm("settings_lost", "warning", "the chip has lost its settings, and they are not back", "has its settings back"),
    Alarm(
        "flapping",
        "minor",
        "`flap_count` losses within `flap_window`",
        "has stopped flapping",
        advice="Check its connectors.",
        is_early_warning=True,
    ),
    Alarm(
        "degrading",
        "warning",
        "`glitch_threshold` glitches within an hour",
        "no longer glitches often",
        "Cable degrading",
        "Check its connectors and joints for water, corrosion and strain, and then the camera's power.",
        is_early_warning=True,
    ),
)
ALARMS = {alarm.reason: alarm for alarms in (_COMMON, *(each.alarms for each in DRIVER_TYPES)) for alarm in alarms}
LOSSES = {signal.reason: signal for driver in DRIVER_TYPES for signal in driver.losses}
FAILURES = {
    "unreachable": "does not answer",
    "wrong_chip": "is not the chip that the config names",
    "bus_stalled": "cannot be read",
}


def title(reason: str) -> str:
    declared = ALARMS.get(reason) or LOSSES.get(reason)
    return (declared and declared.title) or reason.replace("_", " ").capitalize()
