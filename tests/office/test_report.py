"""The fleet's report as a user gets it, from a database with a day of a few sites."""

import json
import time
from collections import defaultdict
from datetime import UTC, datetime

import openpyxl
import pytest

from headend.office.config import load_office_config
from headend.office.history.database import Database
from headend.office.history.page import Page, rows_of
from headend.office.history.rows import HEARD, change_row, fact_row, store
from headend.support.payloads import timestamp
from tests.support import wait_for

DAY, MIDNIGHT = 86400, datetime(2025, 3, 4, tzinfo=UTC).timestamp()
SITES = {
    "depot": {"name": "<b>=Depot", "labels": {"customer": "Acme"}, "target": "99%"},
    "store": {"labels": {"Customer": "ACME"}},
    "quay": {"labels": {"customer": "Rival"}},
    "flood": {"labels": {"customer": "Rival"}},
    "mars": {"labels": {"customer": "Rival"}},
}


def add_run(rows, key, cameras, changes=(), *, run="first", hours=(0, 24), offset=0, rule=(True, None)):
    """A page as a site sends it."""
    began, ended = (3600 * each for each in hours)
    opening = {"link": dict.fromkeys(cameras, "up"), "member": {each: (each.title(), {}) for each in cameras}}
    opening |= {"service": dict.fromkeys(cameras, rule), "maintenance": {}}
    event = {"id": run, "seq": 1, "time": "2025-03-04T00:00:01.000Z", "event_type": "change", "message": "Hello"}
    page = Page(
        offsets={run: MIDNIGHT + offset},
        run=run,
        began=began,
        ended=ended,
        changes=[(began, "", "opening", opening), *changes],
        events=[(began + 1, event)],
    )
    rows_of(page, key.removesuffix("~"), key, began, rows)


def add_to(office, rows):
    database = Database(load_office_config(office.config_path), may_create=True)
    with database.transaction(writes=True) as connection:
        store(connection, rows)
    database.close()


@pytest.fixture
def fleet(office):
    office.config |= {"target": "90%", "timezone": "UTC", "sites": SITES}
    office.write_config()
    office.state_dir.mkdir()
    rows = defaultdict(list)
    add_run(rows, "depot", ["gate"], [(3600, "gate", "link", "down"), (3600 + 0.02 * DAY, "gate", "link", "up")])
    add_run(rows, "store", ["till", "door"], hours=(0, 6), offset=4 * 3600)
    add_run(rows, "store", ["till", "door"], hours=(6, 18), offset=5 * 3600, run="second")
    add_run(rows, "quay", ["crane"], hours=(0, 12))
    add_run(rows, "mars", ["rover"], rule=("08:00-20:00", "Mars/Olympus"))
    add_run(rows, "depot~", ["toy"])
    add_run(rows, "flood", ["pump"], [(1 + each, "pump", "maintenance", 0.5) for each in range(5001)])
    rows["facts"].append(fact_row("quay", "forgotten", json.dumps(MIDNIGHT + DAY / 2)))
    add_to(office, rows)
    return lambda *more: office.run("report", "--since", "2025-03-04", "--until", "2025-03-04", *more)


def test_sites_and_customers_are_held_against_their_targets_worst_first(each_database, fleet):
    report = json.loads(fleet("--json").stdout)
    assert [(each["site"], each["confirmed_availability"], each["met"]) for each in report["sites"]] == [
        ("flood", None, False),
        ("mars", None, False),
        ("depot", 0.98, False),
        ("store", 0.9, True),
        ("quay", 1, True),
    ]
    flood, mars, depot, store_, quay = report["sites"]
    assert "too large" in flood["error"]
    assert "Mars/Olympus" in mars["error"] and depot["mean_seconds_to_repair"] == 0.02 * DAY
    assert [(each["cause"], each["seconds"] / 3600) for each in store_["gaps"]] == [
        ("before_records", 4),
        ("not_watched", 1),
        ("no_history", 1),
    ]
    assert (quay["until"], quay["gaps"]) == ("2025-03-04T12:00:00.000Z", [])
    rival, acme = report["subtotals"]
    assert (rival["label"], rival["confirmed_availability"], rival["met"]) == ("Rival", 1, False)
    assert (acme["target"], acme["sites_missed"], acme["met"]) == (round((24 * 0.99 + 40 * 0.9) / 64, 8), 1, False)


