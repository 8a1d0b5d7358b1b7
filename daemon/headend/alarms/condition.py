"""The one place that decides what condition a device is in, and what is wrong with it."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, Literal, get_args

from headend.chips.faults import ALARMS, FAILURES, LOSSES, title
from headend.journal.last_day import LastDay
from headend.support.wire import Problem
from headend.support.wording import counted

Condition = Literal[
    "down", "chip_fault", "alarm", "unknown", "at_risk", "maintenance", "up", "no_link", "out_of_service"
]
CONDITIONS: tuple[Condition, ...] = get_args(Condition)
"""Worst first."""
RISKY_GLITCHES = 3
HISTORY_REASONS = ("errors_rising", "glitches_rising", "glitches")
"""The problems that only a link's last 24 hours show. They are no alarms, and so fail no check."""
RELOCKING = "acquiring"
"""The reason of a loss whose signal is back, but has not yet held for `lock_after`."""

Judgement = tuple[Condition, list[Problem]]

_SEVERITIES = ("major", "minor", "warning")
_CABLE_ADVICE = "Check the cable's connectors and joints."


def judge(
    state: Mapping[str, Any],
    has_link: bool,
    last_day: LastDay | None = None,
    advice: Mapping[str, str] = {},
    alarm_times: Mapping[str, str | None] = {},
) -> Judgement:
    """It reads only `up`, `reason`, `since`, `alarms` and `maintenance`, which every release has published, and
    `in_service` where it is there.

    The daemon knows more: by reason, the `advice` that the driver gives just now, and when each alarm began.
    """
    chip_faults = [reason for reason in state["alarms"] if reason in FAILURES]
    alarms = [reason for reason in state["alarms"] if reason not in FAILURES]
    problems = [_alarm(each, advice.get(each, ""), alarm_times.get(each) or state["since"]) for each in chip_faults]
    if state["up"] == 0 and not chip_faults:  # behind a chip that does not answer, nothing is known of the cable
        problems.append(_loss(state["reason"], advice.get(state["reason"], ""), state["since"], alarms))
    problems += [_alarm(each, advice.get(each, ""), alarm_times.get(each)) for each in alarms]
    if state["up"] and last_day:
        problems += _history(last_day)
    problems.sort(key=lambda problem: _SEVERITIES.index(problem["severity"]))

    condition: Condition
    if not state.get("in_service", True):
        condition = "out_of_service"
    elif state["maintenance"]:
        condition = "maintenance"
    elif chip_faults:
        condition = "chip_fault"
    elif state["up"] == 0:
        condition = "down"
    elif not all(reason in ALARMS and ALARMS[reason].is_early_warning for reason in alarms):
        condition = "alarm"
    elif not has_link:
        condition = "no_link"
    elif state["up"] is None:
        condition = "unknown"
    else:
        condition = "at_risk" if problems else "up"
    return condition, problems


def alarm_advice(name: str, messages: Mapping[str, str]) -> dict[str, str]:
    """By reason, each alarm's message less the device's name and its first clause, which the title stands for."""
    texts = {
        reason: re.split("[.:] ", text.removeprefix(f"{name} "), maxsplit=1)[-1] for reason, text in messages.items()
    }
    return {reason: text[:1].upper() + text[1:] for reason, text in texts.items()}


def _loss(reason: str | None, advice: str, since: str, alarms: list[str]) -> Problem:
    if reason is None:
        return Problem(reason=RELOCKING, severity="major", title="Locking again", advice="", since=since)
    causes = (ALARMS[each].loss_advice for each in alarms if each in ALARMS)
    advice = advice or " ".join(filter(None, causes)) or (LOSSES[reason].advice if reason in LOSSES else "")
    return Problem(reason=reason, severity="major", title=title(reason), advice=advice, since=since)


def _alarm(reason: str, advice: str, since: str | None) -> Problem:
    """A client may not know an alarm of the daemon's."""
    declared = ALARMS.get(reason)
    severity, advice = (declared.severity, declared.advice or advice) if declared else ("warning", advice)
    return Problem(reason=reason, severity=severity, title=title(reason), advice=advice, since=since)


def _history(day: LastDay) -> Iterator[Problem]:
    glitches = f"{counted(day.glitches, 'glitch', 'glitches')} in 24 h"
    for is_seen, reason, text, since in (
        (day.error_trend == "rising", "errors_rising", "Errors rising", day.first_error),
        (day.glitch_trend == "rising", "glitches_rising", "Glitches rising", day.first_glitch),
        (day.glitches >= RISKY_GLITCHES, "glitches", glitches, day.first_glitch),
    ):
        if is_seen:
            yield Problem(reason=reason, severity="warning", title=text, advice=_CABLE_ADVICE, since=since)
