"""The office, with each database, under a simulated fleet."""

import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from statistics import median, quantiles

import httpx

from benchmarks.fleet import Fleet
from benchmarks.history import peak_megabytes
from benchmarks.stage import PEER, cpu_seconds
from tests.office.parts import Office, Postgres
from tests.outputs.stand_ins import Hook
from tests.support import ROOT, Broker, Process, headend, wait_for

DATABASES, SITES, PAST_EVENTS = ("SQLite", "PostgreSQL"), 1000, 1000
EVENTS_A_SECOND = 2.1
"""From each site."""
SECONDS = 60
"""Long enough for each site to be asked for its journal again and again, and for the output's summary."""
MOSQUITTO = re.findall(r"(?m)^(?:max_|persistence |autosave).*", (ROOT / "config/mosquitto-central.conf").read_text())
PATIENCE = 600


class Bench:
    """A broker, a fleet, a database, and an office that has not been started, which tells a webhook of problems."""

    def __init__(self, stack, database, sites, past, mosquitto):
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="headend-bench-", dir="/var/tmp")))
        self.broker = stack.enter_context(Broker(self.folder, *mosquitto, f"persistence_location {self.folder}/"))
        self.fleet = stack.enter_context(Fleet(self.broker, sites, past))
        self.pager = stack.enter_context(closing(Hook().open()))
        config = {"silent_after": 10, "incidents": {}, "outputs": {"pager": self.pager.table(send="incidents")}}
        self.office = stack.enter_context(Office(self.folder, self.broker, **config))
        self._postgres = stack.enter_context(Postgres()) if database == "PostgreSQL" else None
        self.address = self.new_database("office/office.sqlite3")
        self.office.config["database"] = self._postgres and self.address

    def new_database(self, file):
        return self._postgres.new_database() if self._postgres else str(self.folder / file)

    def start(self):
        """Returns the seconds until it has every state, and then until it has every journal."""
        began, office = time.monotonic(), self.office
        office.launch().wait_output("Connected to the MQTT broker", PATIENCE)
        connected = time.monotonic()

        def is_current():
            time.sleep(1)  # as often as a dashboard asks
            return all(row["history"] == "current" for row in office.get("/api/sites"))

        office.wait_for(is_current, "the journals", PATIENCE)
        return connected - began, time.monotonic() - connected

    def stored(self, address=None):
        import psycopg

        with closing((psycopg if self._postgres else sqlite3).connect(address or self.address)) as database:
            return database.execute("SELECT count(*) FROM events").fetchone()[0]

    def storm(self, process, cameras, seconds, address=None, meanwhile=lambda: time.sleep(0.1)):
        """Returns the events stored each second, and the process's microseconds of CPU for each."""
        fleet, stored = self.fleet, self.stored(address)
        sent, cpu, began = fleet.events, cpu_seconds(process.pid), time.monotonic()
        fleet.flap(cameras, EVENTS_A_SECOND * len(fleet.sites))
        while time.monotonic() < began + seconds:
            meanwhile()
        fleet.calm()
        count = fleet.events - sent
        wait_for(lambda: time.sleep(0.2) or self.stored(address) >= stored + count, "every event", PATIENCE)
        rate, cost = count / (time.monotonic() - began), 1e6 * (cpu_seconds(process.pid) - cpu) / count
        assert self.stored(address) == stored + count
        return rate, cost


@contextmanager
def bench(database="SQLite", sites=SITES, past=0, mosquitto=MOSQUITTO):
    with ExitStack() as stack:
        yield (made := Bench(stack, database, sites, past, mosquitto))
        assert "Traceback" not in made.office.output, made.office.output[-5000:]