def test_a_site_that_dies_at_night_is_excused_only_the_nights_that_are_known(fleet, office):
    """Of `timer` the office has the hours, and of `heard` only that its camera was off at the time."""
    rows = defaultdict(list)
    add_run(rows, "timer", ["gate"], hours=(0, 1), rule=("08:00-20:00", "UTC"))
    opening = {"link": {"gate": "down"}, "member": {"gate": ("Gate", {})}, "service": {"gate": (False, None)}}
    for site, began in (("timer", MIDNIGHT + 3600), ("heard", MIDNIGHT)):
        rows["runs"].append({"site": site, "run": HEARD, "began": began, "ended": MIDNIGHT + 7200, "wall_offset": 0.0})
        rows["changes"].append(
            change_row(site, HEARD, 0, began, "", "opening", json.dumps(opening | {"maintenance": {}}))
        )
        rows["facts"].append(
            fact_row(site, "devices", json.dumps([{"id": "gate", "name": "Gate", "model": "-", "kind": "equalizer"}]))
        )
    add_to(office, rows)
    sites = json.loads(fleet("--json", "--site", "timer", "--site", "heard").stdout)["sites"]
    assert {each["site"]: round(each["unwatched_seconds"] / 3600) for each in sites} == {"timer": 12, "heard": 22}


def test_a_customers_documents_hold_nothing_of_another(fleet, tmp_path):
    for ending in ("html", "xlsx"):
        done = fleet("--select", "customer=acme", "--output", tmp_path / f"acme-{{month}}.{ending}")
        assert done.returncode == 0, done.stderr
    page, workbook = (
        (tmp_path / "acme-2025-03.html").read_text(),
        openpyxl.load_workbook(tmp_path / "acme-2025-03.xlsx"),
    )
    cells = str([list(sheet.values) for sheet in workbook])
    assert (
        "&lt;b&gt;=Depot" in page and "98.000%" in page and "('depot', '<b>=Depot', 'Acme', 0.98, 0.99, False" in cells
    )
    assert not [word for word in ("rival", "quay", "crane", "mars", "toy") if word in (page + cells).lower()]


def test_the_tables(fleet, office):
    table = fleet("--simulate").stdout
    assert table.startswith("1 simulated site, 2025-03-04 00:00:00 to") and "100.000%  99.000%  met" in table
    rows = [line.split() for line in office.run("history", "--site", "quay", "--site", "mars").stdout.splitlines()]
    assert rows[0][2] == "SITE" and {row[3] for row in rows[1:]} == {"quay", "mars"}


def test_mistakes_are_named(fleet, office):
    assert "no site 'dpot'" in office.run("history", "--site", "dpot").stderr
    assert "No site matches" in fleet("--select", "customer=Nobody").stderr
    assert "database" in fleet("--output", office.state_dir / "office.sqlite3").stderr


def test_a_released_site_whose_clock_is_wrong_is_never_counted_as_up(office, stand_in_site):
    """Its outages would lie outside the time in which it was heard."""
    depot = stand_in_site("depot").start()
    depot.summary(age=-86400)
    office.start()
    office.wait_site("depot", status="online")
    depot.summary(age=-86400)
    depot.event("gate", "loss", time=timestamp(time.time() + 86400))
    depot.summary(age=-86400)
    wait_for(lambda: office.get("/api/sites/depot/events"), "the event")
    (result,) = wait_for(lambda: office.json("report")["sites"], "the site")
    assert (result["up_seconds"], [each["cause"] for each in result["gaps"]]) == (0, ["no_history"])
