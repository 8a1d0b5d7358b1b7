"""What a site's events, states and summary say is wrong, under the names that problems have."""

from collections.abc import Iterator
from typing import NamedTuple

from headend.alarms.problems import Trouble
from headend.chips.faults import FAILURES, LOSSES
from headend.journal.problems import CHIP, LINK
from headend.office.events import SiteEvent, is_identifier, wall_of
from headend.office.site import Camera, WatchedSite
from headend.support.payloads import Json
from headend.support.wire import Acknowledgement
from headend.support.wording import plain

LONGEST_TEXT = 1000
_TEXTS = ("message", "severity", "subject")
_OF_THE_OFFICE = ("device", "headline", "url", "name", "labels", "sites", "messages", "reminder")


class Found(NamedTuple):
    trouble: Trouble
    since: float | None
    acknowledged: Acknowledgement | None = None


def name_in(event: SiteEvent) -> str | None:
    """Of the problem that it begins or ends, if it does."""
    if event.event_type in ("loss", "lock"):
        return LINK if event.device and (event.reason or event.event_type == "lock") else None
    if event.event_type not in ("error", "clear") or event.reason in (None, "incident", LINK, CHIP, *LOSSES):
        return None
    if event.device:
        return CHIP if event.reason in FAILURES else event.reason
    subject = event.payload.get("subject")
    return f"{event.reason}/{plain(subject)[:200]}" if subject else event.reason


def facts_of(event: SiteEvent) -> Json:
    """Its payload, less what would mislead an output or break it."""
    facts = {key: each for key, each in event.payload.items() if key not in _OF_THE_OFFICE}
    facts |= {key: plain(facts[key])[:LONGEST_TEXT] for key in _TEXTS if key in facts}
    if facts.get("ending") != "removed":  # no event of a site ends a problem in another way
        facts.pop("ending", None)
    return facts if isinstance(facts.get("down_seconds"), int | float | None) else facts | {"down_seconds": None}


def of_camera(camera: Camera, name: str) -> Iterator[tuple[str, Found]]:
    """`name` is what people call it. What only its last 24 hours show is no alarm."""
    for problem in camera.problems:
        reason = problem["reason"]
        is_loss = camera.up == 0 and reason not in camera.alarms and is_identifier(reason)
        if is_loss or reason in camera.alarms:
            text = plain(f"{name}: {problem['title']}. {problem['advice']}".strip()[:LONGEST_TEXT])
            found = Found(Trouble(reason, text), wall_of(problem["since"]))
            yield LINK if is_loss else CHIP if reason in FAILURES else reason, found


def of_site(site: WatchedSite, name: str) -> Iterator[tuple[str, Found]]:
    summary = site.view.summary
    acknowledged = (summary and summary["acknowledged_alarms"]) or {}
    for key in summary["alarms"] if summary else ():
        reason, given = key.partition("/")[0], acknowledged.get(key)
        if is_identifier(reason) and reason not in (LINK, CHIP, "incident"):
            key = plain(key)[: len(reason) + 201]
            text = f"{name} has the {key} alarm. Its own dashboard and log say more."
            yield key, Found(Trouble(reason, text), None, given)
