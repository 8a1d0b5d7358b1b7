"""The office in the worst cases that a fleet can bring about."""

import json
import threading
import time
from contextlib import closing, contextmanager
from statistics import median

from benchmarks.fleet import CAMERAS, Site, connected, packet, text
from benchmarks.history import peak_megabytes, site_with_history
from benchmarks.office import PATIENCE, SECONDS, SITES, bench
from tests.office.parts import Office, SimulatedChips
from tests.support import Watcher, wait_for

JOURNAL = 50_000
EARLY, LATE = 5, 30
"""Seconds into a flood."""


def office_worst():
    """The office on SQLite, when all sites go silent, all cameras flap, a journal is large, or a site floods it."""
    return [*_silence(), *_all_cameras(), *_large_journal(), *_flood(0), *_flood(5_000_000)]


def _silence():
    with bench(mosquitto=["max_queued_messages 1000"]) as stage:
        office, pager = stage.office, stage.pager
        print(f"Start with {SITES * len(CAMERAS):,} states, under Mosquitto's default queue: {stage.start()[0]:.1f} s")
        assert all(row["condition"] == "up" for row in office.get("/api/sites"))
        delays = []
        for count, status in enumerate(("offline", "online"), 1):
            began = time.monotonic()
            stage.fleet.set_status(status)
            wait_for(lambda: len(pager.taken) >= count, "a message", 60)  # noqa: B023
            delays.append(time.monotonic() - began)
        assert [len(each["sites"]) for each in pager.taken] == [SITES, SITES]
        late = delays[0] - office.config["silent_after"]
        print(f"All sites silent: a message {late:.1f} s after silent_after. All back: one after {delays[1]:.1f} s")
        return [("Peak memory with all sites silent, MB", peak_megabytes(office.pid), 300)]


def _all_cameras():
    with bench() as stage:
        stage.start()
        rate, cost = stage.storm(stage.office, len(CAMERAS), SECONDS)
        assert "site_silent" not in str(stage.pager.taken)
        memory = peak_megabytes(stage.office.pid)
        print(f"Every camera down and up again: {rate:,.0f} events a second, {cost:.0f} µs each, {memory:.0f} MB")
        return []


def _large_journal():
    with site_with_history(JOURNAL, 3) as daemon, Watcher(daemon.config["mqtt"]["port"], only=["+/cam1/+"]) as site:
        daemon.config["devices"]["cam1"] |= {
            "poll_interval": 0.02,
            "loss_after": 0,
            "lock_after": 0,
            "flap_count": 1000,
        }
        daemon.start()
        site.wait_event("cam1", "lock", PATIENCE, message="cam1 is locked")  # it has sent its backlog to nobody
        before, during = [_cut_seconds(site) for _ in range(30)], []
        with Office(daemon.config_path.parent, site) as office:
            began = office.start() and time.monotonic()
            while office.get("/api/sites/depot")["history"] != "current":
                during.append(_cut_seconds(site))
            print(f"A real daemon's {JOURNAL:,} events were fetched in {time.monotonic() - began:.0f} s")
    for when, times in (("before", before), ("meanwhile", during)):
        print(f"Its cut to event {when}: median {1000 * median(times):.0f} ms, longest {1000 * max(times):.0f} ms")
    return [("A cut to its event while the journal is fetched, median, ms", 1000 * median(during), 100)]


def _cut_seconds(site):
    time.sleep(0.1)
    began = time.monotonic()
    site.publish("device/cam1/do/simulate", {"fault": "cut"})
    site.wait_event("cam1", "loss")
    seconds = site.on("device/cam1/event")[-1].arrived - began
    site.publish("device/cam1/do/simulate", {"fault": "restore"})
    site.wait_event("cam1", "lock")
    return seconds


def _flood(padding):
    with bench(sites=SITES // 10) as stage, SimulatedChips(stage.folder, stage.broker, "depot") as depot:
        office, pager = stage.office, stage.pager
        depot.start()
        stage.start()

        def cut(device):
            """Seconds until it has been both told and stored."""
            began, path = time.monotonic(), "/api/sites/depot/events"
            depot.cut(device)
            wait_for(lambda: any(each["device"] == device for each in pager.taken), "the cut to be told", 120)
            wait_for(lambda: office.get(path, type="loss", device=device), "the cut to be stored", 120)
            return time.monotonic() - began

        with _flooding(stage.broker.port, padding) as sent:
            began = time.monotonic()
            time.sleep(EARLY)
            early = cut("gate")
            time.sleep(max(0, began + LATE - time.monotonic()))
            late, rate = cut("yard"), sent[0] / (time.monotonic() - began)
        assert ("site0", "bad_messages") in [(each["site"], each["reason"]) for each in pager.taken]
        assert "site_silent" not in str(pager.taken)
        what, memory = f"A flood of {'huge' if padding else 'small'} events", peak_megabytes(office.pid)
        print(f"{what}, {rate:,.0f} a second: another site's cut after {EARLY} s took {early:.1f} s")
        return [(f"{what}: peak memory, MB", memory, 300), (f"{what}: another site's cut after {LATE} s, s", late, 10)]


@contextmanager
def _flooding(port, padding):
    """One site sends new events as fast as the broker takes them. Yields a list that holds their number."""
    sent, is_over, site = [0], threading.Event(), Site("site0", 0)
    event = json.loads(site.event(0, time.time(), "cam0", 0)) | {"id": "#" * 12, "padding": "x" * padding}
    head, tail = packet(0x32, text("headend/site0/device/cam0/event") + b"\0\1" + json.dumps(event).encode()).split(
        b"#" * 12
    )

    def run():
        with closing(connected(port, "flood")) as connection, connection.makefile("rb") as answers:
            while not is_over.is_set():
                numbers = range(sent[0], sent[0] + (1 if padding else 500))
                connection.sendall(b"".join(b"%b%012d%b" % (head, number, tail) for number in numbers))
                answers.read(4 * len(numbers))
                sent[0] += len(numbers)

    (thread := threading.Thread(target=run)).start()
    try:
        yield sent
    finally:
        is_over.set()
        thread.join()
