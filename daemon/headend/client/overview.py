"""One row for each site, as `headend sites` gives them."""

from collections.abc import Iterable

from headend.client.sites import SiteView
from headend.documents.terminal import local_time, print_table
from headend.support.payloads import Json, timestamp, wall_time
from headend.support.selectors import natural_order

_WORST_FIRST = ("offline", "cut_off", "stale", "online")
_COUNTS = ("up", "down", "unknown", "incidents")
_INFO_COLUMNS = {"VERSION": "version", "CONFIG": "config_hash", ">FREE MB": "disk_free_mb", ">CPU C": "cpu_celsius"}
_COLOURS = {"STATUS": {"online": "green", "offline": "red", "cut_off": "red", "stale": "yellow"}}


def site_row(site: SiteView, status: str) -> Json:
    """`status` is one that `SiteView.condition` gives.

    The links of a site that is not online are all unknown, whatever it last said.
    """
    summary = site.summary
    counts: Json = dict.fromkeys(_COUNTS)
    if summary and status == "online":
        counts = {key: summary.get(key) for key in _COUNTS}
    elif summary:
        counts["unknown"] = summary["up"] + summary["down"] + summary["unknown"]
    return {
        "site": site.name,
        "status": status,
        **counts,
        "alarms": summary["alarms"] if summary and status == "online" else None,
        "last_report": summary and timestamp(wall_time(summary["time"])),
        "simulated": site.is_simulated,
        "info": site.info,
    }


def worst_first(rows: Iterable[Json]) -> list[Json]:
    return sorted(rows, key=_badness)


def _badness(row: Json) -> tuple[object, ...]:
    faults = (row["down"] or 0) + (row["unknown"] or 0)
    rank = _WORST_FIRST.index(row["status"])
    return rank, -(row["incidents"] or 0), -faults, not row["alarms"], natural_order(row["site"])


def print_sites(rows: Iterable[Json]) -> None:
    headings = ("SITE", "STATUS", *(f">{key.upper()}" for key in _COUNTS), *_INFO_COLUMNS, "WHY")
    print_table(headings, map(_cells, rows), _COLOURS)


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
