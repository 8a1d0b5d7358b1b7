"""`headend sites`."""

import json
from typing import TYPE_CHECKING

from headend.cli.common import JsonFlag
from headend.cli.output import local_time, print_table
from headend.cli.remote import MaxAge, RemoteOptions, oldest_summary, run_client, with_remote_options
from headend.support.payloads import Json, timestamp
from headend.support.selectors import natural_order

if TYPE_CHECKING:
    from headend.client.sites import SiteView

_WORST_FIRST = ("offline", "cut_off", "stale", "online")
_COUNTS = ("up", "down", "unknown", "incidents")
_INFO_COLUMNS = {"VERSION": "version", "CONFIG": "config_hash", ">FREE MB": "disk_free_mb", ">CPU C": "cpu_celsius"}
_COLOURS = {"STATUS": {"online": "green", "offline": "red", "cut_off": "red", "stale": "yellow"}}


@with_remote_options
def sites(options: RemoteOptions, as_json: JsonFlag = False, max_age: MaxAge = "300") -> None:
    """Show one row for each site on the broker, worst first.

    It exits with 1 if a site is offline, cut off or stale, and with 0 if only links are down.

    \b
    Examples:
      headend sites --host broker.example
      headend sites --config /etc/headend/headend.toml --json
    """
    from headend.client.sites import OVERVIEW
    from headend.client.view import no_sites, open_view

    oldest, remote = oldest_summary(max_age), options.resolve(all_sites=options.site is None)

    async def show() -> int:
        async with open_view(remote, prepare=lambda view: view.fetch(OVERVIEW)) as view:
            found = [site for site in view.sites.values() if site.status or site.summary or site.is_cut_off]
        if not found:
            raise no_sites(view)
        rows = sorted((_row(site, oldest) for site in found), key=_badness)
        if as_json:
            print(json.dumps(rows, indent=2))
        else:
            headings = ("SITE", "STATUS", *(f">{key.upper()}" for key in _COUNTS), *_INFO_COLUMNS, "WHY")
            print_table(headings, map(_cells, rows), _COLOURS)
        return int(any(row["status"] != "online" for row in rows))

    run_client(show)


def _row(site: "SiteView", max_age: float) -> Json:
    """The links of a site that is not online are all unknown, whatever it last said."""
    summary, status = site.summary, site.condition(max_age)
    counts: Json = dict.fromkeys(_COUNTS)
    if summary and status == "online":
        counts = {key: getattr(summary, key) for key in _COUNTS}
    elif summary:
        counts["unknown"] = summary.up + summary.down + summary.unknown
    return {
        "site": site.name,
        "status": status,
        **counts,
        "alarms": summary.alarms if summary and status == "online" else None,
        "last_report": summary and timestamp(summary.time.timestamp()),
        "simulated": site.is_simulated,
        "info": site.info and site.info.model_dump(),
    }


def _badness(row: Json) -> tuple[object, ...]:
    faults = (row["down"] or 0) + (row["unknown"] or 0)
    rank = _WORST_FIRST.index(row["status"])
    return rank, -(row["incidents"] or 0), -faults, not row["alarms"], natural_order(row["site"])


def _cells(row: Json) -> list[object]:
    notes = ["Simulated."] if row["simulated"] else []
    if row["status"] != "online":
        notes.append(f"Last report: {local_time(row['last_report']) if row['last_report'] else 'none'}.")
    elif row["alarms"]:
        notes.append(f"Site alarms: {', '.join(row['alarms'])}.")
    info = row["info"] or {}
    if info.get("clock_synced") is False:
        notes.append("Clock not synced.")
    figures = [*(row[key] for key in _COUNTS), *map(info.get, _INFO_COLUMNS.values())]
    return [row["site"], row["status"], *("-" if each is None else each for each in figures), " ".join(notes)]
