"""The commissioning sheet. It goes by what the running daemon has recorded, and so touches no bus."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from headend.alarms.condition import HISTORY_REASONS, alarm_advice, judge
from headend.chips import cables
from headend.chips.device import DeviceConfig
from headend.chips.equalizer import VideoConfig
from headend.chips.modem_config import ModemConfig
from headend.chips.registry import driver_type
from headend.config.model import Config
from headend.config.places import exact_places, spoken_place
from headend.documents.render import render
from headend.history import links
from headend.history.links import LinkReport
from headend.history.service import out_of_service
from headend.history.wording import duration
from headend.journal.events import EventFilter
from headend.journal.last_day import DAY, LastDay
from headend.journal.reader import JournalReader
from headend.journal.walks import Finding
from headend.support.payloads import Json
from headend.support.wire import State
from headend.support.wording import counted, spoken

_WORDS = {"chip_fault": "no answer", "no_link": "cannot be read"}


@dataclass(frozen=True)
class Entry:
    config: DeviceConfig
    place: str
    cable: str
    margin: str
    settings: str
    state: str
    errors: list[str]
    failures: list[str]
    cautions: list[str]
    """What puts the link at risk, but does not fail it."""
    in_service: bool
    walk: Finding | None

    @property
    def is_unwalked(self) -> bool:
        """A spare has no camera, and a deskew chip no link."""
        return not self.walk and self.config.in_service is not False and driver_type(self.config).watches_link

    @property
    def result(self) -> str:
        if not self.in_service:
            return "OFF"
        return "FAIL" if self.failures else "PASS" if driver_type(self.config).watches_link else "CHECK"


def inspect(
    reader: JournalReader, config: Config, devices: Sequence[str], published: Mapping[str, State], since: float
) -> list[Entry]:
    """Where a device has no `published` state, the sheet goes by the journal, and shows the config's settings."""
    reports = {each.device: each for each in links.report(reader, devices, since, reader.now)}
    alarms: dict[str | None, Counter[str]] = defaultdict(Counter)
    for event in reader.events(EventFilter(devices, ["error"]), since=since):
        if event.payload.get("in_service", True) and not event.payload.get("maintenance"):
            alarms[event.device][event.payload["reason"]] += 1
    unpublished = [each for each in devices if each not in published]
    last_days = {each.device: each for each in links.report(reader, unpublished, reader.now - DAY, reader.now)}
    entries, places = [], exact_places(config)
    for device in (config.devices[each] for each in devices):
        state: Mapping[str, Any] = published.get(device.id) or _recorded_state(reader, device, last_days[device.id])
        word, failures, cautions = _findings(reader, device, state)
        cable, margin, is_too_long = _cable(device)
        failures += ["The cable is past the part's reach."] * is_too_long
        walk = found if (found := reader.walk_finding(device.id)) and found.holds(places) else None
        if walk and not walk.is_pass:
            failures.append(f"The walk test found this camera on {spoken_place(config.devices[walk.chip])}.")
        if not (in_service := state["in_service"]):
            word, failures, cautions = "out of service", [], [_why_off(device)]
        settings = state.get("settings", device.settings)
        entries.append(
            Entry(
                device,
                spoken_place(device),
                cable,
                margin,
                ", ".join(f"{name} = {spoken(value)}" for name, value in settings.items() if value is not None),
                word,
                list(_errors(reports[device.id], alarms[device.id])),
                failures,
                cautions,
                in_service,
                walk,
            )
        )
    return entries


def handover_page(config: Config, entries: Sequence[Entry], since: float, now: float, has_held_settings: bool) -> str:
    settings = Counter(each.settings for each in entries if each.settings)
    return render(
        "handover.html",
        zone=config.zone,
        site=config.site,
        is_simulated=config.is_simulated or any(config.buses[each.config.bus].backend == "sim" for each in entries),
        entries=entries,
        results=Counter(each.result for each in entries),
        setting_sets={text: number for number, (text, _) in enumerate(settings.most_common(), 1)},
        since=since,
        now=now,
        has_held_settings=has_held_settings,
    )


