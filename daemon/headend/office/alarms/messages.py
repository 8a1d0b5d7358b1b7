"""The words for a site's silence, and the form in which the office's messages go out."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from urllib.parse import quote

from headend.alarms.incidents import devices_of
from headend.alarms.messages import Composer, Message
from headend.alarms.wording import MOST_NAMED, start
from headend.config.outputs import SITE_SILENT
from headend.journal.instants import Instant
from headend.journal.problems import Problem
from headend.journal.told import ToldIncident
from headend.office.alarms.groups import SILENT_SITES, site_of_subject
from headend.office.filters import split_key
from headend.support.payloads import Json
from headend.support.selectors import natural_order
from headend.support.wording import counted, listed, spoken_duration

CAUSES = {
    "offline": "headend is not running there, or its box has lost its power or its network",
    "cut_off": "its bridge to the central broker is down. Check the site's internet line and its box",
    "stale": "it has stopped reporting. Check its box and its internet line",
}
DROPPING_OUT = "has kept dropping out", "headend may be crashing there. Check its log, its power and its internet line"
_KEYS_OF_DEVICES = ("devices", "removed", "out_of_service")


class OfficeComposer(Composer):
    """What it says of silent sites counts only those that the recipient may hear of."""

    def start(self, problem: Problem, now: Instant) -> Message:
        message = super().start(problem, now)
        return replace(message, text=start(problem, now.monotonic)) if problem.reason == SITE_SILENT else message

    def end(self, problem: Problem, earlier: int) -> Message:
        message = super().end(problem, earlier)
        is_own = problem.reason == SITE_SILENT or message.event["ending"] == "removed"
        return replace(message, text=message.event["message"]) if is_own else message

    def incident_start(self, subject: str, faults: Sequence[Problem], named: Sequence[str], is_first: bool) -> Message:
        message = super().incident_start(subject, faults, named, is_first)
        if subject != SILENT_SITES:
            return self._naming_site_once(message, subject)
        count = counted(len(named), "site" if is_first else "more site")
        text = f"{count} {'is' if len(named) == 1 else 'are'} silent: {self._listed(named)}."
        text += " That is over just now." if all(each.end for each in faults) else " Check what they share."
        return replace(message, event={**message.event, "message": text}, text=text)

    def incident_end(
        self, subject: str, told: ToldIncident, ended: Sequence[Problem], down: Mapping[str, Problem], now: Instant
    ) -> Message:
        message = super().incident_end(subject, told, ended, down, now)
        if subject != SILENT_SITES:
            return self._naming_site_once(message, subject)
        event = message.event
        back = [each for each in devices_of(ended) if each not in (*down, *event["removed"])]
        after = f"Back after {spoken_duration(event['down_seconds'])}"
        parts = (after, back), ("No longer watched", event["removed"]), ("Still silent", list(down))
        text = " ".join(f"{heading}: {self._listed(sites)}." for heading, sites in parts if sites)
        text = text or "The sites that were silent are back."
        return replace(message, event={**event, "message": text}, text=text)

    def _naming_site_once(self, message: Message, subject: str) -> Message:
        site = site_of_subject(subject)[0]
        named = "|".join(map(re.escape, (self._name(site), site, f"site {site}")))
        return replace(message, text=f"{self._name(site)}: " + re.sub(rf" at ({named})(?![\w-])", "", message.text))

    def _listed(self, sites: Sequence[str]) -> str:
        return listed(list(map(self._name, sites)), MOST_NAMED)


def with_sites(event: Json) -> Json:
    """With `site` and `device` in place of keys. What spans sites has `sites`, and ids like `depot/gate`."""
    keys = [event["device"]] if event["device"] else [*event.get("devices", ()), *event.get("still_down", ())]
    sites = sorted({split_key(key)[0] for key in keys}, key=natural_order)
    is_of_silence = event["reason"] == "incident" and event.get("subject") == SILENT_SITES
    event = dict(event)
    if event["reason"] == "incident" and not is_of_silence:
        site, event["subject"] = site_of_subject(str(event.get("subject")))
        sites = sites or [site]
    is_of_one = len(sites) == 1 and not is_of_silence

    def shown(key: str) -> str:
        return split_key(key)[1] or key if is_of_one else key.replace(":", "/")

    if event["device"]:  # the rest of it is as the site sent it
        return event | {"site": sites[0], "device": split_key(event["device"])[1]}
    if not sites:
        event["message"] = event["message"].replace("The site's", "The office's", 1)
    event |= {"site": sites[0]} if is_of_one else {"sites": sites} if sites else {}
    event |= {name: list(map(shown, event[name])) for name in _KEYS_OF_DEVICES if name in event}
    if "still_down" in event:
        event["still_down"] = {shown(key): reason for key, reason in event["still_down"].items()}
    if "faults" in event:
        event["faults"] = [{**each, "device": shown(each["device"])} for each in event["faults"]]
    if "messages" in event:
        event["messages"] = list(map(with_sites, event["messages"]))
    return event


def headline(event: Json) -> Json:
    """For a title, where a site's own words would not do."""
    is_start = event["event_type"] == "error"
    if event["reason"] == SITE_SILENT:
        return {
            "headline": "silent" if is_start else "back" if event.get("ending") != "removed" else "no longer watched"
        }
    if event.get("subject") == SILENT_SITES:
        return {"headline": "sites are silent" if is_start else "the silence of sites is over"}
    return {}


def place_of(event: Json, office: str) -> str:
    if event["site"] == office and not event["device"] and event["reason"] != SITE_SILENT:
        return ""
    return f"#site/{quote(event['site'])}" + (f"/{quote(event['device'])}" if event["device"] else "")