def office():
    """The office with 100 and with 1,000 sites of 64 cameras, on each database. One camera of each site flaps."""
    targets = []
    for database in DATABASES:
        small, large = _measure(database, SITES // 10, SECONDS // 3), _measure(database, SITES, SECONDS)
        print(f"| {database} | {SITES // 10} sites | {SITES:,} sites |\n|---|---|---|")
        for name, figure in large.items():
            print(f"| {name} | {small[name]:,.4g} | {figure:,.4g} |")
        print(f"\nThe machine's load average was {os.getloadavg()[1]:.1f}.\n", flush=True)
        targets.append((f"{database}: time to store 2,000 events, s", 2000 / large["Events stored each second"], 1))
        targets += [(f"{database}: {name}", large[name], limit) for name, limit in _LIMITS.items()]
        targets += [
            (f"{database}: {name}, for ten times the sites, as a multiple", large[name] / small[name], 12)
            for name in ("Start, s", "Fetching the month's journals, s", "The month's report, s", "Peak memory, MB")
        ]
    return targets


_LIMITS = {
    "Acknowledgement, median, ms": 100,
    "The fleet's page, s": 1,
    "The month's report, s": 15,
    "Peak memory, MB": 300,
}


def _measure(database, sites, seconds):
    with bench(database, sites, PAST_EVENTS) as stage:
        office, found, delays = stage.office, {}, []
        found["Start, s"], found["Fetching the month's journals, s"] = stage.start()
        wait_for(lambda: stage.stored() == sites * PAST_EVENTS, "the month's events")
        found["The month's report, s"], found["The report's peak memory, MB"] = _report(office, sites)
        found["The fleet's page, s"] = _page_seconds(office)

        def acknowledge():
            time.sleep(0.2)
            began, path = time.monotonic(), f"/api/sites/site{len(delays) % sites}/devices/cam0/do/acknowledge"
            assert client.post(office.url + path, json={}).json()["status"] in ("ok", "unknown")  # that takes 5 s
            delays.append(1000 * (time.monotonic() - began))

        with httpx.Client(trust_env=False, timeout=30) as client:
            rate, cost = stage.storm(office, 1, seconds, meanwhile=acknowledge)
        found |= {"Events stored each second": rate, "CPU for each event, µs": cost}
        found["Acknowledgement, median, ms"] = median(delays)
        found["Acknowledgement, 95th percentile, ms"] = quantiles(delays, n=20)[-1]
        found["Peak memory, MB"] = peak_megabytes(office.pid)
        assert stage.pager.taken and "site_silent" not in str(stage.pager.taken)
        office.kill()
        command = [sys.executable, PEER / "bare_subscriber.py", str(stage.broker.port), stage.new_database("bare")]
        with Process(command, stage.folder / "bare.log") as bare:
            bare.launch().wait_output("Subscribed")
            rate, cost = stage.storm(bare, 1, 10, command[-1])
        return found | {"Bare subscriber: events each second": rate, "Bare subscriber: CPU for each event, µs": cost}


def _report(office, sites):
    command = headend("office", "report", "--config", office.config_path, "--json", "--since", "31d")
    began, peak = time.monotonic(), 0
    with tempfile.TemporaryFile() as output, subprocess.Popen(command, stdout=output) as report:
        while report.poll() is None:
            peak = peak_megabytes(report.pid) or peak
            time.sleep(0.02)
        seconds = time.monotonic() - began
        output.seek(0)
        outages = sum(link["outages"] for site in json.load(output)["sites"] for link in site["links"])
    assert outages == sites * PAST_EVENTS // 2
    return seconds, peak


def _page_seconds(office):
    """The median of five, each with an empty cache, until the list of sites has been drawn."""
    from playwright.sync_api import sync_playwright

    from tests.dashboard.conftest import OFFLINE, UNUSED_FEATURES

    times, arguments = [], [*OFFLINE, f"--disable-features={','.join(UNUSED_FEATURES)}"]
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=arguments)
        for _ in range(5):
            with closing(browser.new_page()) as page:
                began = time.monotonic()
                page.goto(office.url, wait_until="commit")
                page.wait_for_function("() => document.querySelector('.row[data-site]')")
                page.evaluate("() => new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
                times.append(time.monotonic() - began)
    return median(times)