def tally(entries: Sequence[Entry]) -> str:
    results = Counter(each.result for each in entries)
    words = {"CHECK": "to check by eye", "OFF": "out of service"}
    others = "".join(f", {results[result]} {text}" for result, text in words.items() if results[result])
    return f"{results['PASS']} passed, {results['FAIL']} failed{others}."


def _recorded_state(reader: JournalReader, device: DeviceConfig, last_day: LinkReport) -> Json:
    record = reader.link(device.id)
    up = {"up": 1, "down": 0}.get(reader.spans.at(device.id, math.inf).state)
    losses = reader.events(EventFilter([device.id], ["loss"]), 1, newest=True) if up == 0 else ()
    state = {
        "up": up,
        "reason": next((loss.payload["reason"] for loss in losses), "link_down"),  # its event may have been deleted
        "since": record and record.since.time,
        "alarms": sorted(record.alarms) if record else [],
        "maintenance": any(began <= reader.now < ends for began, ends in reader.maintenance.get(device.id, ())),
        "in_service": not out_of_service(reader, device.id, reader.now - 0.001, reader.now),
    }
    figures = LastDay(last_day.unplanned_glitches, last_day.glitch_trend, last_day.error_trend)
    advice = alarm_advice(device.name, record.alarms if record else {})
    condition, problems = judge(state, driver_type(device).watches_link, figures, advice)
    return {**state, "condition": condition, "problems": problems}


def _findings(
    reader: JournalReader, device: DeviceConfig, state: Mapping[str, Any]
) -> tuple[str, list[str], list[str]]:
    """Its condition in a word, why it fails, and what else to know. Maintenance excuses nothing here."""
    member = reader.members.get(device.id)
    if not reader.is_live:
        return "not checked", ["The daemon is not running, or cannot write its journal."], []
    if not (member and member.is_present):
        return "not checked", ["The daemon does not have this device yet. Reload it."], []
    failures, cautions = list[str](), list[str]()
    for problem in state["problems"]:
        text = f"{problem['title']}. {problem['advice']}".strip()
        (cautions if problem["reason"] in HISTORY_REASONS else failures).append(text)
    if state["up"] is None and driver_type(device).watches_link and not failures:
        failures.append("It is not known whether the link is up.")
    return _WORDS.get(state["condition"], state["condition"].replace("_", " ")), failures, cautions


def _why_off(device: DeviceConfig) -> str:
    when = "" if isinstance(device.in_service, bool) else f" Its hours are {device.in_service}."
    return f"It is not in service, and so has not been checked.{when}"


def _cable(device: DeviceConfig) -> tuple[str, str, bool]:
    """What it is, its margin to the part's reach, and whether it is past that."""
    cable = device.cable
    parts = cable.written_length, cable.type and cables.CABLE_TYPES[cable.type].label
    described = ", ".join(filter(None, parts)) or "not given"
    if isinstance(device, VideoConfig):
        reach, usual = device.reach, "cat5"
    elif isinstance(device, ModemConfig):
        reach, usual = cables.Reach(round(cables.SLOC_REACH_FT), cable.type not in (None, "rg59")), "rg59"
    else:
        return described, "", False
    limit = f"{'about ' * reach.estimated}{cable.distance(reach.feet)}"
    limit += "" if cable.type else f" on {cables.CABLE_TYPES[usual].label}"
    if cable.feet is None:
        return described, f"margin unknown; reach {limit}", False
    if (spare := reach.feet - cable.feet) < 0:
        return described, f"{cable.distance(-spare)} too long; reach {limit}", True
    thin = "thin " * (spare < cables.THIN_MARGIN * reach.feet)
    return described, f"{thin}margin {cable.distance(spare)}; reach {limit}", False


def _errors(link: LinkReport, alarms: Mapping[str, int]) -> Iterator[str]:
    if link.unplanned_outages:
        is_all = link.unplanned_outages == link.outages
        yield counted(link.unplanned_outages, "outage") + f" ({duration(link.down_seconds)})" * is_all
    if link.unplanned_glitches:
        yield counted(link.unplanned_glitches, "glitch", "glitches")
    if link.rs_errors:
        yield counted(link.rs_errors, "Reed-Solomon error")
    yield from (f"{reason} ({counted(count, 'time')})" for reason, count in alarms.items())
