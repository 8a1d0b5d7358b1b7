"""Puts the condition of a site or a device as a monitoring plug-in does."""

import re
from dataclasses import dataclass, field
from enum import IntEnum

from headend.alarms.condition import HISTORY_REASONS, RELOCKING
from headend.chips.faults import FAILURES, LOSSES
from headend.client.sites import SiteView, has_link
from headend.support import values
from headend.support.errors import Refused
from headend.support.wire import Listing, State
from headend.support.wording import plain

MOST_NAMED = 5
LONGEST_NAME = 60
LONGEST_TEXT = 800  # NRPE 2 cuts at 1,024 bytes, and the performance data come last


class Status(IntEnum):
    OK = 0
    WARNING = 1
    CRITICAL = 2
    UNKNOWN = 3


WORST_FIRST = (Status.CRITICAL, Status.WARNING, Status.UNKNOWN, Status.OK)
_LINKS = {1: "is up", 0: "is down", None: "has a link whose state is not known"}


@dataclass(frozen=True)
class Verdict:
    status: Status
    text: str
    performance: list[str] = field(default_factory=list)

    @property
    def safe_text(self) -> str:
        """`|` would begin the performance data, and Nagios rewrites `;`."""
        text = re.sub(" +", " ", plain(self.text)).replace("|", "/").replace(";", ",").replace("\\", "/").strip()
        if len(encoded := text.encode()) > LONGEST_TEXT:
            text = encoded[:LONGEST_TEXT].decode(errors="ignore") + "..."
        return text

    def line(self) -> str:
        return " | ".join(filter(None, [f"HEADEND {self.status.name} - {self.safe_text}", " ".join(self.performance)]))


def judge(site: SiteView, device: str | None, max_age: float) -> Verdict:
    """`site` has nothing missing. A `max_age` of 0 accepts a summary of any age."""
    verdict = _judge(site, device, max_age)
    if verdict.status is Status.OK and (alarm := site.refusal("state")):
        verdict = Verdict(Status.UNKNOWN, f"The broker refuses states ({alarm}), so this may be old: {verdict.text}")
    if site.is_simulated:  # never OK: nobody is watching the real cameras
        return Verdict(verdict.status or Status.WARNING, f"simulated: {verdict.text}", verdict.performance)
    return verdict


def _judge(site: SiteView, device: str | None, max_age: float) -> Verdict:
    if stale := site.why_stale(max_age):
        return Verdict(Status.UNKNOWN if site.is_online and not site.is_cut_off else Status.CRITICAL, stale)
    assert site.summary
    assert site.devices is not None
    if device is None:
        return _judge_site(site, list(site.devices.values()), site.summary["alarms"], site.name)
    try:
        picked = [site.devices[each] for each in site.select(device)]
    except Refused as problem:
        return Verdict(Status.UNKNOWN, f"Site {site.name}: {problem}")
    if values.find_id(device, site.devices):
        return judge_device(picked[0], site.state(picked[0]))
    return _judge_site(site, picked, [], f"{site.name} {device}")


def judge_each(site: SiteView, max_age: float) -> list[Verdict]:
    """Every device, worst first. Nothing for a stale site."""
    devices = {} if site.why_stale(max_age) else site.devices or {}
    verdicts = (judge_device(each, site.state(each)) for each in devices.values())
    return sorted(verdicts, key=lambda each: WORST_FIRST.index(each.status))


def _judge_site(site: SiteView, devices: list[Listing], alarms: list[str], name: str) -> Verdict:
    """It counts the states themselves, as the summary can be a moment behind them."""
    if not devices:
        return Verdict(Status.UNKNOWN, f"Site {site.name} has no devices")
    verdicts = [Verdict(Status.WARNING, f"the site has the alarm {alarm}") for alarm in alarms]
    verdicts += [judge_device(each, site.state(each)) for each in devices]
    faults = sorted((each for each in verdicts if each.status), key=lambda each: WORST_FIRST.index(each.status))
    in_service = [each for each in devices if site.states[each["id"]]["in_service"]]
    links = [site.states[each["id"]]["up"] for each in in_service if has_link(each)]
    counts = {"up": links.count(1), "down": links.count(0), "unknown": links.count(None)}
    parts = [f"{name}: " + ", ".join(f"{count} {label}" for label, count in counts.items())]
    if held := sum(bool(site.states[each["id"]]["maintenance"]) for each in devices):
        parts[0] += f", {held} under maintenance"
    if off := len(devices) - len(in_service):
        parts[0] += f", {off} out of service"
    if at_risk := sum(site.state(each)["condition"] == "at_risk" for each in devices):
        parts[0] += f", {at_risk} at risk"
    parts += [each["message"] for each in site.incidents or () if name == site.name and not each["maintenance"]]
    parts += [each.text for each in faults[:MOST_NAMED]]
    if len(faults) > MOST_NAMED:
        parts.append(f"{len(faults) - MOST_NAMED} more")
    performance = [f"{label}={count};;;0;{len(links)}" for label, count in counts.items()]
    performance.append(f"alarms={len(alarms) + sum(len(site.states[each['id']]['alarms']) for each in in_service)};;;0")
    return Verdict(faults[0].status if faults else Status.OK, ". ".join(parts), performance)


def judge_device(device: Listing, state: State) -> Verdict:
    performance = [f"alarms={len(state['alarms'])};;;0"]
    if has_link(device):
        performance[:0] = [f"up={'U' if state['up'] is None else state['up']};;;0;1", f"glitches={state['glitches']}c"]
    for reading in ("rx_rate_mbps", "rs_errors"):
        if isinstance(value := state.get(reading), int):
            performance.append(f"{reading}={value:d};;;0")
    return Verdict(_status(state), f"{device['name'][:LONGEST_NAME]} {_text(device, state)}", performance)


def _status(state: State) -> Status:
    severities = {each["severity"] for each in state["problems"] if each["reason"] not in HISTORY_REASONS}
    if state["condition"] in ("maintenance", "out_of_service"):
        return Status.OK
    if severities:
        return Status.CRITICAL if "major" in severities else Status.WARNING
    return Status.OK if state["condition"] in ("up", "at_risk", "no_link") else Status.UNKNOWN


def _text(device: Listing, state: State) -> str:
    """What follows the device's name."""
    text = _LINKS[state["up"]] if has_link(device) else "has no link to watch"
    alarms, others = [], []
    for problem in state["problems"]:
        if problem["reason"] in FAILURES:
            text = f"has a chip that {FAILURES[problem['reason']]}" + ", so its link is unknown" * has_link(device)
        elif problem["reason"] in state["alarms"]:
            alarms.append(problem["reason"])
        elif problem["reason"] in LOSSES:
            text = f"{LOSSES[problem['reason']].loss} (since {problem['since']})"
        elif problem["reason"] == RELOCKING:
            text += f" (since {problem['since']})"
        else:
            others.append(problem["title"])
    if state["condition"] == "at_risk":
        text += " but at risk"
    if alarms:
        text += f", with the alarm {' and '.join(alarms)}"
    if others:
        text += f" ({', '.join(others)})"
    if not state["in_service"]:
        return f"is out of service, and {text}"
    if state["maintenance"]:
        return f"is under maintenance until {state['maintenance']['until']}, and {text}"
    return f"{text}, acknowledged by {state['acknowledged']['by']}" if state["acknowledged"] else text
