"""`headend status`."""

import json
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from headend.cli.common import JsonFlag
from headend.cli.remote import AllSites, Devices, MaxAge, RemoteOptions, oldest_summary, run_client, with_remote_options
from headend.documents.terminal import local_time, print_table, tell
from headend.support.selectors import natural_order
from headend.support.wording import plain, spoken_duration

if TYPE_CHECKING:
    from headend.client.sites import Info, Listing, Output, SiteView, State, Summary
    from headend.support.payloads import Json

_HEADINGS = ("SITE", "DEVICE", "NAME", "LINK", "SINCE", ">FOR", ">GLITCHES", "CONDITION", "WHY")
_COLOURS = {"LINK": {"up": "green", "down": "red", "unknown": "yellow"}}


@dataclass(frozen=True)
class _Row:
    site: str
    device: "Listing"
    state: "State | None"
    """None where the retained one is not current."""

    @property
    def is_out_of_service(self) -> bool:
        return self.state is not None and not self.state.in_service

    @property
    def link(self) -> str:
        if not self.device.has_link:
            return "-"
        if self.state and self.is_out_of_service and not self.state.up:
            return "off"
        return {1: "up", 0: "down", None: "unknown"}[self.state.up if self.state else None]

    @property
    def rank(self) -> tuple[object, ...]:
        from headend.alarms.condition import CONDITIONS

        badness = next(
            (place for place, each in enumerate(CONDITIONS) if self.state and self.state.condition == each), 0
        )
        return badness, natural_order(self.site), natural_order(self.device.id)

    def cells(self) -> tuple[object, ...]:
        start = (self.site, self.device.id, self.device.name, self.link)
        if self.state is None:
            return (*start, "-", "-", "-", "-", "No word from the daemon")
        end = (self.state.condition.replace("_", " "), _why(self.state))
        if self.link == "-":
            return (*start, "-", "-", "-", *end)
        return (*start, local_time(self.state.since), _age(self.state.since), self.state.glitches, *end)


@with_remote_options
def status(
    options: RemoteOptions,
    devices: Devices = None,
    all_sites: AllSites = False,
    as_json: JsonFlag = False,
    max_age: MaxAge = "300",
) -> None:
    """Show which links are down, since when and why.

    Faults come first. It exits with 1 if a daemon is offline, and with 0 if only links are down.

    \b
    Examples:
      headend status
      headend status gate lobby --config /etc/headend/headend.toml
      headend status --host broker.example --all-sites --json
    """
    from headend.client.sites import select_devices
    from headend.client.view import no_sites, open_view, with_site

    oldest, remote = oldest_summary(max_age), options.resolve(all_sites=all_sites, needs_site=False)

    async def show() -> int:
        async with open_view(remote if all_sites else await with_site(remote)) as view:
            sites = sorted(view.present(), key=lambda site: site.name)
        if not sites:
            raise no_sites(view)
        wanted = set(select_devices(devices or (), sites))
        stale = {site.name: site.why_stale(oldest) for site in sites}
        rows = {site.name: _rows(site, wanted, is_current=not stale[site.name]) for site in sites}
        if as_json:
            described = [_describe(site, stale[site.name], rows[site.name]) for site in sites]
            print(json.dumps(described if all_sites else described[0], indent=2), flush=True)
        else:
            for site in (site for site in sites if all_sites and stale[site.name]):  # it may have no device to show
                print(plain(f"Site {site.name}: {site.condition(oldest).replace('online', 'stale')}"))
            _print([site for site in sites if not stale[site.name]], rows, all_sites)
        for reason in filter(None, stale.values()):
            tell(f"error: {reason}.")
        return int(any(stale.values()))

    run_client(show)


def _rows(site: "SiteView", wanted: set[tuple[str, str]], is_current: bool) -> list[_Row]:
    listed = (each for each in (site.devices or {}).values() if not wanted or (site.name, each.id) in wanted)
    rows = (_Row(site.name, each, site.state(each) if is_current else None) for each in listed)
    return sorted(rows, key=lambda row: row.rank)


