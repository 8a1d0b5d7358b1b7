"""The commissioning sheet. It goes by what the running daemon has recorded, and so touches no bus."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from headend.chips import cables
from headend.chips.device import DeviceConfig
from headend.chips.equalizer import VideoConfig
from headend.chips.faults import FAILURES
from headend.chips.modem_config import ModemConfig
from headend.chips.registry import driver_for
from headend.config.model import Config
from headend.documents.render import render
from headend.history import links
from headend.history.links import LinkReport
from headend.history.wording import duration
from headend.journal.events import EventFilter
from headend.journal.reader import JournalReader
from headend.support.wording import counted, spoken

Settings = Mapping[str, object]
WRITE_ONLY = "cannot be read"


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

    @property
    def result(self) -> str:
        return "FAIL" if self.failures else "CHECK" if self.state == WRITE_ONLY else "PASS"


def inspect(
    reader: JournalReader, config: Config, devices: Sequence[str], held: Mapping[str, Settings], since: float
) -> list[Entry]:
    """`held` has the settings that the chips hold. Where it lacks a device, the config's are shown."""
    reports = {each.device: each for each in links.report(reader, devices, since, reader.now)}
    alarms: dict[str | None, Counter[str]] = defaultdict(Counter)
    for event in reader.events(EventFilter(devices, ["error"]), since=since):
        alarms[event.device][event.payload["reason"]] += 1
    entries = []
    for device in (config.devices[each] for each in devices):
        state, failures = _state(reader, device)
        cable, margin, is_too_long = _cable(device)
        settings = held.get(device.id, device.settings)
        entries.append(
            Entry(
                device,
                _place(device),
                cable,
                margin,
                ", ".join(f"{name} = {spoken(value)}" for name, value in settings.items() if value is not None),
                state,
                list(_errors(reports[device.id], alarms[device.id])),
                failures + ["The cable is past the part's reach."] * is_too_long,
            )
        )
    return entries


def handover_page(config: Config, entries: Sequence[Entry], since: float, now: float, has_held_settings: bool) -> str:
    settings = Counter(each.settings for each in entries if each.settings)
    return render(
        "handover.html",
        site=config.site,
        is_simulated=config.is_simulated or any(config.buses[each.config.bus].backend == "sim" for each in entries),
        entries=entries,
        results=Counter(each.result for each in entries),
        setting_sets={text: number for number, (text, _) in enumerate(settings.most_common(), 1)},
        since=since,
        now=now,
        has_held_settings=has_held_settings,
    )


def _state(reader: JournalReader, device: DeviceConfig) -> tuple[str, list[str]]:
    """In a word, and why it fails."""
    member, record = reader.members.get(device.id), reader.link(device.id)
    if not reader.is_live:
        return "not checked", ["The daemon is not running, or cannot write its journal."]
    if not (member and member.is_present):
        return "not checked", ["The daemon does not have this device yet. Reload it."]
    alarms = record.alarms if record else {}
    if alarms.keys() & FAILURES.keys():
        return "no answer", list(alarms.values())
    if not driver_for(device).watches_link:
        return WRITE_ONLY, list(alarms.values())
    match reader.spans.at(device.id, math.inf).state:
        case "up":
            return "up", list(alarms.values())
        case "down":
            return "down", ["The link is down.", *alarms.values()]
    return "unknown", ["It is not known whether the link is up.", *alarms.values()]


def _place(device: DeviceConfig) -> str:
    places = (f"{key} {value:#04x}" if key == "address" else f"{key} {value}" for key, value in device.places.items())
    return ", ".join((device.bus, *places))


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
    if link.outages:
        yield f"{counted(link.outages, 'outage')} ({duration(link.down_seconds)})"
    if link.glitches:
        yield counted(link.glitches, "glitch", "glitches")
    if link.rs_errors:
        yield counted(link.rs_errors, "Reed-Solomon error")
    yield from (f"{reason} ({counted(count, 'time')})" for reason, count in alarms.items())
