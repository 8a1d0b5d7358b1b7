"""Each device of one or more sites, faults first, as `headend status` gives them."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from headend.alarms.condition import CONDITIONS
from headend.chips.faults import LOSSES
from headend.client.sites import SiteView, has_link, select_devices
from headend.documents.terminal import local_time, print_table
from headend.support.payloads import Json
from headend.support.selectors import natural_order
from headend.support.wire import Info, Listing, Output, State, Summary
from headend.support.wording import plain, spoken_duration

_HEADINGS = ("SITE", "DEVICE", "NAME", "LINK", "SINCE", ">FOR", ">GLITCHES", "CONDITION", "WHY")
_COLOURS = {"LINK": {"up": "green", "down": "red", "unknown": "yellow"}}


@dataclass(frozen=True)
class _Row:
    site: str
    device: Listing
    state: State | None
    """None where the retained one is not current."""

    @property
    def is_out_of_service(self) -> bool:
        return self.state is not None and not self.state["in_service"]

    @property
    def link(self) -> str:
        if not has_link(self.device):
            return "-"
        if self.state and self.is_out_of_service and not self.state["up"]:
            return "off"
        return {1: "up", 0: "down", None: "unknown"}[self.state["up"] if self.state else None]

    @property
    def rank(self) -> tuple[object, ...]:
        badness = next(
            (place for place, each in enumerate(CONDITIONS) if self.state and self.state["condition"] == each), 0
        )
        return badness, natural_order(self.site), natural_order(self.device["id"])

    def cells(self) -> tuple[object, ...]:
        start = (self.site, self.device["id"], self.device["name"], self.link)
        if self.state is None:
            return (*start, "-", "-", "-", "-", "No word from the daemon")
        end = (self.state["condition"].replace("_", " "), _why(self.state))
        if self.link == "-":
            return (*start, "-", "-", "-", *end)
        return (*start, local_time(self.state["since"]), _age(self.state["since"]), self.state["glitches"], *end)


class SiteStatus:
    def __init__(self, sites: list[SiteView], selectors: Iterable[str], max_age: float) -> None:
        """No selectors mean every device. Raises Refused for one that picks none."""
        wanted = set(select_devices(selectors, sites))
        self.stale = {site.name: reason for site in sites if (reason := site.why_stale(max_age))}
        """By site, why its states are not current."""
        self._sites, self._max_age = sites, max_age
        self._rows = {site.name: _rows(site, wanted, is_current=site.name not in self.stale) for site in sites}

    def as_json(self) -> list[Json]:
        return [_describe(site, self.stale.get(site.name), self._rows[site.name]) for site in self._sites]

    def print(self, names_site: bool) -> None:
        current = [site for site in self._sites if site.name not in self.stale]
        for site in self._sites:
            if names_site and site.name in self.stale:  # it may have no device to show
                print(plain(f"Site {site.name}: {site.condition(self._max_age).replace('online', 'stale')}"))
        for site in current:
            _print_heading(site)
        if merged := sorted((row for each in self._rows.values() for row in each), key=lambda row: row.rank):
            # The box's line takes the place of the empty one, so the rows stay where scripts find them.
            if current and not current[-1].info:
                print()
            first = 0 if names_site else 1
            print_table(_HEADINGS[first:], (row.cells()[first:] for row in merged), _COLOURS)
        print(end="", flush=True)


def _rows(site: SiteView, wanted: set[tuple[str, str]], is_current: bool) -> list[_Row]:
    listed = (each for each in (site.devices or {}).values() if not wanted or (site.name, each["id"]) in wanted)
    rows = (_Row(site.name, each, site.state(each) if is_current else None) for each in listed)
    return sorted(rows, key=lambda row: row.rank)


def _describe(site: SiteView, reason: str | None, rows: list[_Row]) -> Json:
    summary = None if reason else site.summary
    return {
        "site": site.name,
        "status": "offline" if not (site.is_online or site.is_cut_off) else "unknown" if reason else "online",
        "simulated": site.is_simulated,
        **{key: summary and summary.get(key) for key in ("alarms", "acknowledged_alarms", "outputs")},
        "info": site.info,
        "incidents": None if reason else site.incidents,
        "devices": [{**row.device, "state": row.state} for row in rows],
    }


def _print_heading(site: SiteView) -> None:
    links = Counter("off" if row.is_out_of_service else row.link for row in _rows(site, set(), is_current=True))
    counts = ", ".join(f"{links[each]} {each}" for each in ("up", "down", "unknown"))
    counts += f", {links['off']} out of service" if links["off"] else ""
    assert site.summary
    alarms = f". Site alarms: {_alarms(site.summary)}" if site.summary["alarms"] else ""
    print(plain(f"Site {site.name}{' (simulated)' if site.is_simulated else ''}: {counts}{alarms}"))
    for incident in site.incidents or ():
        known = f", acknowledged by {incident['acknowledged']['by']}" if incident["acknowledged"] else ""
        print(plain(f"Incident: {incident['message']}, for {_age(incident['since'])}{known}"))
    for name, output in (site.summary["outputs"] or {}).items():
        print(plain(f"Output {name}: {_delivery(output)}"))
    if site.info:
        print(plain(f"Box: {_box(site.info)}"))


def _box(info: Info) -> str:
    parts = (
        f"version {info['version']}",
        info["started"] and f"started {local_time(info['started'])}",
        info["config_hash"] and f"config {info['config_hash']}",
        info["disk_free_mb"] is not None and f"{info['disk_free_mb']} MB free",
        info["cpu_celsius"] is not None and f"CPU at {info['cpu_celsius']:.0f} C",
        info["clock_synced"] is False and "clock not synced",
    )
    return ", ".join(part for part in parts if part)


def _alarms(summary: Summary) -> str:
    known = summary["acknowledged_alarms"] or {}
    return ", ".join(
        f"{key} (acknowledged by {known[key]['by']})" if key in known else key for key in summary["alarms"]
    )


def _delivery(output: Output) -> str:
    success = f"last success {local_time(output['last_success'])}" if output["last_success"] else "no success yet"
    failure = output["last_failure"]
    failed = f"last failure {local_time(failure['time'])} ({failure['cause']})" if failure else "no failure"
    return f"{'failing, ' * output['failing']}{output['backlog']} waiting, {success}, {failed}"


def _why(state: State) -> str:
    """Each problem, with the advice for the worst."""
    parts: list[str] = []
    for problem in state["problems"]:
        what = LOSSES[problem["reason"]].loss if problem["reason"] in LOSSES else problem["title"]
        parts.append(
            f"{what[:1].upper()}{what[1:]}. {'' if parts or not state['in_service'] else problem['advice']}".strip()
        )
    if state["acknowledged"]:
        parts.append(f"Acknowledged by {state['acknowledged']['by']}.")
    if state["maintenance"]:
        parts.append(f"Under maintenance until {local_time(state['maintenance']['until'])}.")
    if plan := state["planned_maintenance"]:
        start = local_time(plan.get("from", "-"))
        parts.append(f"Maintenance is planned from {start} until {local_time(plan['until'])}.")
    return " ".join(parts)


def _age(stamp: str) -> str:
    with suppress(ValueError, TypeError):
        return spoken_duration(max(0, (datetime.now(UTC) - datetime.fromisoformat(stamp)).total_seconds()))
    return "-"