def _describe(site: "SiteView", reason: str | None, rows: list[_Row]) -> "Json":
    summary = site.summary.model_dump() if site.summary and not reason else {}
    return {
        "site": site.name,
        "status": "offline" if not (site.is_online or site.is_cut_off) else "unknown" if reason else "online",
        "simulated": site.is_simulated,
        **{key: summary.get(key) for key in ("alarms", "acknowledged_alarms", "outputs")},
        "info": site.info and site.info.model_dump(),
        "incidents": None if reason or site.incidents is None else [each.model_dump() for each in site.incidents],
        "devices": [row.device.model_dump() | {"state": row.state and row.state.model_dump()} for row in rows],
    }


def _print(current: list["SiteView"], rows: dict[str, list[_Row]], names_site: bool) -> None:
    for site in current:
        links = Counter("off" if row.is_out_of_service else row.link for row in _rows(site, set(), is_current=True))
        counts = ", ".join(f"{links[each]} {each}" for each in ("up", "down", "unknown"))
        counts += f", {links['off']} out of service" if links["off"] else ""
        assert site.summary
        alarms = f". Site alarms: {_alarms(site.summary)}" if site.summary.alarms else ""
        print(plain(f"Site {site.name}{' (simulated)' if site.is_simulated else ''}: {counts}{alarms}"))
        for incident in site.incidents or ():
            known = f", acknowledged by {incident.acknowledged.by}" if incident.acknowledged else ""
            print(plain(f"Incident: {incident.message}, for {_age(incident.since)}{known}"))
        for name, output in (site.summary.outputs or {}).items():
            print(plain(f"Output {name}: {_delivery(output)}"))
        if site.info:
            print(plain(f"Box: {_box(site.info)}"))
    if merged := sorted((row for each in rows.values() for row in each), key=lambda row: row.rank):
        if current and not current[-1].info:  # the box's line takes its place, so the rows stay where scripts find them
            print()
        first = 0 if names_site else 1
        print_table(_HEADINGS[first:], (row.cells()[first:] for row in merged), _COLOURS)
    print(end="", flush=True)


def _box(info: "Info") -> str:
    parts = (
        f"version {info.version}",
        info.started and f"started {local_time(info.started)}",
        info.config_hash and f"config {info.config_hash}",
        info.disk_free_mb is not None and f"{info.disk_free_mb} MB free",
        info.cpu_celsius is not None and f"CPU at {info.cpu_celsius:.0f} C",
        info.clock_synced is False and "clock not synced",
    )
    return ", ".join(part for part in parts if part)


def _alarms(summary: "Summary") -> str:
    known = summary.acknowledged_alarms or {}
    return ", ".join(f"{key} (acknowledged by {known[key].by})" if key in known else key for key in summary.alarms)


def _delivery(output: "Output") -> str:
    success = f"last success {local_time(output.last_success)}" if output.last_success else "no success yet"
    failure = output.last_failure
    failed = f"last failure {local_time(failure.time)} ({failure.cause})" if failure else "no failure"
    return f"{'failing, ' * output.failing}{output.backlog} waiting, {success}, {failed}"


def _why(state: "State") -> str:
    """Each problem, with the advice for the worst."""
    from headend.chips.faults import LOSSES

    parts: list[str] = []
    for problem in state.problems:
        what = LOSSES[problem.reason].loss if problem.reason in LOSSES else problem.title
        parts.append(f"{what[:1].upper()}{what[1:]}. {'' if parts or not state.in_service else problem.advice}".strip())
    if state.acknowledged:
        parts.append(f"Acknowledged by {state.acknowledged.by}.")
    if state.maintenance:
        parts.append(f"Under maintenance until {local_time(state.maintenance.until)}.")
    if plan := state.planned_maintenance:
        start = local_time(getattr(plan, "from", "-"))
        parts.append(f"Maintenance is planned from {start} until {local_time(plan.until)}.")
    return " ".join(parts)


def _age(stamp: str) -> str:
    with suppress(ValueError, TypeError):
        return spoken_duration(max(0, (datetime.now(UTC) - datetime.fromisoformat(stamp)).total_seconds()))
    return "-"
